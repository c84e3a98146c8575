"""Where a noisy curve crosses a limit, from few of its points. Places are those of a grid."""

import math
from collections.abc import Generator, Mapping
from typing import NamedTuple


class Excess(NamedTuple):
    """By how much a metric breaks its limit, and the ends of that interval. It holds up to 0."""

    mean: float
    least: float
    most: float


class Probes(NamedTuple):
    places: list[int]
    is_rough: bool  # Whether one replication is enough.


Search = Generator[Probes, Mapping[int, Excess], Mapping[int, Excess]]


def search(size: int) -> Search:
    """Yields the places to try, and is sent what was found. Returns all the full measurements.

    It bisects on one replication. From there it works outwards on all of them, until the mean is
    bracketed by neighbours, and the interval by any two places.
    """
    holds, fails = -1, size
    while fails - holds > 1:
        middle = (holds + fails) // 2
        found = yield Probes([middle], is_rough=True)
        holds, fails = (middle, fails) if found[middle].mean <= 0 else (holds, middle)
    known: dict[int, Excess] = {}
    wanted = sorted({max(holds, 0), min(fails, size - 1)})
    while wanted:
        known |= yield Probes(wanted, is_rough=False)
        wanted = sorted(_next_places(known, size) - known.keys())
    return known


def _next_places(known: Mapping[int, Excess], size: int) -> set[int]:
    first, last = min(known), max(known)
    stride, places = max(last - first, 1), set()
    if not any(own.most <= 0 for own in known.values()):
        places.add(max(first - 2 * stride, 0))
    if known[last].least <= 0:
        places.add(min(last + 2 * stride, size - 1))
    below, above = _bracket({place: own.mean for place, own in known.items()})
    if below is not None and above is not None:
        places.add((below + above) // 2)
    return places


def _bracket(curve: Mapping[int, float]) -> tuple[int | None, int | None]:
    """The last place at which it holds, and the next that was tried."""
    below = max((place for place, excess in curve.items() if excess <= 0), default=None)
    return below, min((place for place in curve if below is None or place > below), default=None)


def crossing(curve: Mapping[int, float], loads: list[float], at_most: bool) -> float:
    """The largest load at which it holds. NaN if there is none, and infinite if it always does.

    Before an infinite excess it may lie anywhere, so `at_most` asks for the far end.
    """
    below, above = _bracket(curve)
    if below is None or above is None:
        return math.nan if below is None else math.inf
    rise = curve[above] - curve[below]
    part = -curve[below] / rise if math.isfinite(rise) else float(at_most)
    return loads[below] + part * (loads[above] - loads[below])
