"""One run: a policy in a scenario, from the first symbol to the last."""

import math
from collections.abc import Callable

from lte_sim.results.causes import CauseFinder
from lte_sim.results.metrics import Metrics
from lte_sim.results.packets import PacketLog
from lte_sim.results.writer import Writer
from lte_sim.scenario.timing import Timing
from lte_sim.simulation import processes
from lte_sim.simulation.logs.flows import logged_flows
from lte_sim.simulation.logs.run_logs import Logs
from lte_sim.simulation.wiring.system import RunSpec, make_system
from lte_sim.support.clock import PAUSE
from lte_sim.support.errors import RunError


class Run:
    """Builds the `system` and its logs, and moves their clock. It has stopped before `symbol`."""

    def __init__(self, spec: RunSpec, writer: Writer) -> None:
        timing, flows = Timing.of(spec.settings), logged_flows(spec.settings)
        processing_s = spec.settings.link.processing_ms / 1000
        cause_finder = CauseFinder(len(spec.settings.members), timing.step, _round_trip(spec))
        packets = PacketLog(flows, timing, processing_s, cause_finder, writer)
        self.system, self.symbol = make_system(spec, packets.add), 0
        self._logs = Logs(spec, self.system, packets, writer)
        self._clock = self.system.clock
        processes.start(self.system, self._logs)

    def run(self, progress: Callable[[float], None]) -> Metrics:
        """Simulate, write the tables and return the summary. `progress` hears the share done."""
        duration, stride = self.system.timing.duration, max(200 * self.system.timing.step, 1000)
        try:
            for end in range(stride, duration + stride, stride):
                self._until(min(end, duration))
                progress(min(end / duration, 1.0))
        finally:
            self.close()
        return self._logs.finish()

    def pause_at(self, symbol: int) -> None:
        """Go on until the schedulers are about to decide on this symbol."""
        self._until(symbol + PAUSE)

    def close(self) -> None:
        self._clock.stop()

    def _until(self, time: float) -> None:
        env, self.symbol = self._clock.env, int(time)
        try:
            env.run(until=time)
        except RunError as error:  # The scheduler may be a few steps ahead of the clock.
            symbol = max(int(env.now), self.system.users.symbol)
            step = self.system.timing.step
            slot = f"in slot {symbol // step}, " if step > 1 else ""
            raise RunError(f"{slot}at symbol {symbol}, {error}") from error


def _round_trip(spec: RunSpec) -> float:
    """The least time from one transmission of a block to the next, in symbols."""
    settings = spec.settings
    repeats = settings.link.kind.has_slots and settings.link.max_transmissions > 1
    return settings.round_trip_slots * settings.step if repeats else math.inf
