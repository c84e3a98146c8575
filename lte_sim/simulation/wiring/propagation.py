"""From a scenario's users to their surroundings at each update."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lte_sim.radio.propagation.drops import Drop, drop_in_cell, drop_in_network, drop_in_sector
from lte_sim.radio.propagation.link_budget import THERMAL_NOISE_DBM_PER_HZ, LinkBudget
from lte_sim.radio.propagation.mobility import Surroundings, Traveller, Travellers
from lte_sim.radio.propagation.routes import RecordedRoute, Route
from lte_sim.scenario.roads import group_roads
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.support.randomness import Purpose, Streams

_BATCH_LINKS = 1 << 17  # So many pairs of a user and a site are computed at once.


def make_surroundings(
    settings: Settings, inputs: RunInputs, streams: Sequence[Streams], update_s: float
) -> Iterator[Surroundings]:
    """Endless batches. A user without a place hears sector 0 alone, at the SNR that it is given."""
    budget = _link_budget(settings)
    members = settings.members
    roads = [road for group in settings.users for road in _roads(group)]
    routes = [
        RecordedRoute(*user.track, user.speeds_mps) if user.track else road
        for user, road in zip(inputs.users, roads, strict=True)
    ]
    placed = {
        user: _traveller(budget, group, routes[user], streams[user], _drop(settings, group, place))
        for user, (group, place) in enumerate(members)
        if group.placed
    }
    given = {
        user: inputs.users[user].snr or (np.zeros(1), np.array([group.snr_db]))
        for user, (group, _) in enumerate(members)
        if not group.placed
    }
    links = len(members) * budget.layout.sites.size
    size = min(max(_BATCH_LINKS // links, 4), 200, math.ceil(settings.duration_s / update_s) + 1)
    driven = Travellers(budget, list(placed.values()), update_s).batches(size) if placed else None
    if driven:
        driven = _with_dopplers(driven, [members[user][0] for user in placed])
    if driven and not given:
        yield from driven
    for first in itertools.count(0, size):
        batch = _without_places(settings, size)
        times_s = np.arange(first, first + size) * update_s
        for user, samples in given.items():
            batch.level_db[:, user, 0] = np.interp(times_s, *samples)
            if (speeds_mps := inputs.users[user].speeds_mps) is not None:
                batch.speed_mps[:, user] = np.interp(times_s, samples[0], speeds_mps)
        if driven:
            for whole, part in zip(batch, next(driven), strict=True):
                whole[:, list(placed)] = part
        yield batch


def _with_dopplers(
    batches: Iterator[Surroundings], groups: Sequence[Users]
) -> Iterator[Surroundings]:
    """A user who does not drive still fades at its speed."""
    standing = np.array([not group.drives and not group.track_file for group in groups])
    speeds_mps = np.array([group.speed_kph / 3.6 for group in groups])
    for batch in batches:
        yield batch._replace(speed_mps=np.where(standing, speeds_mps, batch.speed_mps))


def _without_places(settings: Settings, updates: int) -> Surroundings:
    speeds_mps = [group.speed_kph / 3.6 for group, _ in settings.members]
    shape = (updates, len(speeds_mps))
    cell = settings.cell
    links = (*shape, cell.layout.sites.size)
    unknown = complex(np.nan, np.nan)
    return Surroundings(
        place=np.full(shape, unknown),
        heading=np.full(shape, unknown),
        speed_mps=np.full(shape, speeds_mps),
        arrived=np.zeros(shape, bool),
        level_db=np.full((*shape, cell.sectors), -np.inf),
        offsets=np.full(links, unknown),
        height_m=np.full(shape, np.nan),
        k_factor_db=np.full(links, -np.inf),
    )


def _roads(group: Users) -> Sequence[Route | None]:
    return group_roads(group) or [None] * group.count


def _drop(settings: Settings, group: Users, place: int) -> Drop:
    """How the user at this place in its group is dropped, if it has no route."""
    if group.per_cell:
        return partial(drop_in_sector, place % settings.cell.sectors)
    return drop_in_network if settings.cell.is_network else drop_in_cell


def _traveller(
    budget: LinkBudget, group: Users, route: Route | None, streams: Streams, drop: Drop
) -> Traveller:
    random = streams.generator(Purpose.PLACEMENT)
    spread = streams.generator(Purpose.PENETRATION).standard_normal()
    terminal = budget.terminal(group.height_m, group.indoor_share, random, spread)
    if route is None:
        route, normals = drop(budget, terminal, group.ground_speed_mps, random)
    else:
        normals = random.standard_normal(budget.normals_shape)
    return Traveller(route, terminal, normals, streams)


def noise_dbm(settings: Settings, subcarriers: int) -> float:
    """In a handset, on so many subcarriers."""
    bandwidth_db = 10 * math.log10(subcarriers * settings.carrier.grid.spacing_hz)
    return THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + settings.cell.noise_figure_db


def _link_budget(settings: Settings) -> LinkBudget:
    cell = settings.cell
    return LinkBudget(
        layout=cell.layout,
        sectors=cell.sector_plan,
        antenna=cell.pattern,
        model=cell.propagation,
        frequency_ghz=settings.carrier.frequency_ghz,
        noise_dbm=noise_dbm(settings, settings.carrier.grid.subcarriers),
        penetration_loss_db=cell.penetration_loss_db,
        penetration_spread_db=cell.penetration_spread_db,
        line_of_sight=cell.line_of_sight,
        shadowing_db=cell.shadowing_db,
    )
