"""Where a noisy curve crosses a limit, from few of its points."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

_DIGITS = 3  # The loads that are tried have so many significant digits, whatever the range.
_SMALLEST = 1e-4  # Of a range that reaches 0: nearer to 0 than this, no load is tried.
_ROUGH_PLACES = 16  # One replication brings the bracket down to so many neighbouring loads.
# Of the interval's width: how closely the mean is bracketed, and how closely each end.
_MEAN_SHARE, _END_SHARE = 0.1, 0.2


class Excess(NamedTuple):
    """By how much a metric breaks its limit, and the ends of that interval. It holds up to 0."""

    mean: float
    least: float
    most: float


class Probes(NamedTuple):
    loads: list[float]
    is_rough: bool  # Whether one replication is enough.


class Boundary(NamedTuple):
    """NaN is below the range, and an infinite `load` or `load_high` above it."""

    load: float
    load_low: float
    load_high: float


Curve = Mapping[float, Excess]  # By load.
Search = Generator[Probes, Curve, Curve]


def candidate_loads(low: float, high: float, is_whole: bool) -> list[float]:
    """The ends of the range, and the round numbers between them."""
    if is_whole:
        low = math.ceil(low)
        high = math.floor(high)
    largest = max(abs(low), abs(high))
    smallest = min(abs(low), abs(high)) if low * high > 0 else _SMALLEST * largest or 1
    powers = range(math.floor(math.log10(smallest)), math.floor(math.log10(largest or 1)) + 1)
    mantissas = range(10 ** (_DIGITS - 1), 10**_DIGITS)
    sizes = [float(f"{m}e{power - _DIGITS + 1}") for power in powers for m in mantissas]
    loads = {float(low), float(high), 0.0, *sizes, *(-size for size in sizes)}
    within = sorted(load for load in loads if low <= load <= high)
    return [int(load) for load in within if load.is_integer()] if is_whole else within


def search(loads: Sequence[float]) -> Search:
    """Yields the loads to try, and is sent what was found. Returns all the full measurements.

    It bisects on one replication. From there it works outwards and inwards on all of them, until
    the mean and both ends of the interval are bracketed.
    """
    holds = -1
    fails = len(loads)
    while fails - holds > (1 if isinstance(loads[0], int) else _ROUGH_PLACES):
        middle = (holds + fails) // 2
        found = yield Probes([loads[middle]], is_rough=True)
        holds, fails = (middle, fails) if found[loads[middle]].mean <= 0 else (holds, middle)
    known: dict[float, Excess] = {}
    wanted = {loads[max(holds, 0)], loads[min(fails, len(loads) - 1)]}
    while wanted:
        known |= yield Probes(sorted(wanted), is_rough=False)
        wanted = _next_loads(known, loads)
    return known


class _Brackets(NamedTuple):
    """Loads that were tried. None lies outside those that were."""

    surely_holds: float | None
    holds: float | None
    fails: float | None
    surely_fails: float | None

    @classmethod
    def of(cls, curve: Curve) -> "_Brackets":
        tried = sorted(curve.items())
        holds = max((load for load, excess in tried if excess.mean <= 0), default=None)
        above = [(load, excess) for load, excess in tried if holds is None or load > holds]
        first_failure = min((load for load, excess in tried if excess.mean > 0), default=math.inf)
        sure = [load for load, excess in tried if excess.most <= 0 and load < first_failure]
        return cls(
            surely_holds=max(sure, default=None),
            holds=holds,
            fails=min((load for load, _ in above), default=None),
            surely_fails=min((load for load, excess in above if excess.least > 0), default=None),
        )


def _next_loads(known: Curve, loads: Sequence[float]) -> set[float]:
    tried = sorted(known)
    low, holds, fails, high = _Brackets.of(known)
    first, last = (bisect_left(loads, load) for load in (tried[0], tried[-1]))
    stride = 2 * max(last - first, 1)
    places = set()
    if low is None:
        places.add(max(first - stride, 0))
    if high is None:
        places.add(min(last + stride, len(loads) - 1))
    width = (tried[-1] if high is None else high) - (tried[0] if low is None else low)
    for below, above in itertools.pairwise(tried):
        share = math.inf
        if (below, above) == (holds, fails):
            share = _MEAN_SHARE
        elif below == low or above == high:
            share = _END_SHARE
        if above - below > share * width:
            places.add((bisect_left(loads, below) + bisect_left(loads, above)) // 2)
    return {loads[place] for place in places} - known.keys()


def boundary(curve: Curve, loads: Sequence[float]) -> Boundary:
    """The interval's ends are loads that were tried, so it includes the search's resolution."""
    low, holds, fails, high = _Brackets.of(curve)
    is_whole = isinstance(loads[0], int)
    if holds is None or fails is None:
        load = math.nan if holds is None else math.inf
    elif is_whole or not math.isfinite(curve[fails].mean):
        load = holds
    else:
        load = float(np.interp(0, [curve[holds].mean, curve[fails].mean], [holds, fails]))
    if high is not None:  # A whole answer is one less than the first number that fails.
        high = math.nan if high == loads[0] else high - is_whole
    return Boundary(
        float(load),
        math.nan if low is None else float(low),
        math.inf if high is None else float(high),
    )
