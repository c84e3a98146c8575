"""The keys of [[users]]."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from lte_sim.phy.standards.profiles import Profile, named_profile, profile_names
from lte_sim.scenario import validators
from lte_sim.scenario.files.request import SPEEDS
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.columns import Columns, Filter, columns, origin, row_filter
from lte_sim.scenario.schema.flows import MOST_FLOWS, Flow, FlowKeys
from lte_sim.scenario.schema.table import MAX_DURATION_S
from lte_sim.scenario.validators import flag, number, text, whole
from lte_sim.support.limits import HIGHEST_SNR_DB, LOWEST_SNR_DB, MAX_USERS

SNR_SOURCES = ("snr_db", "snr_file", "position_m", "road_m", "random_drop", "track_file")
# Keys whose default lapses, and which cannot be given, once one of some others is.
REPLACED_BY = {
    "snr_db": SNR_SOURCES[1:],
    "speed_kph": ("track_file",),
    "profile": ("channel_file",),
}
# A flow's keys whose default depends on the rest of the scenario; see `FlowKeys.on_link`.
FLOW_DEFAULTS = "rlc", "reliability"


class Users(FlowKeys):
    count: Annotated[int, whole(1, MAX_USERS)] = 1
    per_cell: Annotated[int | None, whole(1, MAX_USERS)] = None
    speed_kph: Annotated[float, number(0, 1500, "km/h")] = 120.0
    profile: Annotated[Any, validators.profile(profile_names())] = "VehA"
    delay_spread_ns: Annotated[float, number(1, 10_000, "ns")] = 300.0
    k_factor_db: Annotated[float | str | None, validators.k_factor()] = None
    channel_file: Annotated[str | None, text()] = None
    weight: Annotated[float, number(1e-6, 1e6)] = 1.0
    join_s: Annotated[float, number(0, MAX_DURATION_S, "s")] = 0.0
    leave_s: Annotated[float | None, number(0, MAX_DURATION_S, "s")] = None
    start_s: Annotated[float, number(0, 1e10, "s")] = 0.0

    snr_db: Annotated[float, number(LOWEST_SNR_DB, HIGHEST_SNR_DB, "dB")] = 10.0
    snr_file: Annotated[str | None, text()] = None
    snr_columns: Annotated[Columns | None, columns("snr")] = None
    snr_filter: Annotated[Filter | None, row_filter()] = None
    position_m: Annotated[tuple[float, float] | None, validators.point()] = None
    heading_deg: Annotated[float, number(-360, 360, "degrees")] = 0.0
    road_m: Annotated[tuple[tuple[float, float], ...] | None, validators.road()] = None
    spacing_m: Annotated[float, number(0, 1e5, "m")] = 50.0
    random_drop: Annotated[bool, flag()] = False
    drives: Annotated[bool, flag()] = True
    track_file: Annotated[str | None, text()] = None
    track_columns: Annotated[Columns | None, columns("track")] = None
    track_filter: Annotated[Filter | None, row_filter()] = None
    frames_per_s: Annotated[float | None, number(0.001, 1e6)] = None
    track_origin: Annotated[tuple[float, float] | None, origin()] = None
    track_origin_m: Annotated[tuple[float, float], validators.point()] = (0.0, 0.0)
    height_m: Annotated[float, number(1.1, 22.5, "m")] = 1.5
    indoor_share: Annotated[float, number(0, 1)] = 0.0

    flows: Annotated[list[Flow] | None, Field(min_length=1, max_length=MOST_FLOWS)] = None

    def in_setting(self, has_blocks: bool, cell: Cell) -> "Users":
        """With the defaults that depend on the link and the cell.

        A lone cell has no handover for those who drive.
        """
        defaults: dict[str, Any] = {}
        if self.random_drop and not cell.is_network:
            defaults["drives"] = False
        if self.per_cell and not cell.is_unread:
            defaults["count"] = self.per_cell * cell.sectors
        group = self.with_defaults(defaults)
        if not self.flows:
            return group.on_link(has_blocks)
        return group.model_copy(update={"flows": [flow.on_link(has_blocks) for flow in self.flows]})

    @property
    def own_flows(self) -> Sequence[FlowKeys]:
        """A group that lists none has one, which is made from its own keys."""
        return self.flows or [self]

    def flow_places(self, place: str) -> dict[str, FlowKeys]:
        """Its flows by their dotted places, given its own, such as `users.0`."""
        if not self.flows:
            return {place: self}
        return {f"{place}.flows.{i}": flow for i, flow in enumerate(self.flows)}

    @property
    def placed(self) -> bool:
        """Whether the link budget gives the mean SINR."""
        return bool(self.position_m or self.road_m or self.random_drop or self.track_file)

    @property
    def has_recordings(self) -> bool:
        """Whether any file gives it something that changes in time."""
        files = self.snr_file, self.track_file, self.channel_file
        return any(files) or any(flow.packet_file for flow in self.own_flows)

    @property
    def has_recorded_speed(self) -> bool:
        """Whether a file gives the speed, and not `speed_kph`."""
        named = self.snr_file and not set(SPEEDS).isdisjoint(self.snr_columns or ())
        return bool(self.track_file or named)

    @property
    def ground_speed_mps(self) -> float:
        """The speed of a user on a road or a straight line."""
        return self.speed_kph / 3.6 * self.drives

    @property
    def taps(self) -> Profile:
        if isinstance(self.profile, dict):
            return Profile.from_taps(**self.profile)
        return named_profile(self.profile, self.delay_spread_ns)

    @property
    def taps_with_ray(self) -> Profile:
        """A ray that comes and goes with LOS is no part of the profile."""
        if self.k_factor_db is None or self.profile == "awgn":
            return self.taps
        if isinstance(self.k_factor_db, str):
            return self.taps.with_k_factor(0)
        return self.taps.with_k_factor(10 ** (self.k_factor_db / 10))

    def stay_s(self, duration_s: float) -> float:
        """The longest that one of them is in the cell, in a run of this length."""
        return max(min(self.leave_s or duration_s, duration_s) - self.join_s, 0.0)
