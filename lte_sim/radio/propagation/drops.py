"""Random drops. Each gives a route, and the `normals` of the link budget at its start."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from lte_sim.phy.standards.layout import Layout
from lte_sim.radio.propagation.link_budget import LinkBudget, Terminal
from lte_sim.radio.propagation.routes import Road
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.errors import RunError

Drop = Callable[[LinkBudget, Terminal, float, np.random.Generator], tuple[Road, Floats]]
_CANDIDATES = 100


def _least_distance_m(budget: LinkBudget) -> float:
    return min(budget.model.nearest_m, budget.layout.spacing_m / 4)


def drop_in_cell(
    budget: LinkBudget, terminal: Terminal, speed_mps: float, random: np.random.Generator
) -> tuple[Road, Floats]:
    """A uniform draw from the places and shadowing for which sector 0 is the strongest.

    A full grid surrounds the cell, so the draw can reach well into it. Otherwise the cell is open
    on some side, and ends at the corners of its hexagon.
    """
    layout = budget.layout
    sites = layout.sites.size if layout.gridded else 1
    if sites == 19:
        reach = 2.0
    elif sites >= 7:
        reach = 1.0
    else:
        reach = 3**-0.5
    for _ in range(1000):
        places = layout.sites[0] + _in_disc(reach * layout.spacing_m, random)
        normals = random.standard_normal((_CANDIDATES, *budget.normals_shape))
        offsets = layout.offsets(places)
        levels_db = _levels_db(budget, terminal, offsets, normals)
        # Sectors tie on the floor of their patterns; any of them may then serve.
        served = (levels_db + 1e-9 * random.random(levels_db.shape)).argmax(axis=1) == 0
        served &= np.abs(offsets).min(axis=1) >= _least_distance_m(budget)
        if served.any():
            found = served.argmax()
            road = Road.straight_on(places[found], random.uniform(0, 360), speed_mps)
            return road, normals[found]
    raise RunError("no place was found where the serving sector is the strongest")


def drop_in_network(
    budget: LinkBudget, terminal: Terminal, speed_mps: float, random: np.random.Generator
) -> tuple[Road, Floats]:
    """A uniform draw from the whole area.

    Without wrap-around the user turns back at the edge, which keeps users uniform at all times.
    """
    while not (places := _in_network(budget, random)).size:
        pass
    road = _road_from(budget.layout, places[0], random.uniform(0, 360), speed_mps)
    return road, random.standard_normal(budget.normals_shape)


def drop_in_sector(
    sector: int,
    budget: LinkBudget,
    terminal: Terminal,
    speed_mps: float,
    random: np.random.Generator,
) -> tuple[Road, Floats]:
    """A uniform draw from the network's places and shadowing for which this sector is strongest."""
    for _ in range(1000):
        if not (places := _in_network(budget, random)).size:
            continue
        normals = random.standard_normal((places.size, *budget.normals_shape))
        levels_db = _levels_db(budget, terminal, budget.layout.offsets(places), normals)
        if (served := levels_db.argmax(axis=1) == sector).any():
            found = served.argmax()
            road = _road_from(budget.layout, places[found], random.uniform(0, 360), speed_mps)
            return road, normals[found]
    raise RunError(f"cell {sector} is nowhere the strongest, so per_cell cannot fill it; use count")


def _levels_db(
    budget: LinkBudget, terminal: Terminal, offsets: Complexes, normals: Floats
) -> Floats:
    """What each candidate hears of each sector."""
    los = ndtr(normals[:, 2, :-1]) <= budget.los_probability(offsets, terminal)
    return budget.levels_db(offsets, los.astype(float), normals, terminal)


def _in_network(budget: LinkBudget, random: np.random.Generator) -> Complexes:
    """Some places that are uniform over the whole area."""
    layout = budget.layout
    sites = random.integers(layout.sites.size, size=_CANDIDATES)
    places = layout.sites[sites] + _in_disc(layout.radius_m, random)
    distances_m = np.abs(layout.offsets(places))
    # Discs overlap, so each place may come from its nearest site's only.
    fit = (distances_m.argmin(axis=1) == sites) & layout.covers(places)
    return places[fit & (distances_m.min(axis=1) >= _least_distance_m(budget))]


def _road_from(layout: Layout, place: complex, heading_deg: float, speed_mps: float) -> Road:
    if layout.wrapped:
        return Road.straight_on(place, heading_deg, speed_mps)
    heading = np.exp(1j * np.radians(heading_deg))
    back, front = _edge(layout, place, -heading), _edge(layout, place, heading)
    return Road.through([back, front, back], speed_mps, abs(place - back))


def _edge(layout: Layout, place: complex, heading: complex) -> complex:
    """Where a straight line from inside first leaves the area, to about 0.01 % of the spacing."""
    for step_m in (layout.spacing_m / 100, layout.spacing_m / 10_000):
        steps = heading * step_m * np.arange(1, 101)
        while (inside := layout.covers(place + steps)).all():
            place += steps[-1]
        place += heading * step_m * inside.argmin()
    return place + heading * step_m / 2


def _in_disc(radius_m: float, random: np.random.Generator) -> Complexes:
    radii_m = radius_m * np.sqrt(random.random(_CANDIDATES))
    return radii_m * np.exp(2j * np.pi * random.random(_CANDIDATES))
