"""What was read from a file, in words."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lte_sim.scenario.files.request import Usage
from lte_sim.scenario.files.samples import Tally, UserSamples, usual_step_s
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError
from lte_sim.support.wording import show

_MOST_NAMES = 8
_SHORTEST_HOLE_S, _HOLE_STEPS = 5.0, 5
Result = TypeVar("Result")


class Reading(NamedTuple):
    """A file as one group reads it. A file of one user serves a group of any size."""

    users: int
    lines: list[str]
    warnings: list[str]


def cached(read: Callable[..., Result]) -> Callable[..., Result]:
    """Remember refusals too: each point of a sweep asks for the same file."""

    @lru_cache(maxsize=16)
    def attempt(*arguments: Any) -> Result | str:
        try:
            return read(*arguments)
        except InputError as error:
            return str(error)

    @wraps(read)
    def recall(*arguments: Any) -> Result:
        if isinstance(result := attempt(*arguments), str):
            raise InputError(result)
        return result

    return recall


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def between(low: float, high: float) -> str:
    digits = 6 if max(abs(low), abs(high)) < 1e5 else 9
    return " to ".join(dict.fromkeys(f"{value + 0:.{digits}g}" for value in (low, high)))


def span(samples: UserSamples, column: int) -> str:
    """The range of the times (column 0) or of a value, over all users."""
    return between(*samples.ranges[column])


def row_fates(tally: Tally, used: int) -> str:
    fates = {
        "merged into a mean with a row of the same time": tally.merged,
        "skipped for a missing value": tally.missing,
        "skipped for a bad cell": tally.bad,
        "filtered out": tally.filtered,
    }
    rows = [f"{used:,} used", *(f"{count:,} {fate}" for fate, count in fates.items() if count)]
    return f"{counted(tally.rows, 'row')}: {', '.join(rows)}"


def count_in_run(samples: UserSamples, usage: Usage, with_end: bool = True) -> int:
    start_s, end_s = usage.run_s
    return sum(
        int(times_s.searchsorted(end_s, "right" if with_end else "left"))
        - int(times_s.searchsorted(start_s))
        for times_s, *_ in samples.users
    )


def account(samples: UserSamples, values: str, noun: str, inside: int, usage: Usage) -> list[str]:
    total = sum(user[0].size for user in samples.users)
    names = [show(name) for name in samples.names[:_MOST_NAMES]]
    if len(samples.names) > _MOST_NAMES:
        names.append("...")
    users = counted(len(samples.users), "user") + (f" ({', '.join(names)})" if names else "")
    return [
        row_fates(samples.tally, total),
        f"{users}, {span(samples, 0)} s, {values}",
        f"{inside:,} of {counted(total, noun)} inside {usage.run_text}",
        *samples.tally.notes,
    ]


def doubts(samples: UserSamples, usage: Usage) -> Iterator[str]:
    """The warnings that any table can get."""
    tally = samples.tally
    yield from tally.doubts
    if not usage.sets_speed:
        yield from tally.offers
    if tally.missing > (tally.rows - tally.filtered) / 2:
        yield f"most rows lack a value: {tally.missing:,} of {tally.rows - tally.filtered:,}"
    if usage.users > 1 and tally.unread:
        yield (
            f"no column is headed user, so each of the {usage.users} users gets every row. "
            f"If one of {show(tally.unread)} tells them apart, name it as the user column"
        )


def holes_s(times_s: Floats, segments: Floats | None = None) -> Floats:
    """The start and end of each step that is far longer than is usual, or between segments."""
    longest_s = max(_SHORTEST_HOLE_S, _HOLE_STEPS * usual_step_s(times_s))
    lost = False if segments is None else np.abs(np.diff(segments)) >= 1
    (before,) = np.nonzero((np.diff(times_s) > longest_s) | lost)
    return np.column_stack([times_s[before], times_s[before + 1]])


def hole_warning(holes: Sequence[Floats], usage: Usage, filling: str) -> Iterator[str]:
    """`holes` has each user's. Only those in the run count."""
    join_s, leave_s = usage.stay_s
    starts_s, ends_s = np.concatenate(holes).T
    lengths_s = (ends_s - starts_s) * ((starts_s < leave_s) & (ends_s > join_s))
    if count := int(np.count_nonzero(lengths_s)):
        i = lengths_s.argmax()
        longest = f", the longest of {count:,} in the run" if count > 1 else ""
        yield (
            f"there is a hole of {lengths_s[i]:g} s, from {between(starts_s[i], ends_s[i])} s"
            f"{longest}. {filling}; start_s and duration_s can choose a stretch without one"
        )
