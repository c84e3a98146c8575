"""What a study says where its runs cannot support a tight interval."""

import re

import numpy as np
import pytest

import lte_sim
from lte_sim import SimulationWarning
from lte_sim.cli.display import show_results
from lte_sim.results.comparison import compare
from lte_sim.results.names import SHARES

from helpers import quietly, run, scenario

BLOCKS = "transport-block"
KEYS = {
    "antennas": {"receive": 2},
    "link": {"model": BLOCKS, "harq": "incremental", "processing_ms": 2.5},
    "log": {"interval_ms": 1000},
}
STREAM = {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 100, "deadline_ms": 10}
BLIND = {"csi": "none", "allocator": "equal-power", "weights": "m-lwdf"}
PAIR = [BLIND | {"name": "a", "max_error_rate": 0.02}, BLIND | {"name": "b", "max_error_rate": 0.1}]
# MCS 9 on six resource blocks carries 936 bits in each subframe.
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 9}
STILL = {"profile": "awgn", "snr_db": 20, "traffic": "constant", "packet_bytes": 117}


def printed(results, capsys, everything=False):
    show_results(results, everything)
    return "".join(capsys.readouterr())


@pytest.fixture(scope="module")
def drops():
    users = STREAM | {"count": 4, "random_drop": True, "drives": False, "profile": "EVA"}
    cell = {"sites": 7, "site_distance_m": 1000, "load": 0.5}
    keys = KEYS | {"cell": cell, "duration_s": 0.2, "warmup_s": 0.05, "replications": 60}
    return run(users, PAIR, BLOCKS, **keys)


@pytest.mark.long
def test_with_random_drops_the_intervals_hold_the_truth(drops):
    truth = drops.compare("deadline_miss_rate").iloc[1]
    random = np.random.default_rng(0)
    picks = (random.choice(60, 5, replace=False).tolist() for _ in range(60))
    rows = [
        drops.select({"replication": own}).compare("deadline_miss_rate").iloc[1] for own in picks
    ]
    assert truth["mean"] > 0.01
    assert np.mean([row.low <= truth["mean"] <= row.high for row in rows]) > 0.9
    gaps = [abs(row.difference - truth.difference) <= row.difference_ci95 for row in rows]
    assert np.mean(gaps) > 0.9


@pytest.mark.long
def test_with_random_drops_users_are_the_trials_and_a_tail_says_what_it_needs(drops, capsys):
    five = drops.select({"replication": range(5)})
    assert list(compare(five, "deadline_miss_rate").trials) == pytest.approx([20, 20], rel=0.01)
    row = five.compare("p99_delay_s").iloc[0]
    assert np.isnan([row.low, row.high, row.ci95, row.difference_ci95]).all()
    assert row.note == "needs 75 replications" and row.note in printed(five, capsys)
    assert five.compare("cell_edge_bps").note[0] == "needs 15 replications"
    assert np.isfinite(drops.select({"replication": range(15)}).compare("cell_edge_bps").ci95).all()


@pytest.mark.long
@pytest.mark.parametrize(("speed_kph", "trials"), [(120, 125), (3, 1 + 7.227 / 0.423), (0, 1)])
def test_a_user_brings_a_trial_for_each_coherence_time_or_packet(speed_kph, trials):
    results = run(STREAM | {"speed_kph": speed_kph}, FIXED, BLOCKS, duration_s=1, replications=2)
    assert compare(results, "deadline_miss_rate").trials[0] == pytest.approx(2 * trials, rel=0.02)


