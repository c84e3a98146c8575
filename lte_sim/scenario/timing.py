"""A scenario's times, in whole symbols."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import uplink_turns
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.support.arrays import Integers

_SUBWINDOWS = 20


class Timing(NamedTuple):
    """`step` is the time between decisions. Up to `trace`, all are whole numbers of steps."""

    symbol_s: float
    step: int
    duration: int
    warmup: int
    interval: int
    trace: int
    delay: int
    pilot_spacing: int
    report_period: int
    uplink_end: int  # In TDD, of the first slot in which handsets sound and report. 0 in FDD.

    @property
    def stride(self) -> int:
        """Decisions and pilots both fall on its multiples."""
        return math.gcd(self.step, self.pilot_spacing)

    @property
    def newest_age(self) -> int:
        """The least age of the newest report at a decision."""
        return self.delay + 1 + -(self.sounding + self.delay + 1) % self.stride

    @property
    def sounding(self) -> int:
        """A symbol with a pilot for channel feedback. In TDD it is the uplink's last."""
        return max(self.uplink_end - 1, 0)

    @property
    def subwindow_edges(self) -> Integers:
        """They cut the measured window into nearly equal parts, each of one step or more."""
        steps = (self.duration - self.warmup) // self.step
        count = min(steps, _SUBWINDOWS)
        return self.warmup + self.step * (steps * np.arange(count + 1) // count)

    @classmethod
    def of(cls, settings: Settings) -> "Timing":
        grid, log, step = settings.carrier.grid, settings.log, settings.step

        def steps(seconds: float, least: int = 0) -> int:
            return step * max(grid.symbols(seconds / step), least)

        duration = steps(settings.duration_s)
        pattern = settings.carrier.pattern
        trace = steps(log.trace_duration_ms / 1000, 1) if log.trace_duration_ms else duration
        return cls(
            symbol_s=grid.symbol_s,
            step=step,
            duration=duration,
            warmup=steps(settings.warmup_s),
            interval=steps(log.interval_ms / 1000, 1),
            trace=min(trace, duration) if log.trace else 0,
            delay=grid.symbols(settings.csi.feedback_delay_ms / 1000),
            pilot_spacing=settings.pilot_spacing,
            report_period=settings.report_period,
            uplink_end=(uplink_turns(pattern).start + 1) * step if "U" in pattern else 0,
        )


def log_rows(settings: Settings) -> tuple[int, int]:
    """The rows that one run adds to the timeline and to the trace."""
    timing = Timing.of(settings)
    users = sum(group.count for group in settings.users)
    intervals = -(-timing.duration // timing.interval)
    per_user = settings.carrier.grid.subcarriers * settings.antennas.shape.pairs
    return intervals * users, timing.trace * users * per_user


def report_age_s(settings: Settings, policy: Policy) -> float:
    """The longest time from a measurement to the end of a step that is decided on it."""
    timing = Timing.of(settings)
    if policy.feedback == "channel":
        symbols = timing.newest_age + timing.pilot_spacing - timing.stride + timing.step
        return symbols * timing.symbol_s
    steps = math.ceil(timing.delay / timing.step) * timing.step
    return (timing.pilot_spacing + steps + timing.report_period) * timing.symbol_s
