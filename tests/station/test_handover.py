"""The handover procedure on made-up measurements, then on a network, and its log."""

import numpy as np
import pandas as pd
import pytest

from lte_sim import InputError, Scenario
from lte_sim.radio.interference.base import LoadMeter
from lte_sim.results.handovers import HandoverLog
from lte_sim.results.writer import RunWriter
from lte_sim.station.handover.attempts import Attempt
from lte_sim.station.handover.measurements import A3Rules
from lte_sim.station.handover.procedure import Handovers
from lte_sim.station.handover.rules import EventA3

import handover_sets
from driving import follow, motions, move_on, radio
from helpers import scenario

YES, NO = np.ones(1, bool), np.zeros(1, bool)
PLACE = np.zeros((1, 2))
LINE = {
    "path_loss": "free-space",
    "power_dbm": 20,
    "antenna": "omni",
    "sites_m": [[x, 0] for x in (1000, 2000, 3000, 4000)],
    "scheduled": "all",
}


def procedure(keys, level_db):
    return Handovers(EventA3(keys.offset_db, keys.time_to_trigger_s, 0.01), keys, level_db, 0, 0.01)


def history(lead_db, sinr_db=lambda n: 0, trigger_s=0.16, filter_k=0, period_s=0.01):
    """One user, and cell 1's lead over cell 0 at each update: events, gaps and restarts."""
    machine = procedure(A3Rules(2, trigger_s, filter_k, period_s, 0.04), np.array([[0.0, -10]]))
    events, detached, restarts = [], [], []
    for n in range(1, 300):
        level_db, sinr = np.array([[0.0, lead_db(n)]]), np.array([10 ** (sinr_db(n) / 10)])
        changes = machine.step(level_db, sinr, PLACE, YES, NO)
        events += [(n, *event[1:]) for event in changes.events]
        detached += [n] * (not machine.attached[0])
        restarts += [n] * changes.restarted.size
    return events, detached, restarts


def test_a_handover_takes_the_time_to_trigger_the_preparation_and_the_interruption():
    found = history(lambda n: 3 if n >= 10 else -10)
    assert found == ([(35, 0, 1, "completed")], [31, 32, 33, 34], [35])


def test_a_lead_that_is_too_small_or_too_brief_triggers_nothing():
    assert history(lambda n: 1.9) == history(lambda n: 9 if n % 17 else 0) == ([], [], [])


@pytest.mark.parametrize(("filter_k", "seconds"), [(4, 0.4), (8, 0.9638)])
def test_the_filter_has_the_standards_time_constant(filter_k, seconds):
    """A step from -10 to 6 dB passes 2 dB when a quarter of it is left."""
    events, _, _ = history(lambda n: 6.001, trigger_s=0, filter_k=filter_k)
    assert events[0][0] - 9 == np.ceil(100 * seconds)


@pytest.mark.parametrize(("first", "report"), [(21, 40), (33, 40), (34, 60)])
def test_layer_1_reports_the_mean_linear_power_at_the_end_of_each_period(first, report):
    """The offset of 2 dB is 1.585. Of 20 samples at 0.1 or 4, eight at 4 give 1.66, and seven 1.47.

    The time to trigger, the preparation and the execution then take 16 + 5 + 4 updates.
    """
    events, _, _ = history(lambda n: 10 * np.log10(4 if n >= first else 0.1), period_s=0.2)
    assert events == [(report + 25, 0, 1, "completed")]


@pytest.mark.parametrize("period_s", [0.04, 0.1, 0.2])
def test_the_filters_time_constant_does_not_depend_on_the_period(period_s):
    """With k = 4, half of a step is left after 200 ms, and a quarter after 400 ms."""
    events, _, _ = history(lambda n: 6.001, trigger_s=0, filter_k=4, period_s=period_s)
    assert events[0][0] == 40 + 9


def test_a_new_arrival_is_not_judged_on_samples_from_where_it_was():
    there, here = np.array([[30.0, -10]]), np.array([[-10.0, 0]])
    machine = procedure(A3Rules(2, 0, 0, 0.2, 0.04), there)
    for n in range(1, 60):
        level_db, arrived = there if n < 15 else here, YES if n == 15 else NO
        changes = machine.step(level_db, np.ones(1), PLACE, YES, arrived)
        assert changes.events == [] and machine.serving[0] == (n >= 15)


@pytest.mark.parametrize(("period_ms", "words"), [(25, "a multiple of 10 ms"), (0.2, "from 10 to")])
def test_a_period_that_the_samples_cannot_give_is_refused(period_ms, words):
    keys = {"cell": LINE, "handover": {"measurement_period_ms": period_ms}}
    with pytest.raises(InputError, match=f"handover.measurement_period_ms: .*{words}"):
        Scenario(scenario({"position_m": [900, 9]}, None, "transport-block", **keys))


@pytest.mark.parametrize(("back", "outcome"), [(100, "ping-pong"), (101, "completed")])
def test_a_return_within_a_second_is_a_ping_pong(back, outcome):
    events, _, _ = history(lambda n: 5 if n < back else -5)
    assert events == [(26, 0, 1, "completed"), (back + 25, 1, 0, outcome)]


def test_a_command_under_t310_fails_once_and_the_user_recovers_on_the_strongest_cell():
    found = history(lambda n: 5, lambda n: -9 if n < 110 else 5)
    assert found == ([(22, 0, 1, "failed")], list(range(101, 121)), [121])


