"""`guarantee_miss_rate`, where what each user gets is known beforehand."""

import warnings

import numpy as np
import pytest

import lte_sim
from lte_sim import plots

from drawing import draw
from helpers import run, scenario

BLOCKS, STEADY = "transport-block", {"profile": "awgn"}


@pytest.fixture(scope="module")
def alone_kbps():
    return run(STEADY, None, BLOCKS, duration_s=0.5).summary.cell_throughput_bps[0] / 1000


@pytest.mark.parametrize("interval_ms", [10, 700])
def test_it_counts_the_seconds_in_which_a_user_fell_short(alone_kbps, interval_ms):
    """A rival halves the first user's rate for one of its four seconds, and misses throughout."""
    promised = STEADY | {"min_rate_kbps": 0.8 * alone_kbps}
    users = [promised, promised | {"join_s": 2.5, "leave_s": 3.5}, STEADY | {"leave_s": 0.5}]
    keys = {"duration_s": 4.5, "warmup_s": 0.5, "log": {"interval_ms": interval_ms}}
    results = run(users, {"allocator": "round-robin"}, BLOCKS, **keys)
    np.testing.assert_allclose(results.users.guarantee_miss_rate, [0.25, 1, np.nan])
    assert results.summary.guarantee_miss_rate[0] == pytest.approx(2 / 5)
    assert not results.timeline.rate_price.any()


@pytest.mark.parametrize(("excess", "missed"), [(1.03, 0), (1.08, 1)])
def test_a_twentieth_may_be_lacking(alone_kbps, excess, missed):
    results = run(STEADY | {"min_rate_kbps": excess * alone_kbps}, None, BLOCKS, duration_s=0.5)
    assert results.summary.guarantee_miss_rate[0] == missed


def test_files_that_go_faster_than_promised_are_no_miss_and_dropped_packets_are(alone_kbps):
    files = {"traffic": "ftp", "files_per_s": 2, "file_bytes": 60_000}
    lost = {"traffic": "voip", "snr_db": -40}
    users = [STEADY | keys | {"min_rate_kbps": 0.8 * alone_kbps} for keys in (files, lost)]
    assert list(run(users, None, BLOCKS, duration_s=5).users.guarantee_miss_rate) == [0, 1]


def test_only_a_rule_that_tried_says_that_promises_cannot_be_kept():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = lte_sim.run(scenario({"min_rate_kbps": 1e5}, None, BLOCKS), jobs=1)
    assert results.summary.guarantee_miss_rate[0] == 1


def test_the_plots_find_the_first_point_and_user_that_are_owed_something():
    users, sweep = [{}, {"min_rate_kbps": 1e5}], {"users.1.join_s": [5, 0]}
    results = run(users, {"weights": "guaranteed-rate"}, BLOCKS, duration_s=0.2, sweep=sweep)
    np.testing.assert_array_equal(results.summary.guarantee_miss_rate, [np.nan, 1])
    assert draw(plots.promised_rate, results).lines[0].get_ydata()[0] == 100
    with pytest.raises(lte_sim.InputError, match="min_rate_kbps, such as 1, not 0"):
        plots.rate_price(results, user=0)
