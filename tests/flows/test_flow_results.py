"""Each class of flows has its own figures, and no headline pools two deadlines."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lte_sim
from lte_sim import InputError, plots
from lte_sim.cli.display import show_results
from lte_sim.results.overview import shown_metrics
from lte_sim.results.parts import shown_parts
from lte_sim.results.satisfaction import satisfied_share

from helpers import ROOT, quietly, scenario

BLOCKS = "transport-block"
STREAM = {"traffic": "constant", "packet_bytes": 50}
URGENT = STREAM | {"name": "urgent", "rate_kbps": 40, "deadline_ms": 5}
BULK = STREAM | {"name": "<b>bulk $x$", "rate_kbps": 200, "deadline_ms": 100}
FILES = {"traffic": "ftp", "files_per_s": 20, "file_bytes": 500}
POLICIES = [{"name": "careful", "max_error_rate": 0.01}, {"name": "bold", "csi": "stale"}]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    users = [{"flows": [BULK]}, {"count": 2, "flows": [URGENT, BULK, FILES]}]
    source = scenario(users, POLICIES, BLOCKS, duration_s=0.4, warmup_s=0.1, replications=3)
    return quietly(source, tmp_path_factory.mktemp("flows"))


def test_a_flows_metrics_are_those_of_its_own_packets(results):
    packets = results.packets.query("end_s >= 0.1 - 1e-9 and outcome != 'pending'")
    for flow in (URGENT["name"], BULK["name"]):
        own = packets[packets.flow == flow].assign(missed=lambda rows: rows.outcome != "delivered")
        by_run = own.groupby(["policy", "replication"]).missed.mean()
        table = results.compare("deadline_miss_rate", flow=flow).set_index("policy")
        assert table["mean"].to_dict() == pytest.approx(by_run.groupby("policy").mean().to_dict())
        received = own.query("policy == 'bold'").delay_s.dropna()
        tail = results.compare("p95_delay_s", flow=flow).set_index("policy")["mean"]["bold"]
        assert tail == pytest.approx(np.quantile(received, 0.95, method="inverted_cdf"))
    assert 2 * by_run.mean() < results.compare("deadline_miss_rate", flow="urgent")["mean"].max()


def test_the_flows_throughputs_add_up_to_the_cells(results):
    parts = [results.compare(flow=flow)["mean"] for flow in results.flow_summary.flow.unique()]
    np.testing.assert_allclose(sum(parts), results.compare()["mean"])


def test_an_unknown_flow_and_an_old_folder_say_so(results):
    with pytest.raises(InputError, match=r"flow must be one of .*'urgent'.*, not 'urgnet'"):
        results.compare(flow="urgnet")
    with pytest.raises(InputError, match=r"a study of 0\.6 or later"):
        lte_sim.load(ROOT / "tests/format-1").compare(flow="ftp")


def test_the_terminal_and_the_report_show_each_flow_apart(results, capsys):
    show_results(results, everything=False)
    whole, *flows = capsys.readouterr().out.split("\nFlow ")
    assert [text.partition("\n")[0] for text in flows] == ["urgent", BULK["name"], "ftp"]
    assert "deadlines" not in whole
    assert "deadlines" in flows[0]
    page = lte_sim.write_report(results).read_text(encoding="utf-8")
    assert "<h3>Flow &lt;b&gt;bulk $x$</h3>" in page
    assert 'id="file-throughput"' in page


def test_one_name_with_two_deadlines_is_two_classes():
    users = [STREAM | {"rate_kbps": 40, "deadline_ms": due} for due in (100, 10)]
    results = quietly(scenario(users, model=BLOCKS, duration_s=0.1))
    whole, short, long = shown_parts(results)
    assert (short.flow, long.flow) == ("constant (10 ms)", "constant (100 ms)")
    assert "deadline_miss_rate" not in shown_metrics(whole)
    assert set(short.packets.user) == {1}
    assert results.compare("counted_packets", flow="constant")["mean"][0] == len(
        results.packets.query("outcome != 'pending'")
    )


def test_a_user_is_satisfied_only_if_all_its_flows_are():
    user, reliability = np.repeat([0, 1, 2], 2), np.full(6, 0.99)
    miss_rate = np.array([0, 0, 0, 0.5, 0.005, np.nan])
    assert satisfied_share(miss_rate, np.full(6, 1000.0), reliability, user) == pytest.approx(2 / 3)
    assert np.isnan(satisfied_share(miss_rate, np.array([10, *[1000.0] * 5]), reliability, user))


def test_the_plot_of_files_shows_their_percentiles_against_the_band(results):
    ax = plots.file_throughput(results.select({"policy": "bold"}))
    files = results.packets.query("policy == 'bold' and flow == 'ftp' and end_s >= 0.1 - 1e-9")
    expected = np.percentile(files.throughput_bps.fillna(0) / 1e6, [95, 50, 5])
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx(expected)
    band = 100 * results.summary.query("policy == 'bold'").band_use.mean()
    assert ax.lines[0].get_xdata()[0] == pytest.approx(band)
    plt.close(ax.figure)


@pytest.mark.filterwarnings("ignore::lte_sim.SimulationWarning")
def test_the_most_load_is_that_of_the_worst_deadline_unless_one_is_named():
    """The cap lets 100 kbit/s of the small flow through, and its misses hide among the others."""
    small = URGENT | {"max_rate_kbps": 100, "deadline_ms": 20}
    user = {"profile": "awgn", "snr_db": 25, "flows": [small, BULK | {"rate_kbps": 1500}]}
    source = scenario(user, model=BLOCKS, duration_s=0.6, warmup_s=0.2, replications=2)
    question = source, "users.0.flows.0.rate_kbps", 50, 200
    worst, bulk = (
        lte_sim.max_load(*question, at_most=0.1, flow=flow, jobs=1).load[0]
        for flow in (None, BULK["name"])
    )
    assert worst == pytest.approx(100 / 0.9, rel=0.05)
    assert bulk == 200
    with pytest.raises(InputError, match="flow must be one of"):
        lte_sim.max_load(*question, at_most=0.1, flow="other")
