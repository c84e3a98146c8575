import inspect
import re
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import lte_sim
from lte_sim import plots
from lte_sim.cli.display import show_results
from lte_sim.results.overview import shown_metrics

from drawing import draw
from helpers import logged, quietly, run, scenario

NAMES = ["<b>$x$&", r"_under $\frac$"]

ONE_CELL_PLOTS = [
    name for name in plots.__all__ if name not in ("handover_throughput", "file_throughput")
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    users = [{"random_drop": True, "min_rate_kbps": 500}, {"traffic": "voip", "count": 4}]
    policies = [{"name": NAMES[0]}, {"name": NAMES[1], "weights": "guaranteed-rate"}]
    policies[1] |= {"transmission": "open-loop", "rank": 2}
    keys = {"duration_s": 0.06, "replications": 2, "sweep": {"users.speed_kph": [30, 120]}}
    keys["antennas"] = {"transmit": 2, "receive": 2}
    log = {"blocks": True, "trace": True, "trace_duration_ms": 2}
    return quietly(
        scenario(users, policies, "transport-block", log=log, **keys),
        tmp_path_factory.mktemp("all"),
    )


def test_the_page_is_self_contained_and_leads_with_words_and_links(results):
    page = lte_sim.write_report(results.folder).read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$&amp;" in page and "<b>" not in page
    places = [page.index(part) for part in ("This study has 5 users", "<nav", "<table>", "<img")]
    assert places == sorted(places) and "95 %" in page
    assert not re.search(r'(src|href)="(?!data:|#)|<script', page)
    assert sorted(re.findall('href="#(.*?)"', page)) == sorted(re.findall(' id="(.*?)"', page))
    for kind in ("png", "pdf"):
        saved = list((results.folder / "figures").glob(f"*.{kind}"))
        assert len(saved) == page.count("<img") == len(ONE_CELL_PLOTS) + 2  # One for each point.


@pytest.mark.parametrize("name", ONE_CELL_PLOTS)
def test_each_plot_draws_on_a_given_axes_with_labels_and_names_as_typed(results, name):
    plot = getattr(plots, name)
    ax = draw(plot, results)
    assert ax.get_xlabel() and (ax.get_ylabel() or ax.get_yticklabels()) and ax.has_data()
    shown = {t.get_text() for t in ax.figure.findobj(Text) if not t.get_parse_math()}
    expected = NAMES[:1] if "policy" in inspect.signature(plot).parameters else NAMES
    assert name in ("cell_map", "sinr") or set(expected) <= shown


def test_curves_show_the_logged_numbers():
    results = run([{}, {"join_s": 0.1}], model="capacity", duration_s=0.2)
    cell = logged(results, "throughput_bps").sum(axis=1).reshape(100, 2).mean(axis=1)
    np.testing.assert_allclose(
        draw(plots.cell_throughput, results).lines[0].get_ydata(), cell / 1e6
    )
    fairness = draw(plots.fairness, results).lines[0].get_ydata()
    assert (fairness[:50] == 1).all() and fairness[50] < 0.6


def test_a_policy_keeps_its_colour_in_a_selection(results):
    both, one = (
        draw(plots.cell_throughput, r) for r in (results, results.select({"policy": NAMES[1]}))
    )
    assert both.lines[0].get_color() != both.lines[1].get_color() == one.lines[0].get_color()


def test_prediction_error_is_drawn_as_measured_and_as_stated(results):
    point = results.select({"users.speed_kph": 120})
    drawn = [bar.lines[0].get_xdata()[0] for bar in draw(plots.prediction_error, point).containers]
    means = point.summary.groupby("policy", sort=False)[["prediction_nmse_db", "stated_nmse_db"]]
    assert drawn == pytest.approx(means.mean().to_numpy().T.ravel())


def test_random_drops_are_drawn_as_percentiles_of_the_users(results):
    first = results.select({"users.speed_kph": 30, "policy": NAMES[0], "replication": 0})
    outer, _, median = draw(plots.sinr, results).patches[:3]
    drawn = outer.get_data().baseline, median.get_data().values, outer.get_data().values
    np.testing.assert_allclose(drawn, np.percentile(logged(first, "sinr_db"), [5, 50, 95], axis=1))


def test_the_terminal_gives_percentiles_for_random_drops(results, capsys):
    show_results(results)
    users = results.select({"users.speed_kph": 30, "policy": NAMES[1]}).users
    *_, last = (printed := capsys.readouterr().out).splitlines()
    expected = np.percentile(users.throughput_bps, [5, 25, 50, 75, 95]) / 1e6
    assert list(map(float, last.split()[-5:])) == pytest.approx(expected, rel=0.05, abs=0.005)
    assert "Each user" not in printed


def test_a_table_has_only_the_columns_that_say_something(results):
    optional = {"prediction_nmse_db", "stated_nmse_db", "jitter_s", "band_use", "ping_pong_rate"}
    assert optional.isdisjoint(shown_metrics(run(policy={"csi": "perfect"})))
    assert {"prediction_nmse_db", "stated_nmse_db"} <= set(shown_metrics(results))
    files = {"traffic": "ftp", "files_per_s": 300, "file_bytes": 60}
    stream = {"traffic": "constant", "rate_kbps": 130, "packet_bytes": 60}
    for users, shown in ((files, {"band_use"}), (stream, {"band_use", "jitter_s"})):
        idle = run(users, {"csi": "perfect"}, "transport-block", duration_s=0.05)
        assert idle.summary.jitter_s[0] > 0 and optional.intersection(shown_metrics(idle)) == shown


@pytest.mark.long
def test_the_smallest_and_emptiest_study_gets_a_report(tmp_path):
    users = {"traffic": "none", "random_drop": True}
    source = scenario(users, None, "transport-block", duration_s=0.001, log={"trace": True})
    page = lte_sim.write_report(quietly(source, tmp_path)).read_text(encoding="utf-8")
    assert "no confidence interval" in page


@pytest.mark.long
def test_the_page_says_when_much_traffic_was_unfinished(tmp_path):
    users = {"traffic": "constant", "rate_kbps": 20_000}
    assert "overloaded" in lte_sim.write_report(quietly(scenario(users), tmp_path)).read_text(
        "utf-8"
    )


def test_a_misused_plot_says_why(results):
    for cause, arguments, options in [
        ("by keyword", (results, "voip"), {}),
        ("one of voip", (results, Figure().subplots()), {"traffic": "VoIP"}),
        ("lte_sim.load", ("a folder", Figure().subplots()), {}),
    ]:
        with pytest.raises(lte_sim.InputError, match=cause):
            plots.delay_cdf(*arguments, **options)


def test_the_grid_and_a_packets_plot_show_the_logged_blocks():
    user = {"traffic": "constant", "rate_kbps": 500, "packet_bytes": 100, "deadline_ms": 6}
    users, policy = user | {"count": 2, "rlc": "unacknowledged"}, {"csi": "none"}
    results = run(users, policy, "transport-block", duration_s=0.2, log={"blocks": True})
    blocks = results.blocks.query("0.0495 < time_s < 0.0795")
    ax = draw(partial(plots.resource_grid, start_s=0.05, end_s=0.08), results)
    holders = ax.collections[0].get_array().reshape(6, 30)
    for m, own in blocks.groupby("user"):
        assert (holders == m).sum() == own.resource_blocks.sum()
    repeats, failures = (len(line.get_xdata()) for line in ax.lines)
    assert repeats == blocks.resource_blocks[blocks.attempt > 1].sum() > 0
    assert failures == blocks.resource_blocks[blocks.outcome != "decoded"].sum()

    held = results.packets.query("cause == 'reordering' and outcome == 'late'").iloc[0]
    ax = draw(partial(plots.packet_timeline, packet=held.packet), results)
    assert ax.get_yticklabels()[0].get_text().startswith("earlier block")
    last_end_ms = max(bar.get_x() + bar.get_width() for bar in ax.patches)
    assert last_end_ms == pytest.approx(1000 * held.delay_s)


def test_every_point_of_a_sweep_is_in_the_report_and_each_pdf_fits_a_column():
    results = run(None, sweep={"users.snr_db": [0, 7, 14]})
    page = lte_sim.write_report(results).read_text(encoding="utf-8")
    assert all(f'">users.snr_db = {snr_db}</a>' in page for snr_db in (0, 7, 14))
    pdfs = (results.folder / "figures").glob("*.pdf")
    assert {re.search(rb"MediaBox \[ 0 0 (\d+)", pdf.read_bytes())[1] for pdf in pdfs} == {b"252"}
