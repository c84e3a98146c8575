"""Drive tests and packet traces."""

from collections.abc import Iterator

import numpy as np

from lte_sim.errors import InputError
from lte_sim.files.reading import Reading, account, cached, counted, doubts, span
from lte_sim.files.request import Request, Usage
from lte_sim.files.samples import Samples, by_user


@cached
def read_series(text: str, request: Request) -> Samples:
    """SNR in dB, or packet sizes in bytes."""
    from lte_sim.files.tables.rows import read_rows  # PyArrow is slow to import.

    return by_user(read_rows(text, request), merge=request.kind == "snr")


def drive_test(text: str, request: Request, usage: Usage) -> Reading:
    duration_s = usage.duration_s
    samples = read_series(text, request)
    inside = sum(int(np.searchsorted(times_s, duration_s, "right")) for times_s, _ in samples.users)
    _require_in_run(samples, "sample", inside, duration_s)
    end_s = min(duration_s, usage.leave_s)
    warnings = list(doubts(samples, usage))
    for times_s, _ in samples.users:
        if times_s[0] > usage.join_s or times_s[-1] < end_s:
            warnings.append(
                f"samples cover {times_s[0]:g} to {times_s[-1]:g} s only; outside that the SNR "
                "holds its nearest value"
            )
            break
    lines = account(samples, f"{span(samples, 1)} dB", "sample", inside, duration_s)
    return Reading(len(samples.users), lines, warnings)


def packet_trace(text: str, request: Request, usage: Usage) -> Reading:
    duration_s = usage.duration_s
    samples = read_series(text, request)
    inside = sum(int(np.searchsorted(times_s, duration_s)) for times_s, _ in samples.users)
    _require_in_run(samples, "packet", inside, duration_s)
    lines = account(samples, f"{span(samples, 1)} bytes", "packet", inside, duration_s)
    warnings = [*doubts(samples, usage), *_unused_packets(samples, usage, duration_s)]
    return Reading(len(samples.users), lines, warnings)


def _require_in_run(samples: Samples, noun: str, inside: int, duration_s: float) -> None:
    if not inside:
        raise InputError(
            f"no {noun} falls inside the run of {duration_s:g} s: the file spans "
            f"{span(samples, 0)} s. Check the unit of its times, or raise duration_s"
        )


def _unused_packets(samples: Samples, usage: Usage, duration_s: float) -> Iterator[str]:
    stay_s = usage.join_s, min(duration_s, usage.leave_s)
    used = [max(0, np.diff(np.searchsorted(times_s, stay_s))[0]) for times_s, _ in samples.users]
    total = sum(times_s.size for times_s, _ in samples.users)
    if not all(used):
        yield "a user has no packet during the run; times count from its start"
    if sum(used) < total / 2:
        yield (
            f"the run uses only {sum(used):,} of {counted(total, 'packet')}; the file spans "
            f"{span(samples, 0)} s"
        )
