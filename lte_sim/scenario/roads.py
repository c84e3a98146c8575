"""The road that a group's keys describe."""

from dataclasses import replace

from lte_sim.radio.propagation.routes import Road
from lte_sim.scenario.schema.users import Users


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
