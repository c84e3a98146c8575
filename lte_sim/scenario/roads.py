"""The roads that a group's keys describe, and the ways that its users take in the run."""

from dataclasses import replace

import numpy as np

from lte_sim.arrays import Complexes
from lte_sim.files.track import Track
from lte_sim.propagation.routes import Road
from lte_sim.scenario.schema.users import Users

_SAMPLE_M, _MOST_SAMPLES = 1.0, 20_000


def group_roads(group: Users) -> list[Road]:
    """One for each user of a group with `road_m` or `position_m`, and none for any other."""
    speed_mps = group.ground_speed_mps
    if group.road_m:
        road = Road.through([complex(*point) for point in group.road_m], speed_mps)
        return [replace(road, lead_m=place * group.spacing_m) for place in range(group.count)]
    if group.position_m:
        road = Road.straight_on(complex(*group.position_m), group.heading_deg, speed_mps)
        return [road] * group.count
    return []


def group_ways(group: Users, tracks: list[Track], duration_s: float) -> list[Complexes]:
    """Places along the driven part of the road, or else along each stay of each track."""
    end_s = min(duration_s, group.leave_s or duration_s)
    if roads := group_roads(group):
        road, driven_m = roads[0], group.ground_speed_mps * end_s
        first_m = min(road.speed_mps * group.join_s, driven_m)
        span_m = min(roads[-1].lead_m + driven_m - first_m, road.marks_m[-1])
        samples = min(int(span_m / _SAMPLE_M) + 2, _MOST_SAMPLES)
        return [road.at(first_m + np.linspace(0, span_m, samples))[0]]
    stays = [(track, stay_s) for track in tracks for stay_s in track.stays_s(group.join_s, end_s)]
    samples = _MOST_SAMPLES // max(len(stays), 1) + 2
    return [track.places(np.linspace(*stay_s, samples)) for track, stay_s in stays]
