"""The keys of [[users]]."""

from typing import Annotated, Any

from lte_sim.phy.standards.profiles import Profile, named_profile, profile_names
from lte_sim.scenario import validators
from lte_sim.scenario.files.request import SPEEDS
from lte_sim.scenario.schema.columns import Columns, Filter, columns, origin, row_filter
from lte_sim.scenario.schema.table import MAX_DURATION_S, Table
from lte_sim.scenario.validators import choice, flag, number, text, whole
from lte_sim.support.limits import HIGHEST_SNR_DB, LOWEST_SNR_DB, MAX_USERS
from lte_sim.traffic.models import TRAFFIC_MODELS, Demand
from lte_sim.traffic.rlc import RLC_MODES

SNR_SOURCES = ("snr_db", "snr_file", "position_m", "road_m", "random_drop", "track_file")
# Keys whose default lapses, and which cannot be given, once one of some others is.
REPLACED_BY = {
    "snr_db": SNR_SOURCES[1:],
    "speed_kph": ("track_file",),
    "profile": ("channel_file",),
}
# Keys whose default depends on the rest of the scenario; see `Users.in_setting`.
SETTING_DEFAULTS = "rlc", "drives"


class Users(Table):
    count: Annotated[int, whole(1, MAX_USERS)] = 1
    speed_kph: Annotated[float, number(0, 1500, "km/h")] = 120.0
    profile: Annotated[Any, validators.profile(profile_names())] = "VehA"
    delay_spread_ns: Annotated[float, number(1, 10_000, "ns")] = 300.0
    k_factor_db: Annotated[float | str | None, validators.k_factor()] = None
    channel_file: Annotated[str | None, text()] = None
    weight: Annotated[float, number(1e-6, 1e6)] = 1.0
    priority: Annotated[float, number(0.001, 1000)] = 1.0
    min_rate_kbps: Annotated[float | None, number(0.001, 1e6, "kbit/s")] = None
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

    traffic: Annotated[str, choice(TRAFFIC_MODELS)] = "full-buffer"
    rate_kbps: Annotated[float | None, number(0.001, 1e6, "kbit/s")] = None
    packet_bytes: Annotated[int, whole(1, 10**6)] = 1500
    files_per_s: Annotated[float, number(0.001, 10_000)] = 0.5
    file_bytes: Annotated[int, whole(1, 10**9)] = 500_000
    packet_file: Annotated[str | None, text()] = None
    packet_columns: Annotated[Columns | None, columns("packet")] = None
    packet_filter: Annotated[Filter | None, row_filter()] = None
    deadline_ms: Annotated[float | None, number(1, 1e6, "ms")] = None
    reliability: Annotated[float, number(0, 1)] = 0.99
    rlc: Annotated[str, choice(RLC_MODES)] = "none"
    queue_bytes: Annotated[int, whole(1, 10**10)] = 10_000_000

    def in_setting(self, has_blocks: bool, is_network: bool) -> "Users":
        """With the defaults that depend on the link and the cell.

        A file is of no use with a piece missing. A lone cell has no handover for those who drive.
        """
        defaults: dict[str, Any] = {}
        if self.traffic == "ftp" and has_blocks:
            defaults["rlc"] = "acknowledged"
        if self.random_drop and not is_network:
            defaults["drives"] = False
        unset = {key: value for key, value in defaults.items() if key not in self.model_fields_set}
        return self.model_copy(update=unset) if unset else self

    @property
    def placed(self) -> bool:
        """Whether the link budget gives the mean SINR."""
        return bool(self.position_m or self.road_m or self.random_drop or self.track_file)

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

    @property
    def demand(self) -> Demand:
        return TRAFFIC_MODELS[self.traffic].demand(self)

    def stay_s(self, duration_s: float) -> float:
        """The longest that one of them is in the cell, in a run of this length."""
        return max(min(self.leave_s or duration_s, duration_s) - self.join_s, 0.0)

    @property
    def deadline_s(self) -> float | None:
        if self.deadline_ms is None:
            return 0.05 if self.traffic == "voip" else None
        return self.deadline_ms / 1000
