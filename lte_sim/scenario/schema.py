"""Every scenario key, with its type, range and default. docs/scenarios.md says what they mean."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from lte_sim.allocation.response import METHODS
from lte_sim.channel.pathloss import MODELS
from lte_sim.scenario import values
from lte_sim.scenario.values import choice, choice_or_plugin, flag, number, text, whole
from lte_sim.scheduling.allocators import ALLOCATORS
from lte_sim.scheduling.rate_control import RATE_CONTROLS
from lte_sim.scheduling.weights import WEIGHT_RULES
from lte_sim.standards.layout import ANTENNAS, Antenna
from lte_sim.standards.numerology import PAPER, Numerology, lte, lte_bandwidths
from lte_sim.standards.profiles import Profile, named_profile, profile_names

MAX_USERS, MAX_DURATION_S, MAX_RUNS = 1000, 3600, 100_000
LOWEST_SNR_DB, HIGHEST_SNR_DB = -60, 130
TRAFFIC = ("full-buffer", "constant", "ftp", "voip", "trace", "none")
SNR_SOURCES = ("snr_db", "snr_file", "position_m", "road_m", "random_drop")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Carrier(Table):
    numerology: Annotated[str, choice(["paper", "lte"])] = "paper"
    bandwidth_mhz: Annotated[float | None, values.among(lte_bandwidths())] = None
    resource_blocks: Annotated[int | None, whole(1, 100)] = None
    frequency_ghz: Annotated[float, number(0.1, 100, "GHz")] = 2.6

    @property
    def grid(self) -> Numerology:
        if self.numerology == "paper":
            return PAPER
        return lte(self.bandwidth_mhz or 10.0, self.resource_blocks)


class Csi(Table):
    pilot_spacing_symbols: Annotated[int, whole(1, 1000)] = 7
    predictor_order: Annotated[int, whole(1, 32)] = 4
    feedback_delay_ms: Annotated[float, number(0, 100, "ms")] = 0.0
    pilot_snr_offset_db: Annotated[float, number(-60, 100, "dB")] = 0.0


class Link(Table):
    model: Annotated[str, choice(["capacity", "discrete", "transport-block"])] = "capacity"
    cqi_mapping: Annotated[str | tuple[float, ...], values.cqi_mapping()] = "bler"


class Log(Table):
    interval_ms: Annotated[float, number(0, 1000 * MAX_DURATION_S, "ms")] = 1.0
    trace: Annotated[bool, flag()] = False
    trace_duration_ms: Annotated[float | None, number(0.1, 1000 * MAX_DURATION_S, "ms")] = None


class Cell(Table):
    path_loss: Annotated[str, choice(MODELS)] = "UMa"
    line_of_sight: Annotated[str, choice(["random", "always", "never"])] = "random"
    shadowing_db: Annotated[float | None, number(0, 20, "dB")] = None
    penetration_loss_db: Annotated[float, number(0, 60, "dB")] = 0.0
    power_dbm: Annotated[float, number(-10, 70, "dBm")] = 46.0
    noise_figure_db: Annotated[float, number(0, 30, "dB")] = 9.0
    antenna: Annotated[str | None, choice(ANTENNAS)] = None
    antenna_gain_dbi: Annotated[float | None, number(-10, 40, "dBi")] = None
    downtilt_deg: Annotated[float | None, number(-30, 60, "degrees")] = None
    mast_height_m: Annotated[float | None, number(1.5, 200, "m")] = None
    sites: Annotated[int, whole(1, 19)] = 1
    site_distance_m: Annotated[float, number(20, 2e6, "m")] = 500.0
    load: Annotated[float, number(0, 1)] = 1.0

    @property
    def pattern(self) -> Antenna:
        antenna = ANTENNAS[self.antenna or ("sector" if self.sites > 1 else "omni")]
        if self.antenna_gain_dbi is not None:
            antenna = antenna._replace(gain_dbi=self.antenna_gain_dbi)
        if self.downtilt_deg is not None:
            antenna = antenna._replace(downtilt_deg=self.downtilt_deg)
        return antenna


class Users(Table):
    count: Annotated[int, whole(1, MAX_USERS)] = 1
    speed_kph: Annotated[float, number(0, 1500, "km/h")] = 120.0
    profile: Annotated[Any, values.profile(profile_names())] = "VehA"
    delay_spread_ns: Annotated[float, number(1, 10_000, "ns")] = 300.0
    weight: Annotated[float, number(1e-6, 1e6)] = 1.0
    join_s: Annotated[float, number(0, MAX_DURATION_S, "s")] = 0.0
    leave_s: Annotated[float | None, number(0, MAX_DURATION_S, "s")] = None

    snr_db: Annotated[float, number(LOWEST_SNR_DB, HIGHEST_SNR_DB, "dB")] = 10.0
    snr_file: Annotated[str | None, text()] = None
    position_m: Annotated[tuple[float, float] | None, values.point()] = None
    heading_deg: Annotated[float, number(-360, 360, "degrees")] = 0.0
    road_m: Annotated[tuple[tuple[float, float], ...] | None, values.segment()] = None
    spacing_m: Annotated[float, number(0, 1e5, "m")] = 50.0
    random_drop: Annotated[bool, flag()] = False
    height_m: Annotated[float, number(1.1, 22.5, "m")] = 1.5
    indoor_share: Annotated[float, number(0, 1)] = 0.0

    traffic: Annotated[str, choice(TRAFFIC)] = "full-buffer"
    rate_kbps: Annotated[float | None, number(0.001, 1e6, "kbit/s")] = None
    packet_bytes: Annotated[int, whole(1, 10**6)] = 1500
    files_per_s: Annotated[float, number(0.001, 10_000)] = 0.5
    file_bytes: Annotated[int, whole(1, 10**9)] = 500_000
    packet_file: Annotated[str | None, text()] = None
    deadline_ms: Annotated[float | None, number(1, 1e6, "ms")] = None
    queue_bytes: Annotated[int, whole(1, 10**10)] = 10_000_000

    @property
    def placed(self) -> bool:
        """Whether the link budget gives the mean SINR."""
        return bool(self.position_m or self.road_m or self.random_drop)

    @property
    def taps(self) -> Profile:
        if isinstance(self.profile, dict):
            return Profile.from_taps(**self.profile)
        return named_profile(self.profile, self.delay_spread_ns)

    @property
    def deadline_s(self) -> float | None:
        if self.deadline_ms is None:
            return 0.05 if self.traffic == "voip" else None
        return self.deadline_ms / 1000


class Policy(Table):
    name: Annotated[str, text()]
    allocator: Annotated[Any, choice_or_plugin(ALLOCATORS)] = "dual"
    weights: Annotated[Any, choice_or_plugin(WEIGHT_RULES)] = "proportional-fair"
    csi: Annotated[str, choice(["predicted", "stale", "perfect"])] = "predicted"
    rate_control: Annotated[str, choice(RATE_CONTROLS)] = "expected"
    window_ms: Annotated[float, number(1, 1e6, "ms")] = 100.0
    method: Annotated[str, choice(METHODS)] = "table"
    alpha: Annotated[float, number(0, 20)] = 2.0
    target_error_rate: Annotated[float, number(0.001, 0.9)] = 0.1
    max_error_rate: Annotated[float | None, number(0.01, 0.9)] = None


class Settings(Table):
    """A scenario at one point of its sweep."""

    duration_s: Annotated[float, number(1e-5, MAX_DURATION_S, "s")] = 1.0
    warmup_s: Annotated[float, number(0, MAX_DURATION_S, "s")] = 0.0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    replications: Annotated[int, whole(1, MAX_RUNS)] = 1
    baseline: Annotated[str | None, text()] = None
    processes: Annotated[tuple[Any, ...], values.plugins()] = ()
    carrier: Carrier = Carrier()
    csi: Csi = Csi()
    link: Link = Link()
    log: Log = Log()
    cell: Cell = Cell()
    users: list[Users] = Field(min_length=1, max_length=MAX_USERS)
    policies: list[Policy] = Field(min_length=1, max_length=1000)

    @property
    def members(self) -> list[tuple[Users, int]]:
        """Each user's group, and its place in that group."""
        return [(group, place) for group in self.users for place in range(group.count)]

    @property
    def features(self) -> frozenset[str]:
        """The optional groups of log columns that have something to say."""
        has = {
            "rates": self.link.model != "capacity",
            "harq": self.link.model == "transport-block",
            "places": any(group.placed for group in self.users),
            "queues": any(group.traffic != "full-buffer" for group in self.users),
            "deadlines": any(group.deadline_s for group in self.users),
            "files": any(group.traffic == "ftp" for group in self.users),
        }
        return frozenset(name for name in has if has[name])


TABLES: dict[str, type[Table]] = {
    "carrier": Carrier,
    "csi": Csi,
    "link": Link,
    "log": Log,
    "cell": Cell,
    "users": Users,
    "policies": Policy,
}
GROUPS = ("users", "policies")