@pytest.mark.long
def test_percentiles_are_pooled_so_one_bad_run_does_not_make_them_lost():
    users = STREAM | {"count": 2, "snr_db": 8, "speed_kph": 3, "profile": "EPA", "rate_kbps": 200}
    results = run(users, PAIR[0], BLOCKS, duration_s=1, replications=12, seed=1, **KEYS)
    delays_s = results.packets.query("outcome != 'pending'").delay_s.fillna(np.inf)
    assert results.summary.p99_delay_s.max() > 1.5 * results.summary.p99_delay_s.median()
    for metric, values, level in (
        ("p99_delay_s", delays_s, 0.99),
        ("p95_delay_s", delays_s[np.isfinite(delays_s)], 0.95),
    ):
        pooled = np.quantile(values, level, method="inverted_cdf")
        assert results.compare(metric)["mean"][0] == pytest.approx(pooled)


def test_nobody_is_called_satisfied_on_ten_packets(capsys):
    users = STREAM | {"count": 6, "rate_kbps": 24, "packet_bytes": 300, "reliability": 0.999}
    results = run(users, PAIR[0], BLOCKS, duration_s=1, replications=4, **KEYS)
    row, text = results.compare("satisfied_share").iloc[0], printed(results, capsys)
    assert results.summary.satisfied_share.isna().all() and np.isnan(row["mean"])
    assert "3,000" in row.note and "too few packets" in text and "3,000" in text


def test_no_share_prints_as_exact(capsys):
    """One of three users never gets anything, and the others always do, in every run."""
    users = [STILL | {"count": 2}, STILL | {"snr_db": -30}]
    users = [group | {"rate_kbps": 25, "packet_bytes": 10, "deadline_ms": 20} for group in users]
    results = run(
        users,
        FIXED | {"allocator": "round-robin"},
        BLOCKS,
        duration_s=1.2,
        warmup_s=0.2,
        replications=3,
    )
    assert results.summary.satisfied_share.nunique() == 1
    for metric in SHARES & set(results.summary):
        row = results.compare(metric).iloc[0]
        assert row.ci95 > 0 and row.high > row.low
    assert not re.search(r"\d+ ± 0\b(?!\.)", printed(results, capsys, everything=True))


def test_a_few_handovers_without_a_failure_give_a_bound(capsys):
    cell = {"sites_m": [[0, 0], [200, 0]], "scheduled": "all", "path_loss": "free-space"}
    user = {"position_m": [90, 30], "speed_kph": 300, "profile": "awgn"}
    keys = {"cell": cell | {"antenna": "omni"}, "duration_s": 1, "replications": 3}
    results = run(user, FIXED, BLOCKS, **keys)
    row = results.compare("handover_failure_rate").iloc[0]
    assert (row["mean"], (1 - row.high) ** 3) == pytest.approx((0, 0.05))
    assert "< 63.2 (0 of 3)" in printed(results, capsys)


@pytest.mark.long
@pytest.mark.parametrize("replications", [1, 3])
def test_an_overloaded_cell_says_so_everywhere(replications, tmp_path, capsys):
    users = STILL | {"count": 11, "rate_kbps": 100, "deadline_ms": 300}
    source = scenario(users, FIXED, BLOCKS, alike=True, duration_s=1, replications=replications)
    with pytest.warns(SimulationWarning, match="the cell is overloaded"):
        results = lte_sim.run(source, tmp_path, jobs=1)
    row, text = results.compare("deadline_miss_rate").iloc[0], printed(results, capsys)
    assert not row.steady and row.note == "overloaded" and np.isnan([row.low, row.high]).all()
    assert "(overloaded)" in text and "<" not in text
    assert "(overloaded)" in lte_sim.write_report(results).read_text(encoding="utf-8")
    assert quietly(source, overrides={"users.count": 9}).compare("mean_delay_s").steady[0]


def test_one_user_whose_queue_grows_overloads_a_cell_that_changes_by_design():
    users = [STILL | {"rate_kbps": 1200}, STILL | {"rate_kbps": 10, "join_s": 0.3}]
    assert run(users, FIXED, BLOCKS, duration_s=1).compare().note[0] == "overloaded"


