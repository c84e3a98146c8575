"""From clock times and dates, as text, to seconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.scenario.files.tables.column import fullmatch
from lte_sim.scenario.files.tables.time_formats import FORMATS, MONTH, ZONE_OFFSET
from lte_sim.support.arrays import Flags, Floats

_BATCH = 100_000
_FIELDS = ("date", "year", "hour", "minute", "second", "fraction", "half", "zone")
_CLEAR_DATES = ("%Y %m %d", "%Y%m%d", "%b %d %Y", "%d %b %Y", "%d %b %y")
# A date such as 01/02/03 may start with its day, its month or its year.
_DATE_ORDERS = (("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y"), ("%y %m %d",))


class Clocks(NamedTuple):
    """A value for each text."""

    # (date orders, texts): since 1970, or since midnight. NaN where there is no such time.
    seconds: Floats
    dated: Flags
    zones: np.ndarray  # "UTC" if its offset is known, or else its name, or "" for none.


def parse_clocks(texts: Any) -> Clocks:
    """`texts` is an Arrow array. It is taken in batches, which saves memory."""
    batches = [_parse(texts[start : start + _BATCH]) for start in range(0, len(texts), _BATCH)]
    return Clocks(*(np.concatenate(field, axis=-1) for field in zip(*batches, strict=True)))


def _parse(texts: Any) -> Clocks:
    texts, size = pc.ascii_lower(texts), len(texts)
    for space in "\u00a0\u202f":
        texts = pc.replace_substring(texts, space, " ")
    no_times = np.full((len(_DATE_ORDERS), size), np.nan)
    clocks = Clocks(no_times, np.zeros(size, bool), np.full(size, "", object))
    unread = np.arange(size)
    for form in FORMATS:
        fits = fullmatch(texts, form)
        if not fits.any():
            continue
        found = pc.extract_regex(pc.filter(texts, fits), f"^(?:{form})$")
        fields = dict.fromkeys(_FIELDS, pa.repeat("", len(found)))
        fields |= {field.name: found.field(field.name) for field in found.type}
        read = unread[fits]
        unread = unread[~fits]
        texts = pc.filter(texts, ~fits)
        dates = pc.binary_join_element_wise(fields["date"], fields["year"], " ").dictionary_encode()
        midnights_s = np.array([_midnights_s(date) for date in dates.dictionary.to_pylist()])
        zones = fields["zone"].dictionary_encode()
        names, offsets_s = zip(*map(_zone, zones.dictionary.to_pylist()), strict=True)
        utc_s = _time_of_day_s(fields) - np.take(offsets_s, zones.indices)
        for order, seconds in enumerate(clocks.seconds):
            seconds[read] = utc_s + midnights_s[:, order].take(dates.indices)
        clocks.dated[read] = "date" in re.compile(form).groupindex
        clocks.zones[read] = np.array(names, object).take(zones.indices)
    return clocks


def _time_of_day_s(fields: dict[str, Any]) -> Floats:
    hour, minute, second = (_number(fields[name]) for name in ("hour", "minute", "second"))
    am, pm = (np.asarray(pc.equal(fields["half"], half)) for half in "ap")
    valid = (hour <= np.where(am | pm, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    # A fraction starts with a separator of any kind, which becomes a point.
    fraction = _number(pc.binary_replace_slice(fields["fraction"], 0, 1, "."))
    return np.where(valid, 3600 * hour + 60 * minute + second + fraction, np.nan)


def _number(digits: Any) -> Floats:
    """0 where there are no digits."""
    return pc.binary_join_element_wise("0", digits, "").cast(pa.float64()).to_numpy()


def _midnights_s(date: str) -> list[float]:
    """The start of a date for each order that it may have. NaN if there is no such date."""
    words = " ".join(word.zfill(2) for word in re.findall(rf"{MONTH}|\d+", date))
    if not words:  # A clock alone counts from midnight.
        return [0.0] * len(_DATE_ORDERS)
    if not math.isnan(clear := _strptime_s(words, _CLEAR_DATES)):
        return [clear] * len(_DATE_ORDERS)
    return [_strptime_s(words, forms) for forms in _DATE_ORDERS]


def _strptime_s(text: str, forms: tuple[str, ...]) -> float:
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(text, form).replace(tzinfo=UTC).timestamp()
    return math.nan


def _zone(text: str) -> tuple[str, float]:
    """Its name, and how many seconds it is ahead of that."""
    if offset := re.search(ZONE_OFFSET, text):
        sign, hours, minutes = offset.groups("0")
        return "UTC", (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes))
    if text in ("am", "pm"):  # Left over from a clock that cannot have it.
        return "", math.nan
    return "UTC" if text in ("z", "utc", "gmt") else text, 0
