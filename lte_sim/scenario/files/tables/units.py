"""The unit that a heading states. A column is converted from it, or else refused."""

import math
import re
from typing import NamedTuple

import numpy as np

from lte_sim.scenario.files.request import DEGREES, TILTS
from lte_sim.support.arrays import Floats


def _spelled(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


_SECONDS = _spelled(
    {
        "s sec secs second seconds": 1,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec micros microseconds": 1e-6,
        "ns nsec nanos nanoseconds": 1e-9,
        "min minutes": 60,
        "h hours": 3600,
        "days": 86_400,
    }
)
_METRES = _spelled(
    {
        "m metres meters": 1,
        "km": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "ft feet foot": 0.3048,
        "yd yards": 0.9144,
        "mi miles": 1609.344,
    }
)
_BYTES = _spelled({"byte bytes octets": 1, "bit bits": 1 / 8, "kbit kbits": 125, "kib": 1024})
_KPH = _spelled({"kph kmh kmph": 1, "mps ms": 3.6, "mph": 1.609344, "kn kt knots": 1.852})
_DEGREES = _spelled({"deg degree degrees": 1, "rad radians": 180 / math.pi, "gon": 0.9})
_MILLIWATTS = _spelled({"dbm mw": 1, "dbw w watt watts": 1e3, "kw": 1e6})
# No column may be in these. A kB may be 1,000 or 1,024 bytes, and a kb 1,000 bits.
_OTHERS = {"kb", "mb", "kbytes", "mbit", "bps", "kbps", "mbps", "dbi", "hz", "px", "pixels", "fps"}
_ALSO_WORDS = {"s", "m", "h", "w", "min", "mi", "us", "ms", "second", "kn", "kt", "bit", "lin"}


class Quantity(NamedTuple):
    sizes: dict[str, float]  # Of each unit that can measure it.
    own_unit: str


QUANTITIES = {
    "time_s": Quantity(_SECONDS, "s"),
    "time_ms": Quantity(_SECONDS, "ms"),
    "snr_db": Quantity({"db": 1}, "db"),
    "snr_linear": Quantity({"linear": 1, "lin": 1}, "linear"),
    "size_bytes": Quantity(_BYTES, "bytes"),
    "speed_kph": Quantity(_KPH, "kph"),
    "speed_mps": Quantity(_KPH, "mps"),
    "power_dbm": Quantity(_MILLIWATTS, "dbm"),
    **dict.fromkeys(("x_m", "y_m", "height_m"), Quantity(_METRES, "m")),
    **dict.fromkeys((*DEGREES, "azimuth_deg", *TILTS), Quantity(_DEGREES, "deg")),
}
_KNOWN = _OTHERS.union(*(quantity.sizes for quantity in QUANTITIES.values()))
_RATES = {"km": "kph", "m": "mps", "ft": "fps"}


def _words(heading: str) -> list[str]:
    """In lower case. A rate such as km/h becomes one word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold()
    rate = r"(?<![a-z])(km(?=.{1,5}h)|m|ft|[km]?(?:bits?|bytes?|b))[/_ ](?:per.)?(?:s|sec|hr?)\b"
    text = re.sub(rate, lambda found: _RATES.get(found[1], "bps"), text)
    return re.findall(r"[^\W_]+", text)


def is_unit(text: str) -> bool:
    words = _words(text[:20])
    return len(words) == 1 and words[0] in _KNOWN


def stated_unit(heading: str, role: str) -> str | None:
    """The unit in a heading, which need not be one that the role can have."""
    words = _words(heading) or [""]
    sizes = QUANTITIES[role].sizes
    for inside in re.findall(r"[(\[]([^()\[\]]+)[)\]]", heading):
        if is_unit(inside):
            return _words(inside)[0]
        if (first := inside.partition(" ")[0]) in sizes:  # Such as ms since the start.
            return str(first)
        if (scaled := re.fullmatch(r"[x*]? ?\d[-\d.,/e^]* ?(\D+)", inside)) and is_unit(scaled[1]):
            return str(inside)  # Such as 0.1 dB.
    if words[-1] in sizes or words[-1] in _KNOWN - _ALSO_WORDS:
        return words[-1]
    return next((word for word in words if word in sizes and word not in _ALSO_WORDS), None)


def in_own_unit(heading: str, role: str) -> str | None:
    """The heading with the role's own unit in place of its last word, if that is another unit."""
    *stem, unit = _words(heading) or [""]
    sizes, own_unit = QUANTITIES[role]
    return "_".join([*stem, own_unit]) if unit in sizes else None


def is_own_unit(unit: str, role: str) -> bool:
    sizes, own_unit = QUANTITIES[role]
    return unit != "mw" and sizes.get(unit) == sizes[own_unit]


def converted(values: Floats, unit: str, role: str) -> Floats:
    sizes, own_unit = QUANTITIES[role]
    if role != "power_dbm":
        return values * (sizes[unit] / sizes[own_unit])
    with np.errstate(divide="ignore", invalid="ignore"):
        level_db = values if unit.startswith("db") else 10 * np.log10(np.maximum(values, 0))
    return level_db + 10 * math.log10(sizes[unit])
