"""What a heading says that its column holds."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from lte_sim.scenario.files.tables.units import in_own_unit

_TIME = r"(t|(elapsed|sim|unix|epoch|utc|gps|local)?_?(time(_?stamp)?)|elapsed|epoch)"
_SECONDS = rf"{_TIME}_(s|secs?|seconds)|seconds|frame_time_(relative|epoch)|timestep_time"
_CLOCK = rf"{_TIME}(_utc|_local)?|date_?time(_utc)?|date_and_time|utc|frame_time|ts|hhmmss"
_SNR = r"((dl|rs|ss|lte|nr|avg|mean)_?){0,2}si?nr"
_SIZE = r"(packet|pkt|frame)?_?(size|length|len)"
_SPEED = r"(gps_?|vehicle_?|ground_?)?(speed|velocity)"
_ANTENNA = r"((ant(enna)?|sector|cell|mast|tower|site)_?)?"
_POWER = r"((tx|transmit|max|cell|sector)_?){0,2}(power|pwr)"
_DEG = r"(_?deg(rees)?)?"
_AZIMUTH = rf"{_ANTENNA}(az|azi|azimuth?|bearing){_DEG}"
_DIRECTION = r".*(azim|bearing|direction|orientation|heading).*|dir"
_TILT = r"(.*_)?(({0})_?(d|down|ant|antenna)?_?tilt|(down)?tilt_?({0})|({0})_?dt)(_.*|deg)?"
ANY_TILT = ".*tilt.*|ret|[em]dt"
TILT_PARTS = _TILT.format("e|el|ele[ck][a-z]*|ret") + "|ret", _TILT.format("m|mec[a-z]*")


class Names(NamedTuple):
    """Patterns for a column's heading, from the surest to the least sure."""

    own: str  # The role's own name. It is matched without separators, and wins over the rest.
    stated: str  # Another name that gives the unit.
    bare: str = "$^"  # The quantity with no unit. The cells may settle it.
    related: str = "$^"  # Only ever suggested.


_NAMES = {
    "time": Names("$^", "$^", _CLOCK, r".*(time|date|clock|sec).*"),
    "time_s": Names("times|timesec", _SECONDS),
    "time_ms": Names("timems", rf"{_TIME}_?(ms|msec|millis|milliseconds)"),
    "frame": Names("frame", r"(frame|frm)_?(id|no|nr|num(ber)?|index|idx)?"),
    "snr_db": Names("si?nrdb", rf"{_SNR}_?db", _SNR, r".*(si?nr|cinr).*"),
    "snr_linear": Names("$^", rf"{_SNR}_?lin(ear)?"),
    "size_bytes": Names(
        "(size)?bytes", rf"{_SIZE}_?bytes?|frame_len", _SIZE, ".*(size|len|byte).*"
    ),
    "x_m": Names("xm", r"(vehicle_|pos(ition)?_?)?x(_m)?|east(ing)?(_m)?"),
    "y_m": Names("ym", r"(vehicle_|pos(ition)?_?)?y(_m)?|north(ing)?(_m)?"),
    "latitude": Names("latitude", rf"(gps_?)?lat(itude)?{_DEG}", related=".*lat.*"),
    "longitude": Names("longitude", rf"(gps_?)?(lng|lon(g|gitude)?){_DEG}", related=".*lon.*"),
    "speed_kph": Names("speedkph", rf"{_SPEED}_?(km?p?h|km_h)", _SPEED),
    "speed_mps": Names("speedmps", rf"{_SPEED}_?m[p_]?s"),
    "azimuth_deg": Names("azimuthdeg", _AZIMUTH, related=_DIRECTION),
    "height_m": Names("heightm", rf"{_ANTENNA}(height(_agl)?|agl)(_?m)?", related=".*h(eigh|g)t.*"),
    "power_dbm": Names("powerdbm", rf"{_POWER}_?dbm", _POWER, r".*(power|pwr).*"),
    "downtilt_deg": Names("downtiltdeg", rf"{_ANTENNA}(down_?)?tilt{_DEG}", related=ANY_TILT),
    "site": Names("site|siteid", r"(site|mast|tower|station|enb|enodeb)_?(id|name|no|code)?"),
    "user": Names("user|userid|ue|ueid", "$^"),
}
_ANY_NAME = re.compile("|".join(pattern for names in _NAMES.values() for pattern in names))
# A CONVERTED name would be STATED, were it not for its unit, as in x (ft).
OWN, STATED, BARE, CONVERTED, RELATED = range(5)
_CONVERTIBLE = ("time_s", "size_bytes", "x_m", "y_m", "speed_kph", "height_m", "power_dbm")
# Headings that look like a role's and hold something else, and what they hold.
_STEPS = (
    r".*(to_?next|since_?(last|prev)|between|delta|diff|inter_?(arrival|packet|frame)).*"
    r"|(.*_)?(iat|gaps?|interval|duration|delay|latency)(_.*)?"
)
_COUNTED = "fra?me?|step|tick|index|idx|sample|ima?ge?|seq|bild|^f"
COUNTER = rf"[ikn]|.*({_COUNTED})s?_?(id|n[oru].*|count.*)?"
_LOOKALIKES = (
    ("time.*", _STEPS, "the time between rows, and not the time of each; add those up"),
    ("time.*", COUNTER, "a count of frames; give a track their rate, as in frames_per_s = 25"),
    ("power_dbm", r"(.*_)?ei?rp(_.*)?", "a radiated power, with the antenna's gain in it already"),
    ("height_m", r".*(altitude|elevation|am?sl).*", "a height above the sea, and not the ground"),
    ("l.*itude", r".*(south|west).*|.*_[sw]", "degrees south or west, which need a minus, S or W"),
)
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

