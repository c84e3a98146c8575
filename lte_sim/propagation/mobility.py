"""Where each user is, and its mean SINR there, every `UPDATE_S` seconds.

A track is an endless iterator of arrays of shape (updates, 3): x, y and SINR in dB. A user without
a place has NaN for x and y.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import kernel
from lte_sim.errors import RunError
from lte_sim.propagation.link_budget import LinkBudget, Terminal
from lte_sim.randomness import Purpose, Streams

UPDATE_S = 0.01
_BATCH = 100

Track = Iterator[Floats]


class Route(NamedTuple):
    """A straight line. On a road of finite length, a car that leaves the end re-enters."""

    start: complex
    heading_deg: float
    length_m: float = np.inf
    lead_m: float = 0.0

    def places(self, travelled_m: Floats) -> Complexes:
        along_m = (self.lead_m + travelled_m) % self.length_m
        return self.start + along_m * np.exp(1j * np.radians(self.heading_deg))


def measured_track(times_s: Floats, snr_db: Floats, update_s: float) -> Track:
    """Follow samples, interpolated in dB. One sample gives a constant."""
    for first in itertools.count(0, _BATCH):
        batch = np.full((_BATCH, 3), np.nan)
        batch[:, 2] = np.interp((first + np.arange(_BATCH)) * update_s, times_s, snr_db)
        yield batch


def driven_track(
    budget: LinkBudget,
    route: Route | None,
    step_m: float,
    height_m: float,
    indoor_share: float,
    streams: Streams,
) -> Track:
    """Follow a route, or without one drive straight on from a random drop."""
    placement = streams.generator(Purpose.PLACEMENT)
    terminal = _draw_terminal(budget, height_m, indoor_share, placement)
    if route is None:
        route, normals = _drop(budget, terminal, placement)
    else:
        normals = placement.standard_normal((3, budget.sites.size + 1))
    memory = np.exp(-step_m / budget.correlation_distances_m)
    shadowing = streams.generator(Purpose.SHADOWING)
    for first in itertools.count(0, _BATCH):
        places = route.places((first + np.arange(_BATCH)) * step_m)
        path_normals = shadowing.standard_normal((_BATCH, *normals.shape))
        _correlate(normals, memory, path_normals)
        sinr_db = budget.sinr_db(budget.coupling_db(places, path_normals, terminal))
        yield np.column_stack([places.real, places.imag, sinr_db])


@kernel
def _correlate(state: Floats, memory: Floats, samples: Floats) -> None:
    """Turn white samples into a process with exponential correlation that starts at `state`."""
    for row in range(state.shape[0]):
        renewal = np.sqrt(1.0 - memory[row] ** 2)
        for n in range(samples.shape[0]):
            for site in range(state.shape[1]):
                following = memory[row] * state[row, site] + renewal * samples[n, row, site]
                samples[n, row, site], state[row, site] = state[row, site], following


def _draw_terminal(
    budget: LinkBudget, height_m: float, indoor_share: float, random: np.random.Generator
) -> Terminal:
    """Indoors, a user is on any floor of a building of 4 to 8 floors (TR 36.873)."""
    if random.random() >= indoor_share:
        return Terminal(height_m)
    floor = int(random.integers(random.integers(4, 9)))
    return Terminal(height_m + 3.0 * floor, random.uniform(0, 25, budget.sites.size))


def _drop(
    budget: LinkBudget, terminal: Terminal, random: np.random.Generator
) -> tuple[Route, Floats]:
    """A uniform draw from the places and shadowing for which the serving sector is strongest.

    A full grid surrounds the cell, so the draw can reach well into it. Otherwise the cell is open
    on some side, and ends at the corners of its hexagon.
    """
    reach = 2.0 if budget.sites.size == 19 else 1.0 if budget.sites.size >= 7 else 3**-0.5
    nearest_m = min(budget.model.nearest_m, budget.site_distance_m / 4)
    for _ in range(1000):
        radius_m = reach * budget.site_distance_m * np.sqrt(random.random(_BATCH))
        places = radius_m * np.exp(2j * np.pi * random.random(_BATCH))
        normals = random.standard_normal((_BATCH, 3, budget.sites.size + 1))
        coupling_db = budget.coupling_db(places, normals, terminal)
        # Sectors tie on the floor of their patterns; any of them may then serve.
        served = (coupling_db + 1e-9 * random.random(coupling_db.shape)).argmax(axis=1) == 0
        served &= np.abs(places[:, None] - budget.sites).min(axis=1) >= nearest_m
        if served.any():
            found = served.argmax()
            return Route(places[found], random.uniform(0, 360)), normals[found]
    raise RunError("no place was found where the serving sector is the strongest")
