"""What a scenario asks of a file, and how to ask in the scenario's own words."""

import json
from collections.abc import Mapping
from typing import NamedTuple

TIMES = ("time", "time_s", "time_ms")
# For each kind of table, the sets of columns that can give its values. It needs one set.
VALUES: dict[str, tuple[tuple[str, ...], ...]] = {
    "snr": (("snr_db",), ("snr_linear",)),
    "packet": (("size_bytes",),),
    "track": (("x_m", "y_m"), ("latitude", "longitude")),
}
Origin = tuple[float, float] | None  # Latitude and longitude.


class Usage(NamedTuple):
    """How many users follow a file, and when. A `leave_s` of infinity is never."""

    users: int
    join_s: float
    leave_s: float
    duration_s: float


class Request(NamedTuple):
    """Which columns and rows to read, and where a track's (0, 0) is. It can key a cache."""

    kind: str
    columns: tuple[tuple[str, str | int], ...] = ()
    filters: tuple[tuple[str, tuple[str, ...]], ...] = ()
    origin: Origin = None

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


def toml_value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
