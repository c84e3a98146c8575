"""From a scenario's users to their tracks: place and mean SINR over time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lte_sim.propagation.link_budget import THERMAL_NOISE_DBM_PER_HZ, LinkBudget
from lte_sim.propagation.mobility import Route, Track, driven_track, measured_track
from lte_sim.propagation.path_loss import MODELS
from lte_sim.randomness import Streams
from lte_sim.scenario.files.inputs import user_series
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.standards.layout import site_positions


def make_tracks(
    settings: Settings, inputs: Mapping[str, str], streams: Sequence[Streams], update_s: float
) -> list[Track]:
    budget, tracks = _link_budget(settings), []
    for (group, place), own in zip(settings.members, streams, strict=True):
        if group.placed:
            step_m, route = group.speed_kph / 3.6 * update_s, _route(group, place)
            track = driven_track(budget, route, step_m, group.height_m, group.indoor_share, own)
        elif group.snr_file:
            track = measured_track(*user_series(inputs, group, "snr_file", place), update_s)
        else:
            track = measured_track(np.zeros(1), np.array([group.snr_db]), update_s)
        tracks.append(track)
    return tracks


def _route(group: Users, place: int) -> Route | None:
    if group.road_m:
        start, end = (complex(*point) for point in group.road_m)
        heading_deg = float(np.angle(end - start, deg=True))
        return Route(start, heading_deg, abs(end - start), place * group.spacing_m)
    return Route(complex(*group.position_m), group.heading_deg) if group.position_m else None


def _link_budget(settings: Settings) -> LinkBudget:
    cell, grid, model = settings.cell, settings.carrier.grid, MODELS[settings.cell.path_loss]
    bandwidth_db = 10 * math.log10(grid.subcarriers * grid.spacing_hz)
    return LinkBudget(
        sites=site_positions(cell.sites, cell.site_distance_m),
        site_distance_m=cell.site_distance_m,
        antenna=cell.pattern,
        model=model._replace(mast_height_m=cell.mast_height_m or model.mast_height_m),
        frequency_ghz=settings.carrier.frequency_ghz,
        power_dbm=cell.power_dbm,
        noise_dbm=THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + cell.noise_figure_db,
        load=cell.load,
        penetration_loss_db=cell.penetration_loss_db,
        line_of_sight=cell.line_of_sight,
        shadowing_db=cell.shadowing_db,
    )
