"""Layouts that cannot be built, and places that a path loss was not made for."""

from collections.abc import Iterator, Mapping

import numpy as np

from lte_sim.phy.standards.layout import WRAP_SHIFTS
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import SNR_SOURCES, Users
from lte_sim.scenario.user_files import group_ways
from lte_sim.support.arrays import Complexes
from lte_sim.support.clock import UPDATE_S

_PLACES = tuple(key for key in SNR_SOURCES if not key.startswith("snr_"))


def geometry_conflicts(settings: Settings) -> Iterator[Problem]:
    cell = settings.cell
    masts = None
    if cell.sites_file:
        masts = "sites_file"
    elif cell.sites_m:
        masts = "sites_m"
    if cell.sites_file and cell.sites_m:
        yield Problem("cell.sites_file", "cannot go with sites_m; give the masts in one way")
    if masts and cell.sites != 1:
        yield Problem(f"cell.{masts}", "cannot go with sites; give the masts or a grid")
    if cell.wrap_around and masts:
        yield Problem("cell.wrap_around", f"cannot go with {masts}; it needs a grid of 7 or 19")
    elif cell.wrap_around and cell.sites not in WRAP_SHIFTS:
        text = f"needs sites = 7 or 19, not {cell.sites}"
        yield Problem("cell.wrap_around", text, ("sites", "sites_m"))
    if not cell.is_network:
        return
    if not settings.link.kind.has_networks:
        text = '"all" needs link.model = "transport-block"'
        yield Problem("cell.scheduled", text, ("model", "link"))
    for i, group in enumerate(settings.users):
        if not group.placed:
            text = f'needs a place with cell.scheduled = "all"; give one of {", ".join(_PLACES)}'
            yield Problem(f"users.{i}", text, _PLACES)


def geometry_limits(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    """Settings that run, but take the propagation past what it represents."""
    placed = {i: group for i, group in enumerate(settings.users) if group.placed}
    if placed:
        yield from _cell_limits(settings)
    own = {f"policies.{i}.handover": p.own_handover_keys for i, p in enumerate(settings.policies)}
    for table, keys in ({"handover": dict(settings.handover)} | own).items():
        if 0 < keys.get("time_to_trigger_ms", 0) < 1000 * UPDATE_S:
            text = "is less than the 10 ms between measurements; was it meant in seconds?"
            yield Problem(f"{table}.time_to_trigger_ms", text)
    for i, group in placed.items():
        for problem in _group_limits(settings, inputs, group):
            yield problem._replace(place=f"users.{i}.{problem.place}")


def _cell_limits(settings: Settings) -> Iterator[Problem]:
    cell, frequency_ghz = settings.cell, settings.carrier.frequency_ghz
    if cell.path_loss == "macro" and frequency_ghz != 2:
        text = "the macro model is a fit for 2 GHz, so frequency_ghz changes the Doppler only"
        yield Problem("cell.path_loss", text)
    name, model = cell.path_loss, cell.propagation
    valid = model.validity
    yield from _outside(
        "carrier.frequency_ghz", name, "carriers", "GHz", valid.frequency_ghz, frequency_ghz
    )
    heights_m = cell.sector_plan.height_m
    listed = cell.cell_list and cell.cell_list.gives("height_m").any()
    place = "cell.sites_file" if listed else "cell.mast_height_m"
    yield from _outside(
        place, name, "masts", "m", valid.mast_height_m, heights_m.min(), heights_m.max()
    )
    yield from (Problem("cell.antenna", text) for text in _antenna_doubts(cell))


def _antenna_doubts(cell: Cell) -> Iterator[str]:
    if not (listed := cell.cell_list):
        return
    aimed = listed.gives("azimuth_deg").any()
    antenna = cell.pattern
    if aimed and antenna.horizontal_beam_deg == np.inf:
        yield "is the same all round, so the bearings in sites_file have no effect"
    if not aimed and not cell.antenna:
        yield (
            'no bearings were read from sites_file, so each mast is one "omni" cell. Name them as '
            'azimuth_deg in sites_columns, or set "sector" for three sectors on each'
        )
    if listed.gives("downtilt_deg").any() and antenna.vertical_beam_deg == np.inf:
        yield 'has no vertical pattern, so the tilts in sites_file have no effect; try "sector-3d"'


def _group_limits(settings: Settings, inputs: Mapping[str, str], group: Users) -> Iterator[Problem]:
    cell = settings.cell
    name, model = cell.path_loss, cell.propagation
    highest_m = group.height_m + model.building.top_floor_m * (group.indoor_share > 0)
    valid_m = model.validity.user_height_m
    yield from _outside(
        "height_m", name, "users at heights", "m", valid_m, group.height_m, highest_m
    )

    end_s = min(settings.duration_s, group.leave_s or settings.duration_s)
    driven_m = group.ground_speed_mps * end_s
    least_m, most_m = model.validity.ground_m
    if cell.line_of_sight == "always":
        most_m = max(most_m, model.validity.farthest_los_m)
    key = next(key for key in _PLACES if getattr(group, key))
    if group.random_drop:
        farthest_m = cell.layout.radius_m + (0 if cell.is_network else driven_m)
        ways, distances_m = [], [max(farthest_m, model.nearest_m)]
    else:
        ways = group_ways(settings, inputs, group)
        distances_m = _distances_m(cell, np.concatenate(ways))
    hint = ""
    if group.track_file:
        hint = "; track_origin or track_origin_m moves the track, and not the masts"
    for problem in _outside(
        key, name, "distances from a mast", "m", (least_m, most_m), *distances_m
    ):
        yield problem._replace(text=problem.text + hint)
    if group.track_file:
        driven_m = max(np.abs(way - way[0]).max() for way in ways)
    if _strays(cell, group, driven_m, ways):
        place = key if group.track_file else "speed_kph"
        text = f"users drive {driven_m:.0f} m and leave the area that the masts cover"
        yield Problem(place, f"{text}; add masts, or use road_m or wrap_around")


def _strays(cell: Cell, group: Users, driven_m: float, ways: list[Complexes]) -> bool:
    """With one scheduled cell, the finished runs show whether users left it."""
    layout = cell.layout
    if not cell.is_network or group.road_m or layout.wrapped or driven_m <= layout.spacing_m / 4:
        return False
    return any(start and not end for start, end in (layout.covers(way[[0, -1]]) for way in ways))


def _distances_m(cell: Cell, places: Complexes) -> list[float]:
    """The least distance from any mast, and the greatest from the one that serves."""
    distances_m = np.abs(cell.layout.offsets(places))
    serving_m = distances_m.min(axis=1) if cell.is_network else distances_m[:, 0]
    return [distances_m.min(), serving_m.max()]


def _outside(
    place: str, model: str, what: str, unit: str, limits: tuple[float, float], *values: float
) -> Iterator[Problem]:
    low, high = limits
    stated = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    stated = f"at least {low:g}" if high == np.inf else stated
    outside = dict.fromkeys(f"{x:.5g}" for x in values if not low - 1e-6 <= x <= high + 1e-6)
    if outside:
        yield Problem(
            place,
            f"the {model} path loss is stated for {what} of {stated} {unit}, and is carried on "
            f"to {' and '.join(outside)} {unit} here",
        )
