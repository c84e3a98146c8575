"""What a heading says that its column holds."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_TIME = r"(t|(elapsed|sim|unix|epoch|utc|gps|local)?_?(time(_?stamp)?)|elapsed|epoch)"
_SNR = r"((dl|rs|ss|lte|nr|avg|mean)_?){0,2}si?nr"
_SIZE = r"(packet|pkt|frame)?_?(size|length|len)"


class Names(NamedTuple):
    """Patterns for a column's heading, from the surest to the least sure."""

    own: str  # The role's own name. It is matched without separators, and wins over the rest.
    stated: str  # Another name that gives the unit.
    bare: str = "$^"  # The quantity with no unit. The cells may settle it.
    related: str = "$^"  # Only ever suggested.


_NAMES = {
    "time": Names(
        "$^",
        "$^",
        rf"{_TIME}(_utc|_local)?|date_?time(_utc)?|date_and_time|utc|frame_time|ts",
        r".*(time|date|clock|sec).*",
    ),
    "time_s": Names(
        "times|timesec",
        rf"{_TIME}_(s|secs?|seconds)|seconds|frame_time_(relative|epoch)|timestep_time",
    ),
    "time_ms": Names("timems", rf"{_TIME}_?(ms|msec|millis|milliseconds)"),
    "snr_db": Names("si?nrdb", rf"{_SNR}_?db", _SNR, r".*(si?nr|cinr).*"),
    "snr_linear": Names("$^", rf"{_SNR}_?lin(ear)?"),
    "size_bytes": Names(
        "(size)?bytes", rf"{_SIZE}_?bytes?|frame_len", _SIZE, r".*(size|len|byte).*"
    ),
    "x_m": Names("xm", r"(vehicle_|pos(ition)?_?)?x(_m)?|east(ing)?(_m)?"),
    "y_m": Names("ym", r"(vehicle_|pos(ition)?_?)?y(_m)?|north(ing)?(_m)?"),
    "latitude": Names("latitude", r"(gps_?)?lat(itude)?(_deg(rees)?)?", related=".*lat.*"),
    "longitude": Names(
        "longitude", r"(gps_?)?(lng|lon(g|gitude)?)(_deg(rees)?)?", related=".*lon.*"
    ),
    "user": Names("user|userid|ue|ueid", "$^"),
}
_ANY_NAME = re.compile("|".join(pattern for names in _NAMES.values() for pattern in names))
OWN, STATED, BARE, RELATED = range(4)
# Headings that may name a user, the likeliest first, and those that may tell its flows apart.
_USERS = (
    r"imsi|imei|supi",
    r"(user|ue|device|phone|node|veh(icle)?|car|client|terminal|trip|track)"
    r"_?(id|name|no|number|index|idx)?",
    r"(c_?)?rnti",
)
_VEHICLES = (*_USERS[:2], r"id|name")  # In other tables, an id is mostly a row's number.
_FLOWS = (
    r"destination|(ip_|ipv6_)?dst(_ip)?",
    r"direction|dl_ul|operator_?(name)?|(cc|flow|run)(_?id)?|component_?carrier_?id",
)


def _rejoined(signs: re.Match[str]) -> str:
    try:
        return signs[0].encode("cp1252").decode()
    except UnicodeError:
        return signs[0]


def folded(text: str) -> str:
    """Names that look alike are equal, whatever their case, spaces or form of accents."""
    # One stray byte has a UTF-8 file read as Windows-1252, which spells each accent in two signs.
    text = re.sub(r"[\u00c2-\u00df][^\0-\x7f]", _rejoined, text)
    visible = text.replace("\u200b", "").replace("\ufeff", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


@lru_cache(maxsize=4096)
def plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", folded(heading)).strip("_")


@lru_cache(maxsize=4096)
def _meanings(heading: str) -> frozenset[tuple[str, int]]:
    name = plain(heading)
    if not (_ANY_NAME.fullmatch(name[:100]) or _ANY_NAME.fullmatch(name[:100].replace("_", ""))):
        return frozenset()  # Most cells that are asked about are data.
    return frozenset(
        (role, sureness)
        for role, patterns in _NAMES.items()
        for sureness, pattern in enumerate(patterns)
        if 0 < len(name) < 100
        and re.fullmatch(pattern, name.replace("_", "") if sureness == OWN else name)
    )


class Match(NamedTuple):
    role: str
    column: int
    sureness: int  # From OWN, the surest, to RELATED.


def best_matches(headings: Sequence[str], roles: Sequence[str]) -> list[Match]:
    """The columns that are likeliest to have one of these roles."""
    found = [
        Match(role, column, sureness)
        for column, heading in enumerate(headings)
        for role, sureness in sorted(_meanings(heading))
        if role in roles
    ]
    best = min((match.sureness for match in found), default=OWN)
    return [match for match in found if match.sureness == best]


def named_columns(headings: Sequence[str], name: str) -> list[int]:
    """The columns with this heading: as it is written, or failing that in another spelling."""
    for form in (str.strip, folded, plain):
        if found := [i for i, text in enumerate(headings) if text and form(text) == form(name)]:
            return found if form(name) else []
    return []


def identifiers(headings: Sequence[str], kind: str, flows: bool = False) -> list[int]:
    """The columns that may tell users apart in this kind of table, the likeliest first."""
    names = list(map(plain, headings))
    # Beside a cell's ID a node is its mast, and beside an IMSI an RNTI only marks handovers.
    misleading = ["node"] * ("cellid" in names) + ["rnti"] * ("imsi" in names)
    patterns = _VEHICLES if kind == "track" else _USERS + (_FLOWS if flows else ())
    return [
        column
        for pattern in patterns
        for column, name in enumerate(names)
        if re.fullmatch(pattern, name) and name not in misleading
    ]


class Writer(NamedTuple):
    """A program that is known by its headings, and whose units they leave out."""

    name: str
    marks: frozenset[str]
    roles: dict[str, str]


_WIRESHARK = {"time": "time_s", "length": "size_bytes"}
_WRITERS = (
    Writer("Wireshark", frozenset({"no", "protocol"}), _WIRESHARK),
    Writer("Wireshark", frozenset({"source", "destination", "info"}), _WIRESHARK),
    Writer(
        "srsRAN", frozenset({"cc", "earfcn", "dl_mcs"}), {"time": "time_ms", "dl_snr": "snr_db"}
    ),
)


def known_writer(headings: Sequence[str]) -> Writer | None:
    names = set(map(plain, headings))
    return next((w for w in _WRITERS if names >= w.marks | w.roles.keys()), None)
