"""Short runs through every link, predictor, feedback and kind of fading, and a network.

`make test-checked` runs them with LTE_SIM_CHECKED=1, where a wrong type or index raises an error.
"""

import numpy as np
import pytest

from lte_sim import Decision

from helpers import ALLOCATORS, MODELS, TRACE, WEIGHTS, quietly, scenario

pytestmark = pytest.mark.long

BLOCKS = "transport-block"
FEEDBACK = ("channel", "subband-cqi", "wideband-cqi")
# 15 resource blocks end in a short group and a short subband.
CARRIER = {"numerology": "lte", "bandwidth_mhz": 3}
ANTENNAS = [{"transmit": 1, "receive": 1}, {"transmit": 2, "receive": 2}]
USERS = [
    {"snr_db": 25, "profile": "ETU"},
    {"snr_db": 0, "join_s": 0.005, "leave_s": 0.02, "min_rate_kbps": 900, "priority": 2},
    {"traffic": "ftp", "files_per_s": 300, "file_bytes": 200, "deadline_ms": 8},
]


def hold(reports):
    return np.stack([reports.history[0]] * len(reports.ages_s))


PREDICTORS = ("predicted", "learned", "stale", "none", "perfect", hold)


def assert_all_deliver(users, policies, model, **keys):
    named = [{"name": str(i), **policy} for i, policy in enumerate(policies)]
    # The learned predictor makes its first fit after 16 ms.
    keys = {"carrier": CARRIER, "csi": {"feedback_delay_ms": 1}, "duration_s": 0.025} | keys
    results = quietly(scenario(users, named, model, **keys))
    assert (results.summary.cell_throughput_bps > 0).all()
    return results


@pytest.mark.parametrize("antennas", ANTENNAS, ids=["1x1", "2x2"])
@pytest.mark.parametrize("model", MODELS)
def test_every_predictor_and_feedback(model, antennas):
    policies = [{"csi": csi} for csi in PREDICTORS]
    if model != "capacity":
        policies = [policy | {"feedback": kind} for policy in policies for kind in FEEDBACK]
    assert_all_deliver(USERS, policies, model, antennas=antennas)


@pytest.mark.parametrize("model", MODELS)
def test_every_allocator_weight_rule_and_rate_control(model):
    policies = [{"allocator": name} for name in ALLOCATORS]
    policies += [{"weights": name} for name in WEIGHTS]
    if model == "capacity":
        policies += [{"method": "exact"}, {"method": "gamma"}]
    if model != "capacity":
        policies += [{"rate_control": "olla"}, {"rate_control": "none"}]
    assert_all_deliver(USERS, policies, model, log=TRACE | {"trace_duration_ms": 2})


@pytest.mark.parametrize("harq", ["chase", "incremental"])
def test_retransmissions(harq):
    policy, link = {"rate_control": "fixed", "mcs": 20}, {"model": BLOCKS, "harq": harq}
    results = assert_all_deliver(USERS, [policy], BLOCKS, link=link, log={"blocks": True})
    assert results.blocks.attempt.max() > 1


@pytest.mark.parametrize("model", ["capacity", BLOCKS])
def test_every_kind_of_fading(model, tmp_path):
    gains = np.exp(0.1j * np.arange(400))[:, None] * [1, 0.5]
    np.savez(tmp_path / "paths.npz", gains=gains, delays_s=[0, 1e-6], interval_s=1e-3)
    users = [{"profile": name} for name in ("awgn", "flat", "TDL-D", "CDL-C", "CDL-D")]
    users += [
        {"speed_kph": 1500},  # It outruns its first chunk of samples.
        {"channel_file": tmp_path / "paths.npz"},
        {"position_m": [60, 20], "k_factor_db": "from-path-loss"},
    ]
    assert_all_deliver(users, [{}], model, duration_s=0.1)


def test_a_network_with_handovers():
    users = [
        {"count": 6, "random_drop": True, "speed_kph": 500, "k_factor_db": "from-path-loss"},
        {"count": 2, "random_drop": True, "traffic": "voip", "min_rate_kbps": 12},
    ]
    policies = [{"feedback": kind} for kind in FEEDBACK] + [{"csi": "learned"}, {"csi": "perfect"}]
    policies += [{"weights": "guaranteed-rate"}, {"allocator": "deadline"}]
    keys = {
        "cell": {"sites": 7, "wrap_around": True, "site_distance_m": 200, "scheduled": "all"},
        "handover": {"offset_db": -3, "time_to_trigger_ms": 0, "filter_k": 0},
        "antennas": {"receive": 2},
    }
    results = assert_all_deliver(users, policies, BLOCKS, duration_s=0.2, **keys)
    assert (results.summary.handovers_per_user_s > 0).all()


def test_every_transmission_mode_on_a_row_of_antennas():
    modes = "diversity", "open-loop", "closed-loop", "beamforming"
    policies = [{"transmission": mode, "csi": csi} for mode in modes for csi in PREDICTORS]
    policies += [own | {"feedback": "subband-cqi"} for own in policies[:-6:2]]
    policies += [own | {"allocator": "deadline"} for own in policies[::5]]
    antennas = {"transmit": 4, "receive": 2, "correlation": "medium", "row_m": [0.1, 0]}
    assert_all_deliver(USERS, policies, BLOCKS, antennas=antennas, duration_s=0.03)


def test_nr_in_tdd():
    modes = "open-loop", "closed-loop", "beamforming"
    policies = [{"transmission": mode, "csi": csi} for mode in modes for csi in PREDICTORS]
    policies += [
        own | {"feedback": "subband-cqi", "rate_control": "olla"} for own in policies[:12:2]
    ]
    policies += [own | {"allocator": "deadline"} for own in policies[::5]]
    keys = {
        "carrier": {"numerology": "nr", "bandwidth_mhz": 5, "tdd_pattern": "DSUU"},
        "antennas": {"transmit": 8, "receive": 2, "correlation": "medium", "row_m": [0.1, 0]},
        "link": {"model": BLOCKS, "mcs_table": "256qam", "harq": "incremental"},
        "receiver": {"estimation": "pilots"},
    }
    assert_all_deliver(USERS, policies, BLOCKS, log={"blocks": True}, **keys)


def test_a_network_of_matrices():
    policy = {"transmission": "closed-loop", "pmi": "subband", "feedback": "subband-cqi"}
    keys = {
        "cell": {"sites": 3, "site_distance_m": 200, "scheduled": "all"},
        "handover": {"offset_db": -3, "time_to_trigger_ms": 0, "filter_k": 0},
        "antennas": {"transmit": 2, "receive": 2, "correlation": "array"},
        "receiver": {"rejects_interference": True, "estimation": "pilots"},
    }
    users = {"count": 6, "random_drop": True, "profile": "CDL-C", "k_factor_db": "from-path-loss"}
    assert_all_deliver(users, [policy], BLOCKS, duration_s=0.15, **keys)


def test_users_own_rates_and_ranks():
    def rate(view, user, power):
        view.ahead(2), view.error_probability(0, [0, 7], [0, 28], rank=2)
        return np.full((view.users.size, 2), [3, 9])

    def decide(view):
        columns, rows = view.width.size, view.users.size
        return Decision(np.arange(columns) % rows, np.full(columns, 1e-2), rank=np.full(rows, 2))

    policies = [{"rate_control": rate}, {"rate_control": rate, "allocator": decide}]
    policies += [own | {"feedback": "subband-cqi"} for own in policies]
    policies = [own | {"transmission": "closed-loop"} for own in policies]
    assert_all_deliver([{"snr_db": 45}, *USERS], policies, BLOCKS, antennas=ANTENNAS[1])
