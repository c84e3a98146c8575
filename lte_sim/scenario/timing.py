"""A scenario's times, in whole symbols."""

from typing import NamedTuple

from lte_sim.scenario.schema.settings import Settings


class Timing(NamedTuple):
    """`step` is the time between decisions. All but the last two are whole numbers of steps."""

    symbol_s: float
    step: int
    duration: int
    warmup: int
    interval: int
    trace: int
    delay: int
    pilot_spacing: int

    @classmethod
    def of(cls, settings: Settings) -> "Timing":
        grid, log = settings.carrier.grid, settings.log
        step = settings.link.kind.step

        def steps(seconds: float, least: int = 0) -> int:
            return step * max(grid.symbols(seconds / step), least)

        duration = steps(settings.duration_s)
        trace = steps(log.trace_duration_ms / 1000, 1) if log.trace_duration_ms else duration
        return cls(
            symbol_s=grid.symbol_s,
            step=step,
            duration=duration,
            warmup=steps(settings.warmup_s),
            interval=steps(log.interval_ms / 1000, 1),
            trace=min(trace, duration) * log.trace,
            delay=grid.symbols(settings.csi.feedback_delay_ms / 1000),
            pilot_spacing=settings.csi.pilot_spacing_symbols,
        )


def log_rows(settings: Settings) -> tuple[int, int]:
    """The rows that one run adds to the timeline and to the trace."""
    timing, users = Timing.of(settings), sum(group.count for group in settings.users)
    intervals = -(-timing.duration // timing.interval)
    per_user = settings.carrier.grid.subcarriers * settings.antennas.shape.pairs
    return intervals * users, timing.trace * users * per_user
