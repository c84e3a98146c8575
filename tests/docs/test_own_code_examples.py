"""The examples of rate controls and schedulers, each beside its built-in rival."""

from pathlib import Path

import own_deadline
import pytest

import own_olla
import thompson
import wait_for_peak
from helpers import quietly, run

pytestmark = pytest.mark.long


@pytest.mark.parametrize("feedback", ["subband-cqi", "channel"])
def test_olla_as_a_users_rate_control_is_as_good_as_the_built_in_one(feedback):
    shared = {"allocator": "equal-power", "csi": "stale", "feedback": feedback}
    controls = {"own": f"{own_olla.__file__}:Olla", "built-in": "olla"}
    policies = [{"name": name, "rate_control": one} | shared for name, one in controls.items()]
    keys = {"carrier": {"numerology": "lte", "bandwidth_mhz": 5}, "antennas": {"receive": 2}}
    keys |= {"csi": {"feedback_delay_ms": 5}, "duration_s": 4, "warmup_s": 1}
    users = [{"count": 2, "profile": "EVA", "snr_db": snr_db} for snr_db in (5, 12)]
    results = run(users, policies, "transport-block", log={"interval_ms": 500}, **keys)
    own, built_in = results.summary.cell_throughput_bps
    assert own == pytest.approx(built_in, rel=0.03)
    assert list(results.users.error_rate) == pytest.approx([0.1] * 8, abs=0.02)
    assert len(Path(own_olla.__file__).read_text().splitlines()) < 27


def test_thompson_sampling_learns_that_a_fast_users_cqi_promises_too_much():
    source = thompson.scenario(120, duration_s=3)
    trusting = source["policies"][0] | {"name": "trusting", "rate_control": "none"}
    source["policies"][1:] = [trusting]
    learning, trusting = quietly(source).summary.itertuples()
    assert learning.cell_throughput_bps > 1.1 * trusting.cell_throughput_bps
    assert learning.error_rate < 0.7 * trusting.error_rate


def test_waiting_for_a_peak_saves_band_and_costs_delay():
    at_once, waits = quietly(wait_for_peak.scenario("perfect", duration_s=1)).summary.itertuples()
    assert waits.band_use < 0.9 * at_once.band_use
    assert waits.mean_delay_s > at_once.mean_delay_s and waits.deadline_miss_rate < 0.05


@pytest.mark.parametrize(("csi", "cars"), [("none", 16), ("predicted", 22)])
def test_the_deadline_example_serves_within_one_car_of_the_built_in_rule(csi, cars):
    def missed(allocator, count):
        policies = [{"name": "p", "allocator": allocator, "csi": csi}]
        keys = {"policies": policies, "users.count": count, "duration_s": 1.5, "replications": 1}
        return quietly("cars-on-time", overrides=keys).summary.deadline_miss_rate[0]

    assert missed(own_deadline.Deadline, cars) < 0.01 < missed("deadline", cars + 2)
    assert len(Path(own_deadline.__file__).read_text().splitlines()) < 100


@pytest.mark.parametrize("table", ["64qam", "256qam", "low-se"])
@pytest.mark.parametrize(
    "policy",
    [
        {"rate_control": own_olla.Olla},
        {"rate_control": thompson.Thompson},
        {"allocator": own_deadline.Deadline},
        {"allocator": wait_for_peak.wait_for_peak},
    ],
)
def test_the_examples_work_on_every_mcs_table(policy, table):
    user = {"snr_db": 35, "traffic": "constant", "rate_kbps": 2000, "deadline_ms": 10}
    keys = {"carrier": {"numerology": "nr", "bandwidth_mhz": 10, "subcarrier_spacing_khz": 30}}
    keys |= {"link": {"model": "transport-block", "mcs_table": table}, "duration_s": 0.3}
    cqi = {"allocator": "equal-power", "csi": "stale", "feedback": "subband-cqi"}
    summary = run(user | {"speed_kph": 3}, cqi | policy, **keys).summary
    assert summary.on_time_bps[0] > 1.7e6
