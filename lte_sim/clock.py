"""The clock counts whole symbols. Within a symbol, events happen in the order of their phase."""

from collections.abc import Callable, Generator
from heapq import heappush
from typing import Any

import simpy

# SimPy's own priorities are 0 and 1, so a plain `env.timeout` fires before all of these.
MOTION, FADING, REPORTS, CQI, ARRIVALS, PAUSE, SCHEDULE, LOG, PILOT = range(2, 11)

UPDATE_S = 0.01  # Places, speeds and mean SINRs change at its multiples.
Process = Generator[simpy.Event, Any, None]


class Tick(simpy.Event):
    """A timeout that fires in a given phase, `delay` symbols from now."""

    def __init__(self, env: simpy.Environment, delay: float, phase: int) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        # This is `env.schedule`, whose call costs a tenth of a symbol in the paper's cell.
        heappush(env._queue, (env._now + delay, phase, next(env._eid), self))  # type: ignore[misc]


def skip(env: simpy.Environment, delay: int, phase: int) -> bool:
    """Move the clock on as a `Tick` would, but only if nothing else is due. It is far quicker."""
    time, (due, due_phase, _, _) = env._now + delay, env._queue[0]
    if idle := time < due or (time == due and phase < due_phase):
        env._now = time
    return idle


def later(
    env: simpy.Environment, delay: int, phase: int, action: Callable[[Any], None], message: Any
) -> None:
    """Deliver a message to `action` after a delay."""
    Tick(env, delay, phase).callbacks.append(lambda _: action(message))


def dismiss(env: simpy.Environment) -> None:
    """Free the waiting processes now. As garbage in cycles, many runs' arrays would pile up."""
    for *_, event in env._queue:
        event.callbacks = []
    env._queue.clear()
