"""The clock counts symbols. Each phase of a symbol has an instant of its own, just after its start.

So phases keep their order, and a plain timeout of whole symbols comes before all of them.
"""

from collections.abc import Callable, Generator
from typing import Any

import simpy

_INSTANT = 2.0**-20  # Sums of these and of whole symbols are exact in floating point.
START = 0
MOTION = 1 * _INSTANT  # Users move, and are handed over.
FADING = 2 * _INSTANT
REPORTS = 3 * _INSTANT  # Reports reach whoever predicts the channel.
CQI = 4 * _INSTANT  # Handsets make their CQI reports.
ARRIVALS = 5 * _INSTANT  # Of packets and of users.
PAUSE = 6 * _INSTANT  # A run can be stopped here, just before a decision.
SCHEDULE = 7 * _INSTANT
# The rest stand for the end of the symbol.
RECEPTION = 8 * _INSTANT  # The blocks of a slot that ends reach the handsets' RLC.
ACKS = 9 * _INSTANT  # The base station hears those that the next decision may use.
LOG = 10 * _INSTANT
PILOT = 11 * _INSTANT  # Handsets measure the channel.
TIMERS = 12 * _INSTANT  # RLC's expire.

UPDATE_S = 0.01  # Places, speeds and mean SINRs change at its multiples.
Process = Generator[simpy.Event, Any, None]


class Clock:
    """A SimPy environment, `env`, whose times are given as a symbol and a phase."""

    def __init__(self, first_symbol: int) -> None:
        self.env = simpy.Environment(first_symbol)
        self._processes: list[Process] = []
        self._messages: dict[simpy.Event, tuple[Callable[[Any], None], Any]] = {}

    def start(self, process: Process) -> None:
        self._processes.append(process)
        self.env.process(process)

    def until(self, symbol: int, phase: float) -> simpy.Timeout:
        """An event for a process to wait for. If that time has passed, it comes at once."""
        delay = symbol + phase - self.env.now
        return simpy.Timeout(self.env, delay if delay > 0 else 0)

    def deliver(
        self, symbol: int, phase: float, recipient: Callable[[Any], None], message: Any
    ) -> None:
        """Call `recipient(message)` at that time."""
        event = self.until(symbol, phase)
        self._messages[event] = recipient, message
        event.callbacks.append(self._arrive)

    def stop(self) -> None:
        """Let go of all that still waits, so that finished runs do not pile up in memory."""
        for process in self._processes:
            process.close()
        self._messages.clear()

    def _arrive(self, event: simpy.Event) -> None:
        recipient, message = self._messages.pop(event)
        recipient(message)
