"""Where users are, and what they receive there, every `UPDATE_S` seconds.

Updates are computed ahead in batches, for all users at once. Each user reads its own random
streams in order, so neither the size of a batch nor the other users change its result.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.radio.propagation.line_of_sight import LineOfSight, look_ahead_m
from lte_sim.radio.propagation.link_budget import LinkBudget, Terminal
from lte_sim.radio.propagation.routes import Passage, Route
from lte_sim.support.arrays import Complexes, Flags, Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.randomness import Purpose, Streams

_ROUTE_UPDATES = 200  # Each route costs a call, so routes are read further ahead than a batch.


class Traveller(NamedTuple):
    route: Route
    terminal: Terminal
    normals: Floats  # The link budget's, at the start.
    streams: Streams


class Surroundings(NamedTuple):
    """Arrays of (users, ...) for one update, or of (updates, users, ...) for a batch."""

    place: Complexes
    heading: Complexes
    speed_mps: Floats
    arrived: Flags  # At the start of the run, or of another pass along a road.
    level_db: Floats  # Each sector's full power as received, over the noise.
    offsets: Complexes  # From each site to the user.
    height_m: Floats
    k_factor_db: Floats  # Toward each site; -inf without LOS.


class Travellers:
    """The users who have a place."""

    def __init__(self, budget: LinkBudget, users: Sequence[Traveller], update_s: float) -> None:
        self._budget, self._update_s = budget, update_s
        self._routes = [user.route for user in users]
        fields = zip(*(user.terminal for user in users), strict=True)
        self._terminals = Terminal._make(map(np.array, fields))
        self._shadowing = [user.streams.generator(Purpose.SHADOWING) for user in users]
        self._normals = np.array([user.normals for user in users])
        sight = (user.streams.generator(Purpose.LINE_OF_SIGHT) for user in users)
        phases = np.array([random.random(budget.layout.sites.size) for random in sight])
        self._sight = LineOfSight(self._normals[:, 2, :-1], phases, budget.model.los_distance_m)

    def batches(self, size: int) -> Iterator[Surroundings]:
        """Endless batches of so many updates, from the start of the run."""
        span = size * max(_ROUTE_UPDATES // size, 1)
        for first in itertools.count(0, span):
            updates = np.arange(first, first + span, dtype=float)
            passages = [route.passage(updates, self._update_s) for route in self._routes]
            fields = [np.array(field).T.copy() for field in zip(*passages, strict=True)]
            for start in range(0, span, size):
                yield self._along(Passage._make(field[start : start + size] for field in fields))

    def _along(self, passage: Passage) -> Surroundings:
        budget, terminals = self._budget, self._terminals
        place, heading, speed_mps, arrived = passage
        offsets = budget.layout.offsets(place)
        step_m = speed_mps * self._update_s
        normals = np.empty((len(self._shadowing), len(place), *budget.normals_shape))
        for random, own in zip(self._shadowing, normals, strict=True):
            random.standard_normal(out=own)
        memory = np.exp(-step_m[..., None] / np.array(budget.model.shadowing_distances_m))
        _correlate(self._normals, memory, normals)
        normals = normals.swapaxes(0, 1)
        ahead = offsets + (heading * look_ahead_m(step_m, arrived))[..., None]
        probability = budget.los_probability(ahead, terminals)
        seen = self._sight.advance(probability, step_m, arrived, normals[:, :, 2, :-1])
        return Surroundings(
            place=budget.layout.folded(place, offsets),
            heading=heading,
            speed_mps=speed_mps,
            arrived=arrived,
            level_db=budget.levels_db(offsets, seen.share, normals, terminals),
            offsets=offsets,
            height_m=np.full(place.shape, terminals.height_m[:, 0]),
            k_factor_db=budget.k_factor_db(seen.spell, terminals),
        )


@kernel
def _correlate(state: Floats, memory: Floats, samples: Floats) -> None:
    """Give the rows that have a `memory` exponential correlation, starting at `state`."""
    for user in range(samples.shape[0]):
        for n in range(samples.shape[1]):
            for row in range(memory.shape[2]):
                kept = memory[n, user, row]
                renewal = np.sqrt(1.0 - kept**2)
                for site in range(state.shape[2]):
                    now = state[user, row, site]
                    state[user, row, site] = kept * now + renewal * samples[user, n, row, site]
                    samples[user, n, row, site] = now
