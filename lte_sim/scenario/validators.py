"""Validators for single values. Each refuses with a phrase that says what is allowed."""

import itertools
import json
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from pydantic import BaseModel, BeforeValidator

from lte_sim.support.wording import did_you_mean, show

_SYNONYMS = {
    "itu": "",
    "vehicular": "veh",
    "pedestrian": "ped",
    "extendedveha": "eva",
    "extendedpeda": "epa",
    "extendedtypicalurban": "etu",
}
Check = Callable[[Any], Any]


def refuse(value: Any, allowed: str, hint: str = "") -> NoReturn:
    raise ValueError(f"must be {allowed}, not {show(value)}{hint}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number_hint(value: Any) -> str:
    if isinstance(value, list):
        return " (to try each of several values, sweep the key)"
    looks_numeric = isinstance(value, str) and re.fullmatch(r"\s*-?\d+([.,]\d+)?\s*", value)
    return " (write a number without quotes, and with a decimal point)" if looks_numeric else ""


def _number(low: float, high: float, unit: str = "") -> Check:
    def check(value: Any) -> float:
        if not (_is_number(value) and low <= value <= high):
            refuse(value, f"a number from {low:g} to {high:g} {unit}".strip(), _number_hint(value))
        return float(value)

    return check


def number(low: float, high: float, unit: str = "") -> BeforeValidator:
    return _optional(_number(low, high, unit))


def whole(low: int, high: int) -> BeforeValidator:
    def check(value: Any) -> int:
        if not (_is_number(value) and low <= value <= high and value == int(value)):
            refuse(value, f"a whole number from {low} to {high}", _number_hint(value))
        return int(value)

    return _optional(check)


def among(allowed: Iterable[float]) -> BeforeValidator:
    values = list(allowed)

    def check(value: Any) -> float:
        if not (_is_number(value) and value in values):
            refuse(value, "one of " + ", ".join(f"{v:g}" for v in values), _number_hint(value))
        return float(value)

    return _optional(check)


def tdd_pattern() -> BeforeValidator:
    def check(value: Any) -> str:
        letters = value.upper() if isinstance(value, str) else ""
        if not (re.fullmatch("[DSU]{2,20}", letters) and "U" in letters and letters.strip("U")):
            allowed = (
                'up to 20 of the letters D, S and U, with uplink and downlink, such as "DDDSU"'
            )
            refuse(value, allowed, " (for FDD, leave it out)")
        return letters

    return _optional(check)


def flag() -> BeforeValidator:
    return _optional(lambda v: v if isinstance(v, bool) else refuse(v, "true or false"))


def text() -> BeforeValidator:
    def check(value: Any) -> str:
        valid = isinstance(value, str) and value.strip() and len(value) <= 500
        if not valid or any(unicodedata.category(c) in ("Cc", "Cs") for c in value):
            refuse(value, "one line of text, of 1 to 500 characters")
        return value

    return _optional(check)


def _plain(name: str) -> str:
    name = re.sub(r"[\W_]", "", name.lower())
    for long, short in _SYNONYMS.items():
        name = name.replace(long, short)
    return name


def _choice(names: Iterable[str], alternative: str = "") -> Check:
    spellings = {_plain(name): name for name in names}

    def check(value: Any) -> str:
        if isinstance(value, str) and _plain(value) in spellings:
            return spellings[_plain(value)]
        near = did_you_mean(value, spellings.values()) if isinstance(value, str) else None
        allowed = "one of " + ", ".join(spellings.values()) + alternative
        refuse(value, allowed, f"; did you mean {near!r}?" if near else "")

    return check


def choice(names: Iterable[str]) -> BeforeValidator:
    """One of the names, in any letter case and with any separators."""
    return _optional(_choice(names))


def _is_plugin(value: Any) -> bool:
    return callable(value) or (isinstance(value, str) and bool(re.fullmatch(r".+\.py:\w+", value)))


def choice_or_plugin(names: Iterable[str]) -> BeforeValidator:
    built_in = _choice(names, ', or "file.py:Name"')
    return BeforeValidator(lambda value: value if _is_plugin(value) else built_in(value))


def keys_or_plugin(table: type[BaseModel]) -> BeforeValidator:
    """A table keeps only the keys that it was given, so that it can be laid over another."""

    def check(value: Any) -> Any:
        if isinstance(value, dict):
            return table.model_validate(value).model_dump(exclude_unset=True) or None
        return value if _is_plugin(value) else refuse(value, 'a table of keys, or "file.py:Name"')

    return _optional(check)


def keywords() -> BeforeValidator:
    """Keyword arguments, with values that a manifest can hold."""

    def check(value: Any) -> dict[str, Any] | None:
        if not (isinstance(value, dict) and all(map(str.isidentifier, value))):
            refuse(value, "a table of Python names, such as { margin_db = 1.5 }")
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            refuse(value, "a table of finite numbers, text, true or false, and lists of those")
        return value or None

    return _optional(check)


def plugins() -> BeforeValidator:
    def check(value: Any) -> tuple[Any, ...]:
        if not (isinstance(value, list | tuple) and all(map(_is_plugin, value))):
            refuse(value, 'a list of "file.py:Name"')
        return tuple(value)

    return _optional(check)


def _numbers(value: Any, sizes: range, low: float, high: float, allowed: str) -> tuple[float, ...]:
    valid = isinstance(value, list | tuple) and len(value) in sizes
    if not (valid and all(_is_number(item) and low <= item <= high for item in value)):
        refuse(value, f"{allowed}, each from {low:g} to {high:g}")
    return tuple(map(float, value))


def _point(value: Any) -> tuple[float, ...]:
    return _numbers(value, range(2, 3), -1e7, 1e7, "[x, y] in metres")


def point() -> BeforeValidator:
    return _optional(_point)


def row() -> BeforeValidator:
    allowed = "a place in metres for each of 2 or 4 receive antennas"
    return _optional(lambda value: _numbers(value, range(2, 5, 2), -100, 100, allowed))


def road() -> BeforeValidator:
    def check(value: Any) -> tuple[tuple[float, ...], ...]:
        listed = isinstance(value, list | tuple) and 2 <= len(value) <= 10_000
        points = tuple(map(_point, value)) if listed and not any(map(_is_number, value)) else ()
        if not points or any(math.dist(a, b) < 1 for a, b in itertools.pairwise(points)):
            refuse(value, "[[x, y], [x, y], ...]: points at least 1 m apart")
        return points

    return _optional(check)


def k_factor() -> BeforeValidator:
    fixed = _number(-30, 60, "dB")
    named = _choice(["from-path-loss"], ", or a number in dB")
    return _optional(lambda value: named(value) if isinstance(value, str) else fixed(value))


def profile(names: Iterable[str]) -> BeforeValidator:
    own = "{delays_ns = [...], powers_db = [...]}"
    named = _choice(names, f", or {own}")

    def check(value: Any) -> str | dict[str, tuple[float, ...]]:
        if not isinstance(value, dict):
            return named(value)
        if set(value) != {"delays_ns", "powers_db"}:
            refuse(value, own)
        delays = _numbers(value["delays_ns"], range(1, 65), 0, 1e5, "1 to 64 delays in ns")
        sizes = range(len(delays), len(delays) + 1)
        powers = _numbers(value["powers_db"], sizes, -100, 100, "one power in dB for each delay")
        return {"delays_ns": delays, "powers_db": powers}

    return BeforeValidator(check)


def cqi_mapping() -> BeforeValidator:
    own = "15 rising thresholds in dB"
    named = _choice(["bler", "snr-gap"], f", or {own}")

    def check(value: Any) -> str | tuple[float, ...]:
        if not isinstance(value, list | tuple):
            return named(value)
        thresholds = _numbers(value, range(15, 16), -20, 40, own)
        if any(low >= high for low, high in itertools.pairwise(thresholds)):
            refuse(value, own)
        return thresholds

    return BeforeValidator(check)


def _optional(check: Check) -> BeforeValidator:
    """TOML has no null, but Python and JSON do. The field's own type decides if it may stand."""
    return BeforeValidator(lambda value: None if value is None else check(value))