def test_large_files_do_not_hide_a_streams_growing_queue():
    files = {"count": 4, "profile": "awgn", "snr_db": 20, "traffic": "ftp", "files_per_s": 1}
    users = [STILL | {"rate_kbps": 200, "snr_db": -20}, files | {"file_bytes": 40_000}]
    results = run(users, {"allocator": "equal-power"}, BLOCKS, duration_s=3)
    assert results.compare("mean_delay_s").note[0] == "overloaded"


@pytest.mark.long
def test_a_slow_outer_loop_is_found_and_a_settled_one_gives_the_steady_misses():
    users = STREAM | {"count": 12, "profile": "EVA", "rate_kbps": 400, "packet_bytes": 300}
    source = {"extends": "plain-lte", "users": [users], "log": {"interval_ms": 1000}}
    policy = {"weights": "m-lwdf"}
    source["policies"] = [
        policy | {"name": "slow", "olla_step_db": 0.1},
        policy | {"name": "usual"},
    ]
    slow, usual = quietly(source).compare("deadline_miss_rate").itertuples()
    assert slow.note == "drifting" and np.isnan(slow.ci95)
    longer = source | {"warmup_s": 4, "duration_s": 4.6}
    late = quietly(longer, policies=["usual"]).compare("deadline_miss_rate")
    assert late.steady[0] and usual.low < late["mean"][0] < usual.high


def test_a_difference_from_an_unsettled_baseline_has_no_interval():
    policies = [FIXED | {"name": "slow"}, FIXED | {"name": "fast", "mcs": 15}]
    results = run(
        STILL | {"rate_kbps": 1200}, policies, BLOCKS, alike=True, duration_s=0.5, replications=2
    )
    table = results.compare("mean_delay_s")
    assert list(table.steady) == [False, True] and table.ci95[1] >= 0
    assert table.difference[1] < 0 and np.isnan(table.difference_ci95[1])


def test_a_drive_away_from_a_mast_is_not_called_unsettled():
    cell = {"path_loss": "UMi", "line_of_sight": "never", "shadowing_db": 0, "power_dbm": 0}
    keys = {"cell": cell, "duration_s": 2, "replications": 3}
    results = run({"position_m": [15, 10]}, {"allocator": "equal-power"}, BLOCKS, **keys)
    rates = results.subwindows.groupby("time_s").cell_throughput_bps.mean().to_numpy()
    assert rates[0] > 2 * rates[-1]
    assert results.compare().steady[0] and results.manifest["result_warnings"] == []


def test_subwindows_add_up_to_the_summary_whatever_the_log_interval():
    tables = []
    for interval_ms in (1, 7, 1000):
        keys = {"duration_s": 0.113, "warmup_s": 0.02, "log": {"interval_ms": interval_ms}}
        results = run(None, None, BLOCKS, **keys)
        rows, summary = results.subwindows, results.summary.iloc[0]
        for name, weights in (("cell_throughput_bps", "interval_s"), ("mcs", "transmissions")):
            assert np.average(rows[name], weights=rows[weights]) == pytest.approx(summary[name])
        tables.append(rows.to_numpy()[:, 2:].astype(float))
    np.testing.assert_allclose(tables[1:], [tables[0]] * 2)


@pytest.mark.parametrize("model", ["discrete", BLOCKS])
def test_unfinished_files_count_with_the_bits_that_they_got(model):
    """The first file is served alone until the run ends, and the others get nothing."""
    files = {"profile": "awgn", "snr_db": 20, "traffic": "ftp", "files_per_s": 8}
    files |= {"file_bytes": 10**6, "queue_bytes": 10**9}
    results = run(files, {"csi": "none", "allocator": "equal-power"}, model, duration_s=1)
    packets, summary = results.packets, results.summary.iloc[0]
    assert len(packets) > 3 and set(packets.outcome) == {"pending"}
    first_bps = results.users.delivered_bits[0] / (1 - packets.time_s[0])
    assert summary.file_throughput_bps == pytest.approx(first_bps / len(packets))
    assert results.compare("p5_file_throughput_bps")["mean"][0] == 0
    assert "An unfinished file counts" in results._repr_html_()