# Headings that tell apart cells which do not interfere with each other.
_CARRIERS = (
    r"((dl|lte)_?)?([eun]r?_?)?arfcn(_?dl)?|((dl|lte)_?)?(carrier|channel|band|freq(uency)?)"
    r"(_?(dl|band|no|number|[mg]hz))*",
    r"tech(nology)?|radio|rat|system|generation|operator(_?name)?|mnc|net|plmn",
    r"(?!.*(width|bw|backhaul|broadband|power|count)).*(fr[eé][ckq]|arfcn|[kmg]hz|te[ck]h?nolog"
    r"|(band|carrier|channel)(?![so])|op[eé]ra[dt](or|eur)|betreiber|licen[cs]e(e|_?holder)|provider"
    r"|plmn|mnc).*|(mno|net(z|work)|layer|company)_?(id|name|code|type)?",
)
# Headings that say what a row is: which cell, or whether a vehicle or a pedestrian.
CLUES = {
    "sites": r"(\w*cell|sector)_?(id\w*|no|number|name)?|(\w+_)?([elnp]?cid?|e?cgi)",
    "track": r"vehicle_edge|.*(type|class|tag)",
}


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
    converted = [
        (role, CONVERTED)
        for role in (_CONVERTIBLE if heading[:1].isalpha() else ())
        if (name := in_own_unit(heading[:100], role)) and (role, STATED) in _name_meanings(name)
    ]
    return _name_meanings(plain(heading)).union(converted)


def lookalike(heading: str, role: str) -> str | None:
    """What a column seems to hold, if that only looks like this role."""
    own = [rule for roles, *rule in _LOOKALIKES if re.fullmatch(roles, role)]
    return next((held for pattern, held in own if matching([heading], pattern)), None)


def matching(headings: Sequence[str], pattern: str) -> list[int]:
    return [i for i, text in enumerate(headings) if re.fullmatch(pattern, plain(text)[:100])]


def _name_meanings(name: str) -> frozenset[tuple[str, int]]:
    if not (_ANY_NAME.fullmatch(name[:100]) or _ANY_NAME.fullmatch(name[:100].replace("_", ""))):
        return frozenset()  # Most cells that are asked about are data.
    return frozenset(
        (role, sureness)
        for role, patterns in _NAMES.items()
        for sureness, pattern in zip((OWN, STATED, BARE, RELATED), patterns, strict=True)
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
        if role in roles and not lookalike(heading, role)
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
    """The columns that may tell users apart, or a cell list's carriers, the likeliest first."""
    names = list(map(plain, headings))
    # Beside a cell's ID a node is its mast, and beside an IMSI an RNTI only marks handovers.
    misleading = []
    if "cellid" in names:
        misleading.append("node")
    if "imsi" in names:
        misleading.append("rnti")
    others = _USERS + (_FLOWS if flows else ())
    patterns = {"track": _VEHICLES, "sites": _CARRIERS}.get(kind, others)
    return [
        column
        for pattern in patterns
        for column, name in enumerate(names)
        if re.fullmatch(pattern, name) and name not in misleading
    ]


class KnownWriter(NamedTuple):
    """A program that is known by its headings, and whose units they leave out."""

    name: str
    marks: frozenset[str]
    roles: dict[str, str]


_WIRESHARK = {"time": "time_s", "length": "size_bytes"}
_SRSRAN = {"time": "time_ms", "dl_snr": "snr_db"}
_WRITERS = (
    KnownWriter("SUMO", frozenset({"timestep_time"}), {"vehicle_speed": "speed_mps"}),
    KnownWriter("Wireshark", frozenset({"no", "protocol"}), _WIRESHARK),
    KnownWriter("Wireshark", frozenset({"source", "destination", "info"}), _WIRESHARK),
    KnownWriter("srsRAN", frozenset({"cc", "earfcn", "dl_mcs"}), _SRSRAN),
)


def known_writer(headings: Sequence[str]) -> KnownWriter | None:
    names = set(map(plain, headings))
    return next((w for w in _WRITERS if names >= w.marks | w.roles.keys()), None)
