"""What a scenario asks of a file, and how to ask in the scenario's own words."""

import json
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

TIMES = ("time", "time_s", "time_ms")
SPEEDS = ("speed_kph", "speed_mps")
METRES, DEGREES = ("x_m", "y_m"), ("latitude", "longitude")
TILTS = ("downtilt_deg", "added_tilt_deg")  # Such as an electrical and a mechanical one.
Origin = tuple[float, float] | None  # Latitude and longitude.
toml_value = partial(json.dumps, ensure_ascii=False)


class Kind(NamedTuple):
    """The roles that columns can have in one kind of table."""

    values: tuple[tuple[str, ...], ...]  # Sets of columns. The table needs one whole set.
    extras: tuple[tuple[str, ...], ...] = ()  # Columns that it may lack, each in one of its roles.
    finds_extras: bool = True  # If not, they are read only when the scenario names them.
    times: tuple[str, ...] = TIMES
    owner: str = "user"  # The column that says whose a row is.

    @property
    def roles(self) -> list[str]:
        groups = self.times, *self.values, *self.extras, (self.owner,)
        return [role for group in groups for role in group]


KINDS = {
    "snr": Kind((("snr_db",), ("snr_linear",)), (SPEEDS,), finds_extras=False),
    "packet": Kind((("size_bytes",),)),
    "track": Kind((METRES, DEGREES), (SPEEDS,), times=(*TIMES, "frame")),
    "sites": Kind(
        values=(DEGREES, METRES),
        extras=(("azimuth_deg",), ("height_m",), ("power_dbm",), *zip(TILTS)),
        times=(),
        owner="site",
    ),
}


class Usage(NamedTuple):
    """How a group follows a file. The run starts at the file's `start_s`.

    The other times are the run's, and a `leave_s` of infinity is never.
    """

    users: int
    join_s: float
    leave_s: float
    duration_s: float
    start_s: float
    origin_m: tuple[float, float]  # Taken off a track's x and y.
    sets_speed: bool  # Whether the scenario chose the users' speed_kph.

    @property
    def run_s(self) -> tuple[float, float]:
        """The file's times at which the run starts and ends."""
        return self.start_s, self.start_s + self.duration_s

    @property
    def stay_s(self) -> tuple[float, float]:
        """The file's times between which the group is in the run."""
        return self.start_s + self.join_s, self.start_s + min(self.leave_s, self.duration_s)

    @property
    def run_text(self) -> str:
        start = f" from {self.start_s:.12g} s" if self.start_s else ""
        return f"the run of {self.duration_s:g} s{start}"


class FileRequest(NamedTuple):
    """Which columns and rows to read, and where a track's (0, 0) is. It can key a cache."""

    kind: str
    columns: tuple[tuple[str, str | int], ...] = ()
    filters: tuple[tuple[str, tuple[str, ...]], ...] = ()
    origin: Origin = None
    frames_per_s: float | None = None
    was_run: bool = False  # A stored folder rests on it, so what is now refused is still read.

    def columns_line(self, more: Mapping[str, str | int]) -> str:
        pairs = [f"{role} = {toml_value(column)}" for role, column in more.items()]
        return f"{self.kind}_columns = {{ {', '.join(pairs)} }}"

    def filter_line(self, heading: str | int, value: str) -> str:
        """The present filter, with one more condition."""
        filters = dict(self.filters) | {str(heading): (value,)}
        pairs = [
            f"{name if name.isascii() and name.isalnum() else toml_value(name)} = "
            + toml_value(wanted[0] if len(wanted) == 1 else wanted)
            for name, wanted in filters.items()
        ]
        return f"{self.kind}_filter = {{ {', '.join(pairs)} }}"
