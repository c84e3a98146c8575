"""The map of a cell or a network."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path

from lte_sim.report import style
from lte_sim.report.binning import first_run
from lte_sim.report.handovers import MOST_RUNS, attempts
from lte_sim.report.study_facts import cell_count, first_settings
from lte_sim.results.reader import Results
from lte_sim.results.runs import column_names, read_batches
from lte_sim.scenario.schema.cell import Cell
from lte_sim.station.handover.attempts import COMPLETED, FAILED, LINK_LOST, PING_PONG
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

_MAPPED_ROWS = 6000
_MOST_NUMBERED = 12
_MOST_LARGE = 7
_MOST_ELONGATED = 8
_OUTCOMES = {
    COMPLETED: ("handover", "o", "none"),
    PING_PONG: ("ping-pong", "D", "none"),
    FAILED: ("failed handover", "X", "0.1"),
    LINK_LOST: ("link lost", "s", "0.1"),
}


def cell_map(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Where the users went under one policy, by default the first.

    One cell is coloured by mean SINR, in up to 20 replications. A network is coloured by serving
    cell, with its handovers marked, in the first replication.
    """
    run = first_run(results, policy)
    _require_places(run)
    ax = style.axes(ax)
    settings = first_settings(run)
    if cell_count(settings) > 1:
        _network(ax, run, settings.cell)
    else:
        labels = {key: run.summary[key].iloc[0] for key in ("policy", *run.sweep_keys)}
        runs = results.select(labels)
        first = list(runs.summary["replication"][:MOST_RUNS])
        _one_cell(ax, runs.select({"replication": first}), settings.cell)
    _set_scale(ax, settings.cell)
    return ax


def draw_backdrop(ax: Axes, run: Results) -> None:
    """The masts, and where one run's users went, all in grey."""
    _require_places(run)
    cell, places = first_settings(run).cell, _sample(run, "user")
    ax.scatter(places["x_m"], places["y_m"], 8, "0.82", linewidths=0, rasterized=True)
    _draw_sectors(ax, cell, np.ones((cell.sectors, 3)))
    _set_scale(ax, cell)


def _require_places(run: Results) -> None:
    if "x_m" not in column_names(run, "timeline"):
        raise InputError("no user has a place; give position_m, road_m, random_drop or track_file")


def _set_scale(ax: Axes, cell: Cell) -> None:
    width, height = ax.dataLim.size
    # At one scale, the lanes of a long straight road would hide each other.
    # But stretching would turn the directions that sectors face.
    stretched = width > _MOST_ELONGATED * height > 0 and not _is_directional(cell)
    if stretched:
        ax.margins(y=0.15)
    else:
        ax.margins(0.09)  # Room for the wedges of the outermost masts.
        ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="x (m)", ylabel="y (m), stretched" if stretched else "y (m)")


def _one_cell(ax: Axes, runs: Results, cell: Cell) -> None:
    places = _sample(runs, "sinr_db")
    dots = ax.scatter(
        places["x_m"], places["y_m"], 12, places["sinr_db"], cmap="viridis", rasterized=True
    )
    ax.figure.colorbar(dots, ax=ax, label="Mean SINR (dB)")
    faces = np.where(np.arange(cell.sectors)[:, None] == 0, 0.1, np.ones(3))
    _draw_sectors(ax, cell, faces)
    thing, shape = ("sector", _sector_shape(cell, 90)) if _is_directional(cell) else ("mast", "^")
    for label, face in ((f"serving {thing}", "0.1"), (f"other {thing}s", "w"))[: cell.sectors]:
        size = 18 if _is_directional(cell) else 9
        ax.plot([], [], ls="", marker=shape, mfc=face, mec="0.1", markersize=size, label=label)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def _is_directional(cell: Cell) -> bool:
    return cell.pattern.horizontal_beam_deg < np.inf


