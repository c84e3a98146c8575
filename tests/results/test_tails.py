"""Tails, shares and their intervals, against the packets' own table and closed forms."""

import numpy as np
import pytest

import lte_sim

from helpers import quietly, scenario

STREAM = {"traffic": "constant", "rate_kbps": 200, "packet_bytes": 100, "deadline_ms": 12}
USERS = [STREAM | {"snr_db": 35, "priority": 1000}, STREAM | {"snr_db": 3, "reliability": 0.999}]
USERS += [{"snr_db": 3, "traffic": "ftp", "files_per_s": 20, "file_bytes": 900, "rlc": "none"}]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    policy = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 7}
    link = {"model": "transport-block", "processing_ms": 2, "max_transmissions": 2}
    source = scenario(USERS, policy, "transport-block", link=link, alike=True, duration_s=3)
    quietly(source, folder := tmp_path_factory.mktemp("tails"))
    return quietly(source, folder)  # As it is read back.


def test_the_columns_follow_from_the_packets(results):
    packets = results.packets.query("outcome != 'pending'")
    packets = packets.assign(delay_s=packets.delay_s.fillna(np.inf))
    for rows, own in [(packets, results.summary.iloc[0])] + [
        (rows, results.users.iloc[user]) for user, rows in packets.groupby("user")
    ]:
        assert own.counted_packets == len(rows)
        assert own.on_time_bps == pytest.approx(
            rows.size_bits[rows.outcome == "delivered"].sum() / 3
        )
        for name, share in (("p99_delay_s", 0.99), ("p999_delay_s", 0.999)):
            assert own[name] == pytest.approx(
                np.quantile(rows.delay_s, share, method="inverted_cdf")
            )
    assert np.isfinite(results.users.p99_delay_s[0]) and results.summary.p999_delay_s[0] == np.inf
    assert results.summary.satisfied_share[0] == 0.5
    files = packets[packets.traffic == "ftp"].throughput_bps
    assert files.isna().mean() > 0.05 and results.summary.p5_file_throughput_bps[0] == 0


def test_the_plot_of_the_tail_levels_off_at_the_share_lost(results):
    ax = lte_sim.plots.delay_tail(results, traffic="constant")
    packets = results.packets.query("outcome != 'pending' and traffic == 'constant'")
    curve, deadline = ax.lines
    assert ax.get_yscale() == "log" and deadline.get_xdata()[0] == 12
    assert curve.get_ydata()[-1] == pytest.approx(packets.delay_s.isna().mean())


def test_no_misses_prints_as_a_bound_with_the_number_of_packets():
    source = scenario(
        USERS[0] | {"profile": "awgn"}, {}, "transport-block", duration_s=2, replications=2
    )
    results = quietly(source)
    row, count = (
        results.compare("deadline_miss_rate").iloc[0],
        results.summary.counted_packets.sum(),
    )
    assert (row["mean"], row.low, row.high) == (0, 0, pytest.approx(3 / count, rel=0.01))
    assert f"< 0.30 (0 of {count:,.0f})" in results._repr_html_().replace("&lt;", "<")
