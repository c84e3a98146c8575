"""What was read from a file, in words."""

from collections.abc import Callable, Iterator
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar

from lte_sim.errors import InputError
from lte_sim.files.request import Usage
from lte_sim.files.samples import Samples
from lte_sim.wording import show

_MOST_NAMES = 8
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
        result = attempt(*arguments)
        if isinstance(result, str):
            raise InputError(result)
        return result

    return recall


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def between(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{value + 0:.6g}" for value in (low, high)))


def span(samples: Samples, column: int) -> str:
    """The range of the times (column 0) or of a value, over all users."""
    return between(*samples.ranges[column])


def account(samples: Samples, values: str, noun: str, inside: int, duration_s: float) -> list[str]:
    tally, total = samples.tally, sum(user[0].size for user in samples.users)
    fates = {
        "merged into a mean with a row of the same time": tally.merged,
        "skipped for a missing value": tally.missing,
        "filtered out": tally.filtered,
    }
    rows = [f"{total:,} used", *(f"{count:,} {fate}" for fate, count in fates.items() if count)]
    names = [show(name) for name in samples.names[:_MOST_NAMES]]
    names += ["..."] if len(samples.names) > _MOST_NAMES else []
    users = counted(len(samples.users), "user") + (f" ({', '.join(names)})" if names else "")
    return [
        f"{counted(tally.rows, 'row')}: {', '.join(rows)}",
        f"{users}, {span(samples, 0)} s, {values}",
        f"{inside:,} of {counted(total, noun)} inside the run of {duration_s:g} s",
        *tally.notes,
    ]


def doubts(samples: Samples, usage: Usage) -> Iterator[str]:
    """The warnings that any table can get."""
    tally = samples.tally
    yield from tally.doubts
    if tally.missing > (tally.rows - tally.filtered) / 2:
        yield f"most rows lack a value: {tally.missing:,} of {tally.rows - tally.filtered:,}"
    if usage.users > 1 and tally.unread and not tally.doubts:
        yield (
            f"no column is headed user, so each of the {usage.users} users gets every row. "
            f"If one of {show(tally.unread)} tells them apart, name it as the user column"
        )