def _sector_shape(cell: Cell, facing_deg: float) -> MarkerStyle:
    """A wedge as wide as the beam, with its point on the mast."""
    half_deg = cell.pattern.horizontal_beam_deg / 2
    return MarkerStyle(Path.wedge(-half_deg, half_deg)).rotated(deg=facing_deg)


def _draw_sectors(ax: Axes, cell: Cell, colours: Floats) -> None:
    plan = cell.sector_plan
    places = cell.layout.sites[plan.site]
    size = (900 if cell.site_count <= _MOST_LARGE else 300) if _is_directional(cell) else 120
    for facing_deg in np.unique(plan.azimuth_deg):
        alike = plan.azimuth_deg == facing_deg
        shape = _sector_shape(cell, facing_deg) if _is_directional(cell) else MarkerStyle("^")
        x_m, y_m = places[alike].real, places[alike].imag
        drawn = ax.scatter(x_m, y_m, size, colours[alike], marker=shape, edgecolors="0.1")
        drawn.set(zorder=3, clip_on=False)


def _network(ax: Axes, run: Results, cell: Cell) -> None:
    places = _sample(run, "cell")
    colours = _cell_colours(cell.sectors)
    served = colours[places["cell"].to_numpy(int)]
    ax.scatter(places["x_m"], places["y_m"], 14, served, linewidths=0, rasterized=True)
    _draw_sectors(ax, cell, colours[:-1])
    keys = {}
    if cell.sectors <= _MOST_NUMBERED:
        for number, colour in enumerate(colours[:-1]):
            (keys[f"cell {number}"],) = ax.plot([], [], "o", color=colour)
    if _is_directional(cell):
        name = "sector, opening the way it faces"
        shape = _sector_shape(cell, 90)
        size = 18
    else:
        name = "mast"
        shape = MarkerStyle("^")
        size = 12
    (keys[name],) = ax.plot([], [], ls="", marker=shape, mfc="0.8", mec="0.1", markersize=size)
    events = placed(run, attempts(run))
    for outcome, (label, marker, face) in _OUTCOMES.items():
        if len(rows := events[events["outcome"] == outcome]):
            (keys[f"{label} ({len(rows)})"],) = ax.plot(
                rows["x_m"], rows["y_m"], marker, mfc=face, mec="0.1", markersize=7, zorder=4
            )
    style.legend(ax, keys)
    style.title(ax, run.summary["policy"].iloc[0])


def _cell_colours(count: int) -> Floats:
    """Hues a golden angle apart, so that near numbers differ most. The last, grey, is for -1."""
    number = np.arange(count)
    hues = (0.58 + 0.381966 * number) % 1
    shades = np.column_stack([hues, np.full(count, 0.7), 0.9 - 0.25 * (number // 3 % 2)])
    return np.vstack([hsv_to_rgb(shades), [0.7, 0.7, 0.7]])


def _sample(runs: Results, column: str) -> pd.DataFrame:
    """A bounded number of the places where users were, each with its value in that column."""
    places = pd.DataFrame()
    random = np.random.default_rng(0)
    for batch in read_batches(runs, "timeline", ["x_m", "y_m", column, "present"]):
        new = batch.to_pandas().query("present").dropna().drop_duplicates()
        places = pd.concat([places, new.assign(lot=random.random(len(new)))])
        places = places.nsmallest(_MAPPED_ROWS, "lot")
    return places


def placed(run: Results, events: pd.DataFrame) -> pd.DataFrame:
    """Events in order of `time_s`, each with its `user`'s place at the end of that log interval."""
    events = events.reset_index(drop=True).assign(x_m=np.nan, y_m=np.nan)
    for batch in read_batches(run, "timeline", ["time_s", "user", "x_m", "y_m"]):
        asked = events.loc[events["time_s"] > batch["time_s"][0].as_py(), ["time_s", "user"]]
        found = pd.merge_asof(
            asked, batch.to_pandas(), on="time_s", by="user", allow_exact_matches=False
        )
        events.loc[asked.index, ["x_m", "y_m"]] = found[["x_m", "y_m"]].to_numpy()
    return events
