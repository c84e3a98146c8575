"""Slices' shares of the band against their closed forms, under every scheduler."""

import numpy as np
import pytest

from lte_sim.station.multiplexing.slices import WINDOW_S
from lte_sim.station.schedulers.registry import SCHEDULERS

from helpers import mostly_long, run

BLOCKS = "transport-block"
LTE = {"numerology": "lte", "bandwidth_mhz": 5}
TDD = {"numerology": "nr", "bandwidth_mhz": 10, "tdd_pattern": "DDDSU"}
STEADY = {"profile": "awgn", "snr_db": 15}
IDLE = {"traffic": "none"}


def first_user(view):
    """It would give everything to one user, if it were let."""
    return np.zeros(view.resources.size, int), np.ones(view.resources.size)


def shares(users, slices, policy=None, carrier=LTE, **keys):
    """Each slice's share of the downlink's band, with "" for the flows that have none."""
    keys = {"duration_s": 1.2, "warmup_s": 0.2, "slices": slices, "carrier": carrier} | keys
    flows = run([STEADY | own for own in users], policy, BLOCKS, **keys).flows
    downlink = 0.8 if carrier is TDD else 1.0
    return (flows.groupby("slice").subcarrier_share.sum() / downlink).to_dict()


IN, OUT = {"slice": "s"}, {}
# The users, the slice's keys, and then the shares of the slice and of the others.
CASES = {
    "a minimum": ([OUT | {"count": 4}, IN], {"min_share": 0.6}, 0.6, 0.4),
    "a maximum": ([IN | {"count": 3}, OUT], {"max_share": 0.25}, 0.25, 0.75),
    "a maximum in an empty cell": ([IN, OUT | IDLE], {"max_share": 0.4}, 0.4, 0.0),
    "a minimum is lent": ([OUT, IN | IDLE], {"min_share": 0.5}, 0.0, 1.0),
    "a dedicated share is kept": (
        [OUT, IN | IDLE],
        {"dedicated_share": 0.3, "min_share": 0.5},
        0.0,
        0.7,
    ),
    "a dedicated share is used": ([OUT | {"count": 4}, IN], {"dedicated_share": 0.45}, 0.45, 0.55),
    "a slice may pass its minimum": ([IN, OUT | IDLE], {"dedicated_share": 0.2}, 1.0, 0.0),
    "two flows of one car": (
        [{"flows": [IN | {"name": "sliced"}, {"priority": 5}]}],
        {"min_share": 0.35},
        0.35,
        0.65,
    ),
}
EVERY = [
    (case, allocator, carrier)
    for case in CASES
    for allocator in (*SCHEDULERS, first_user)
    for carrier in (LTE, TDD)
]


@pytest.mark.parametrize(("case", "allocator", "carrier"), mostly_long(EVERY, 9))
def test_shares_are_within_two_points_of_their_closed_forms(case, allocator, carrier):
    users, keys, own, others = CASES[case]
    found = shares(users, {"s": keys}, {"allocator": allocator}, carrier)
    assert found["s"] == pytest.approx(own, abs=0.02)
    assert found.get("", 0) == pytest.approx(others, abs=0.02)


def test_a_share_that_binds_nowhere_leaves_proportional_fairness_alone():
    found = shares([IN | {"count": 2}, OUT | {"count": 2}], {"s": {"min_share": 0.2}})
    assert found == pytest.approx({"s": 0.5, "": 0.5}, abs=0.02)


def test_minima_that_fill_the_band_are_all_met():
    slices = {"a": {"min_share": 0.5}, "b": {"min_share": 0.3}, "c": {"min_share": 0.2}}
    found = shares([{"slice": name} for name in slices] + [OUT | {"priority": 100}], slices)
    assert found == pytest.approx({"a": 0.5, "b": 0.3, "c": 0.2, "": 0}, abs=0.02)


def test_a_weak_user_keeps_its_half_when_strong_ones_join():
    strong = {"profile": "awgn", "snr_db": 25, "count": 2, "priority": 0.5}
    users = [STEADY | IN | {"snr_db": 5}, strong, strong | {"join_s": 0.5}]
    policy = {"allocator": "equal-power", "csi": "stale", "feedback": "wideband-cqi"}
    keys = {"slices": {"s": {"min_share": 0.5}}, "log": {"interval_ms": 250}, "duration_s": 1}
    carrier = {"numerology": "nr", "subcarrier_spacing_khz": 30, "bandwidth_mhz": 10}
    results = run(users, policy | {"rate_control": "olla"}, BLOCKS, carrier=carrier, **keys)
    own = results.timeline.query("user == 0").subcarrier_share
    assert list(own) == pytest.approx([0.5] * 4, abs=0.021)


@pytest.mark.parametrize("carrier", [LTE, TDD])
@pytest.mark.parametrize("most", [0.05, 0.3])
def test_no_block_breaks_a_maximum_in_any_window_though_many_are_repeated(carrier, most):
    users = [IN | {"count": 3, "snr_db": 5}, {"traffic": "ftp", "files_per_s": 3}]
    keys = {"slices": {"s": {"max_share": most}}, "log": {"blocks": True}, "duration_s": 1}
    results = run(users, {"rate_control": "fixed", "mcs": 14}, BLOCKS, carrier=carrier, **keys)
    own = results.blocks.query("user < 3")
    assert (own.attempt > 1).mean() > 0.4
    slot = (own.symbol // 14).to_numpy()
    slots = round(WINDOW_S * slot.max() / own.time_s.max())
    band = results.blocks.resource_blocks.max()
    used = np.convolve(np.bincount(slot, own.resource_blocks / band), np.ones(slots))
    downlink_slots = slots * (0.8 if carrier is TDD else 1)
    assert 0.85 * most < used.max() / downlink_slots <= most + 1e-9


def test_a_share_holds_in_each_cell():
    drop = {"random_drop": True, "drives": False, "profile": "awgn"}
    users = [drop | IN | {"per_cell": 1}, drop | {"per_cell": 3}]
    cell = {"sites": 3, "scheduled": "all", "site_distance_m": 300}
    keys = {"cell": cell, "slices": {"s": {"min_share": 0.6}}, "duration_s": 0.5, "carrier": LTE}
    results = run(users, {"allocator": "equal-power"}, BLOCKS, **keys)
    cells = results.timeline.groupby("user").cell.agg(set)
    assert list(cells) == [{cell} for cell in range(9)] * 4
    assert list(results.users.subcarrier_share[:9]) == pytest.approx([0.6] * 9, abs=0.02)


def test_a_slice_is_not_tied_to_any_rbgs():
    keys = {"slices": {"s": {"max_share": 0.2}}, "log": {"blocks": True}, "duration_s": 0.3}
    blocks = run([IN, OUT], {"csi": "perfect"}, BLOCKS, carrier=LTE, **keys).blocks
    assert np.bitwise_or.reduce(blocks.query("user == 0").rbg_mask) == 2**13 - 1
