import numpy as np
import pytest

import lte_sim
from lte_sim import plots
from lte_sim.cli.display import show_results
from lte_sim.report.figures import plans
from lte_sim.report.layout import draw as draw_plan

from drawing import draw
from helpers import logged, quietly, scenario

MASTS = [[0, 0], [200, 0], [400, 30]]
SPEED_MPS = 100


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One car crosses from cell 0 to cell 1, and two stand in cell 2."""
    car = {"position_m": [80, -30], "speed_kph": 3.6 * SPEED_MPS, "profile": "awgn"}
    parked = {"position_m": [420, 60], "speed_kph": 0, "count": 2, "profile": "awgn"}
    keys = {
        "cell": {"sites_m": MASTS, "antenna": "omni", "path_loss": "free-space"},
        "sweep": {"cell.scheduled": ["one", "all"], "seed": [0]},
        "log": {"interval_ms": 10, "trace": True, "trace_duration_ms": 1},
        "duration_s": 1.0,
    }
    source = scenario([car, parked], {"allocator": "equal-power"}, "transport-block", **keys)
    return quietly(source, tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def network(study):
    return study.select({"cell.scheduled": "all"})


@pytest.mark.parametrize("scheduled", ["all", "one"])
def test_throughput_over_time_averages_to_the_summarys_mean_per_cell(study, scheduled):
    results = study.select({"cell.scheduled": scheduled})
    curve = draw(plots.cell_throughput, results).lines[0].get_ydata()
    assert 1e6 * curve.mean() == pytest.approx(results.summary.cell_throughput_bps[0])


def test_the_map_has_the_masts_their_colours_and_the_handover_where_it_happened(network):
    ax = draw(plots.cell_map, network)
    users, masts = ax.collections
    np.testing.assert_array_equal(masts.get_offsets(), MASTS)
    ((time_s, outcome),) = network.handovers[["time_s", "outcome"]].to_numpy()
    ((x_m, y_m),) = ax.lines[-1].get_xydata()
    assert outcome == "completed" and (x_m, y_m) == pytest.approx(
        (80 + SPEED_MPS * time_s, -30), abs=1.1
    )
    along = users.get_offsets()[:, 0]
    for cell, inside in enumerate(
        [along < x_m - 7, (along > x_m + 2) & (along < 400), along > 400]
    ):
        assert (
            inside.any() and (users.get_facecolors()[inside] == masts.get_facecolors()[cell]).all()
        )


def test_one_cells_map_has_its_masts_where_they_were_put(study):
    ax = draw(plots.cell_map, study.select({"cell.scheduled": "one"}))
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), MASTS)


@pytest.mark.parametrize("scheduled", ["all", "one"])
def test_the_map_draws_each_sector_along_its_bearing(scheduled, tmp_path):
    (tmp_path / "masts.csv").write_text("x_m,y_m,azimuth\n0,0,40\n0,0,200\n900,0,270\n")
    cell = {"sites_file": tmp_path / "masts.csv", "scheduled": scheduled}
    source = scenario({"position_m": [100, 10]}, None, "transport-block", cell=cell)
    _, *sectors = draw(plots.cell_map, quietly(source)).collections
    drawn = set()
    for sector in sectors:
        east, north = sector.get_paths()[0].vertices[:-1].mean(axis=0)
        drawn.add((*sector.get_offsets()[0], round(np.degrees(np.arctan2(east, north)) % 360)))
    assert drawn == {(0, 0, 40), (0, 0, 200), (900, 0, 270)}


def test_throughput_around_a_handover_is_the_users_own_with_its_interruption(network):
    time_ms, rates = draw(plots.handover_throughput, network).lines[0].get_data()
    end = round(network.handovers.time_s[0] * 100)
    own = logged(network, "throughput_bps")[end - 20 : end + 20, 0] / 1e6
    np.testing.assert_allclose(rates[abs(time_ms) < 200], own.reshape(-1, 2).mean(1), atol=1e-9)
    assert rates[(time_ms > -40) & (time_ms < 0)] == pytest.approx([0, 0], abs=1e-9) and own[-1] > 0


def test_the_allocation_map_is_of_one_cell(network):
    ax = draw(plots.allocation_map, network)
    assert ax.get_title("left") == "p, cell 2"
    assert set(ax.images[0].get_array().compressed()) <= {1, 2} and ax.images[0].get_array().count()


@pytest.mark.long
def test_a_sweep_from_one_cell_to_a_network_has_the_figures_and_rates_of_both(study, capsys):
    figures = {plan.name: plan for section in plans(study).values() for plan in section}
    assert figures["cell-map"].heading == "The network" and "handover-throughput" in figures
    assert any("Handovers" in ax.get_ylabel() for ax in draw_plan(figures["sweep-1"]).axes)
    show_results(study.select({"cell.scheduled": "all"}))
    printed = capsys.readouterr().out
    assert "Ping-pongs" in printed and "share of the network's bits" in printed


def test_one_cell_has_no_handovers_to_plot(study):
    with pytest.raises(lte_sim.InputError, match='scheduled = "all"'):
        plots.handover_throughput(study.select({"cell.scheduled": "one"}))