def test_a_stranded_user_tries_again_when_t310_stops():
    events, _, _ = history(lambda n: 5, lambda n: -9 if n < 50 else 5)
    assert events == [(22, 0, 1, "failed"), (75, 0, 1, "completed")]


@pytest.mark.parametrize(
    ("lead_db", "later_db", "expected"),
    [(-5, -7, [(101, 0, -1, "link-lost")]), (5, -7, [(101, 0, 1, "failed")]), (-5, -5, [])],
)
def test_t310_runs_on_until_the_sinr_is_above_minus_six_db(lead_db, later_db, expected):
    events, _, _ = history(lambda n: lead_db, lambda n: -9 if n < 20 else later_db, trigger_s=5)
    assert events == expected


def test_ns3s_case_gives_its_serving_cells():
    keys = {"offset_db": 1.5, "time_to_trigger_ms": 128, "filter_k": 4}
    made = radio({"position_m": [0, 0], "speed_kph": 540}, LINE, handover=keys, duration_s=30)
    (serving,) = follow(made, 2801, "serving")
    assert list(serving[100::100, 0]) == [0] * 10 + [1] * 7 + [2] * 7 + [3] * 4


@pytest.mark.long
def test_failures_fall_and_ping_pongs_rise_from_set_1_to_5_and_failures_rise_with_speed():
    def measured(number, speed_kph):
        return handover_sets.rates(number, speed_kph, users=120, seconds=3, sites=7)

    found = pd.DataFrame([measured(number, 120) for number in handover_sets.SETS.index])
    assert (np.diff(found.handover_failure_rate) < 0).all()
    assert found.ping_pong_rate.is_monotonic_increasing and np.ptp(found.ping_pong_rate) > 0.3
    assert measured(2, 30)["handover_failure_rate"] < found.handover_failure_rate[1] / 2


def test_the_sinr_and_the_mast_follow_the_serving_cell_and_the_load(monkeypatch):
    car = {"position_m": [1400, 0], "speed_kph": 720}
    made = radio(car, LINE)
    serving = made.serving
    monkeypatch.setattr(LoadMeter, "read", lambda meter: np.array([0.5, 1, 0, 0.25]))
    follow(made, 150)
    first, own, _, last = made.received[0]
    assert serving[0] == 1 and made.sinr(np.zeros(4)) == pytest.approx(own)
    expected = own / (1 + 0.5 * first + 0.25 * last)
    assert [10 ** (made.sinr_db[0] / 10), made.channel.snr[0]] == pytest.approx([expected] * 2)
    told, _ = motions(monkeypatch, 150, car, LINE)
    assert np.abs(told.mast_azimuth[[0, -1], 0]) == pytest.approx([np.pi, 0])


def test_a_car_that_starts_again_arrives_anew_unless_its_road_is_a_ring():
    there = [[1200, 50], [1800, 50]]
    cars = [{"road_m": road, "speed_kph": 1440} for road in (there, [*there, there[0]])]
    made, events, restarts = radio(cars, LINE), [], []
    for update in range(1, 310):
        restarted, happened = move_on(made)
        events += [(event.user, event.source, event.target) for event in happened]
        restarts += [(user, made.serving[user]) for user in restarted if update % 150 == 0]
    assert sorted(events) == [(0, 0, 1), (0, 0, 1), (1, 0, 1), (1, 1, 0)]
    assert restarts == [(0, 0), (0, 0)]


def test_an_absent_user_hands_over_nowhere_and_joins_on_its_strongest_cell():
    made = radio({"position_m": [1000, 50], "speed_kph": 1440}, LINE)
    for _ in range(380):
        assert move_on(made, present=False).events == []
    assert made.serving[0] == 2  # 20 m past the midpoint, too soon for A3.
    restarted, events = move_on(made)
    assert (list(restarted), events, made.handovers.attached[0]) == ([0], [], True)


def test_the_log_keeps_every_attempt_and_counts_those_after_the_warm_up(tmp_path):
    outcomes = ["failed", "completed", "completed", "ping-pong", "failed", "link-lost"]
    with RunWriter(tmp_path, {"policy": "p"}) as writer:
        log = HandoverLog(0.5, 1, writer)
        for symbol, outcome in enumerate(outcomes):
            log.add(symbol, [Attempt(7, 1, 2, outcome)])
        summary = log.finish(30)
    expected = {"handovers_per_user_s": 0.1, "handover_failure_rate": 0.25, "ping_pong_rate": 1 / 3}
    assert summary == expected
    table = pd.read_parquet(tmp_path / "handovers.parquet")
    assert list(table.outcome) == outcomes
    assert list(table.iloc[3]) == ["p", 1.5, 7, 1, 2, "ping-pong"]


def test_the_table_is_written_even_if_it_is_empty(tmp_path):
    with RunWriter(tmp_path, {"policy": "p"}) as writer:
        summary = HandoverLog(0.5, 0, writer).finish(30)
    assert list(summary.values()) == pytest.approx([0, np.nan, np.nan], nan_ok=True)
    table = pd.read_parquet(tmp_path / "handovers.parquet")
    assert table.empty and list(table)[1:] == ["time_s", "user", "source", "target", "outcome"]
