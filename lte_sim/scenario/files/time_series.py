"""Drive tests and packet traces."""

from collections.abc import Iterator

import numpy as np

from lte_sim.scenario.files import reading
from lte_sim.scenario.files.reading import Reading, cached, counted, span
from lte_sim.scenario.files.request import FileRequest, Usage
from lte_sim.scenario.files.samples import UserSamples, by_user
from lte_sim.support.errors import InputError

_FEWEST_STUCK = 4  # Fewer equal values may well be a level that was typed in.


@cached
def read_series(text: str, request: FileRequest) -> UserSamples:
    """SNR in dB and any speed in km/h, or packet sizes in bytes."""
    from lte_sim.scenario.files.tables.rows import read_rows  # PyArrow is slow to import.
    from lte_sim.scenario.files.tables.table import read_table

    rows = read_rows(read_table(text, request), request)
    samples = by_user(rows, merge=request.kind == "snr")
    return _with_every_speed(samples) if "speed_kph" in rows.values else samples


def _with_every_speed(samples: UserSamples) -> UserSamples:
    """A speed that a row lacks lies on the line between its neighbours."""
    for times_s, _, speeds_kph in samples.users:
        if not (known := ~np.isnan(speeds_kph)).any():
            raise InputError("a user has no speed in any row; take the speed out of snr_columns")
        speeds_kph[:] = np.interp(times_s, times_s[known], speeds_kph[known])
    every_kph = np.concatenate([speeds_kph for *_, speeds_kph in samples.users])
    return samples._replace(ranges=[*samples.ranges[:2], (every_kph.min(), every_kph.max())])


def drive_test(text: str, request: FileRequest, usage: Usage) -> Reading:
    samples = read_series(text, request)
    start_s, end_s = usage.run_s
    if not any(times_s[0] <= end_s and times_s[-1] >= start_s for times_s, *_ in samples.users):
        raise _nothing_in_run(samples, "sample", usage)
    holes = [reading.holes_s(times_s) for times_s, *_ in samples.users]
    warnings = [
        *reading.doubts(samples, usage),
        *_uncovered(samples, usage),
        *reading.hole_warning(holes, usage, "The SNR is a straight line across it"),
        *_stuck(samples),
    ]
    values = f"{span(samples, 1)} dB" + (f", {span(samples, 2)} km/h" if samples.ranges[2:] else "")
    lines = reading.account(samples, values, "sample", reading.count_in_run(samples, usage), usage)
    return Reading(len(samples.users), lines, warnings)


def packet_trace(text: str, request: FileRequest, usage: Usage) -> Reading:
    samples = read_series(text, request)
    if not (inside := reading.count_in_run(samples, usage, with_end=False)):
        raise _nothing_in_run(samples, "packet", usage)
    lines = reading.account(samples, f"{span(samples, 1)} bytes", "packet", inside, usage)
    warnings = [*reading.doubts(samples, usage), *_unused_packets(samples, usage)]
    return Reading(len(samples.users), lines, warnings)


def _nothing_in_run(samples: UserSamples, noun: str, usage: Usage) -> InputError:
    return InputError(
        f"no {noun} falls inside {usage.run_text}: the file spans {span(samples, 0)} s. "
        "Check the unit of its times, or set start_s or duration_s"
    )


def _uncovered(samples: UserSamples, usage: Usage) -> Iterator[str]:
    join_s, leave_s = usage.stay_s
    for times_s, *_ in samples.users:
        if times_s[0] > join_s or times_s[-1] < leave_s:
            yield (
                f"samples cover {times_s[0]:g} to {times_s[-1]:g} s only; outside that the SNR "
                "holds its nearest value"
            )
            return


def _stuck(samples: UserSamples) -> Iterator[str]:
    """Many phones write one value for ever where they measure none. A speed may well be steady."""
    count = min(times_s.size for times_s, *_ in samples.users)
    (_, (low_db, high_db), *speeds) = samples.ranges
    if count >= _FEWEST_STUCK and low_db == high_db:
        yield f"the SNR column never changes from {low_db:g} dB; was it measured at all?"
    if count >= _FEWEST_STUCK and speeds == [(0, 0)]:
        yield "its speed never changes from 0, so nothing fades; was it measured at all?"


def _unused_packets(samples: UserSamples, usage: Usage) -> Iterator[str]:
    used = [max(0, np.diff(times_s.searchsorted(usage.stay_s))[0]) for times_s, _ in samples.users]
    total = sum(times_s.size for times_s, _ in samples.users)
    if not all(used):
        yield "a user has no packet during the run; times count from start_s"
    if sum(used) < total / 2 and not usage.start_s:
        yield (
            f"the run uses only {sum(used):,} of {counted(total, 'packet')}; the file spans "
            f"{span(samples, 0)} s"
        )
