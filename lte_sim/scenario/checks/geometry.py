"""Layouts that cannot be built, and places that a path loss was not made for."""

from collections.abc import Iterator

import numpy as np

from lte_sim.clock import UPDATE_S
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.roads import group_roads
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import SNR_SOURCES, Users
from lte_sim.standards.layout import WRAP_SHIFTS

_SAMPLE_M, _MOST_SAMPLES = 1.0, 20_000
_PLACES = tuple(key for key in SNR_SOURCES if not key.startswith("snr_"))


def geometry_conflicts(settings: Settings) -> Iterator[Problem]:
    cell = settings.cell
    if cell.sites_m and cell.sites != 1:
        yield Problem("cell.sites_m", "cannot go with sites; give the masts or a grid")
    if cell.wrap_around and cell.sites_m:
        yield Problem("cell.wrap_around", "cannot go with sites_m; it needs a grid of 7 or 19")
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


def geometry_limits(settings: Settings) -> Iterator[Problem]:
    """Settings that run, but take the propagation past what it represents."""
    placed = {i: group for i, group in enumerate(settings.users) if group.placed}
    if placed:
        yield from _cell_limits(settings)
    if 0 < settings.handover.time_to_trigger_ms < 1000 * UPDATE_S:
        text = "is less than the 10 ms between measurements; was it meant in seconds?"
        yield Problem("handover.time_to_trigger_ms", text)
    for i, group in placed.items():
        for problem in _group_limits(settings, group):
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
    yield from _outside(
        "cell.mast_height_m", name, "masts", "m", valid.mast_height_m, model.mast_height_m
    )


def _group_limits(settings: Settings, group: Users) -> Iterator[Problem]:
    cell = settings.cell
    name, model = cell.path_loss, cell.propagation
    highest_m = group.height_m + model.building.top_floor_m * (group.indoor_share > 0)
    heights = model.validity.user_height_m, group.height_m, highest_m
    yield from _outside("height_m", name, "users at heights", "m", *heights)

    end_s = min(settings.duration_s, group.leave_s or settings.duration_s)
    driven_m = group.ground_speed_mps * end_s
    least_m, most_m = model.validity.ground_m
    if cell.line_of_sight == "always":
        most_m = max(most_m, model.validity.farthest_los_m)
    key = next(key for key in _PLACES if getattr(group, key))
    distances_m = _distances_m(settings, group, driven_m)
    yield from _outside(key, name, "distances from a mast", "m", (least_m, most_m), *distances_m)
    if remedy := _strays(cell, group, driven_m):
        yield Problem("speed_kph", f"users drive {driven_m:.0f} m and {remedy}")


def _strays(cell: Cell, group: Users, driven_m: float) -> str | None:
    """Only the users who drive straight on can go where their scenario did not mean them to."""
    layout = cell.layout
    if driven_m <= layout.spacing_m / 4:
        return None
    if cell.is_network and group.position_m:
        start, end = layout.covers(group_roads(group)[0].at(np.array([0, driven_m]))[0])
        if start and not end and not layout.wrapped:
            return "leave the area that the masts cover; add masts, or use road_m or wrap_around"
    neighbours = layout.sites.size > 1 and group.position_m
    if not cell.is_network and (group.random_drop or neighbours):
        return (
            "may leave the cell. With one scheduled cell there is no handover, so they stay on it; "
            'prefer more replications to a longer run, or set cell.scheduled = "all"'
        )
    return None


def _distances_m(settings: Settings, group: Users, driven_m: float) -> tuple[float, ...]:
    """The least distance from any mast, and the greatest from the one that serves."""
    cell, roads = settings.cell, group_roads(group)
    layout = cell.layout
    if group.random_drop:
        farthest_m = layout.radius_m + (0 if cell.is_network else driven_m)
        return (max(farthest_m, cell.propagation.nearest_m),)
    if not roads:
        return ()
    road = roads[0]
    first_m = min(road.speed_mps * group.join_s, driven_m)
    span_m = min(roads[-1].lead_m + driven_m - first_m, road.marks_m[-1])
    samples = min(int(span_m / _SAMPLE_M) + 2, _MOST_SAMPLES)
    places, _ = road.at(first_m + np.linspace(0, span_m, samples))
    distances_m = np.abs(layout.offsets(places))
    serving_m = distances_m.min(axis=1) if cell.is_network else distances_m[:, 0]
    return distances_m.min(), serving_m.max()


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
