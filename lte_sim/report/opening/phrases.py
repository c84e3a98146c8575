"""Lists, ranges and counts, in English."""

from collections.abc import Iterable
from typing import NamedTuple

_MOST_LISTED = 8


class Entry(NamedTuple):
    """A term, and what is said of it."""

    term: str
    text: str


def listed(items: Iterable[object], joint: str = "and") -> str:
    """Such as "a, b and c", with each item once."""
    texts = list(dict.fromkeys(map(str, items)))
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED - 1 :] = [f"{len(texts) - _MOST_LISTED + 1} others"]
    return f" {joint} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def span(values: Iterable[float], unit: str) -> str:
    """Such as "3 to 120 km/h", or "120 km/h" if they are all the same."""
    numbers = list(values)
    low = min(numbers)
    high = max(numbers)
    return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"


def counted(counts: Iterable[int], noun: str) -> str:
    """Such as "1 user" or "2 to 10 users"."""
    different = set(counts)
    return span(different, noun if different == {1} else f"{noun}s")
