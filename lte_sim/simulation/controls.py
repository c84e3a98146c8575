"""Users' own SimPy processes."""

import math
import operator
from collections.abc import Callable, Generator
from typing import Any

from lte_sim.station.users import UserState
from lte_sim.support.arrays import Floats, sum_by
from lte_sim.support.clock import SCHEDULE, START, Clock, Process
from lte_sim.support.errors import RunError
from lte_sim.support.plugins import explain


class Controls:
    """What a user's process is given. `env` counts symbols, each of `symbol_s` seconds."""

    def __init__(self, clock: Clock, state: UserState) -> None:
        self.env, self.symbol_s = clock.env, state.symbol_s
        self._state = state

    @property
    def average_bps(self) -> Floats:
        return self._state.throughput.average_bps.copy()

    @property
    def queue_bits(self) -> Floats:
        """Each user's, summed over its flows."""
        queues = self._state.queues
        return sum_by(queues.user, queues.backlog)

    def offer(self, user: int, size_bytes: int, flow: str | None = None) -> None:
        """Add a packet to a user's queue. Nothing happens if the user is not in the cell.

        If the user has several flows, `flow` is the name of one.
        """
        queues, number = self._state.queues, self._flow_number(self._checked(user), flow)
        if not queues.finite[number]:
            raise ValueError(f'user {user} has a full buffer; give it traffic = "none"')
        if not 1 <= size_bytes <= 1e9:
            raise ValueError(f"size_bytes must be from 1 to 1e9, not {size_bytes}")
        if queues.present[number]:
            next_decision = math.ceil(self.env.now - SCHEDULE)
            queues.offer(number, 8.0 * size_bytes, next_decision)

    def set_weight(self, user: int, weight: float) -> None:
        """Change the weight that `weights = "fixed"` uses."""
        if not 1e-6 <= weight <= 1e6:
            raise ValueError(f"weight must be from 1e-6 to 1e6, not {weight}")
        self._state.set_fixed_weights(self._checked(user), weight)

    def _flow_number(self, user: int, name: str | None) -> int:
        numbers = {self._state.flows.names[f]: f for f in self._state.queues.flows_of(user)}
        if name is None and len(numbers) == 1:
            (name,) = numbers
        if name not in numbers:
            raise ValueError(f"flow must be one of user {user}'s, {list(numbers)}, not {name!r}")
        return numbers[name]

    def _checked(self, user: int) -> int:
        if not 0 <= operator.index(user) < self._state.count:
            raise ValueError(f"user must be from 0 to {self._state.count - 1}, not {user}")
        return user


def own_process(start: Callable[[Controls], Any], clock: Clock, state: UserState) -> Process:
    yield clock.until(0, START)
    try:
        process = start(Controls(clock, state))
        if not isinstance(process, Generator):
            raise TypeError("a process must be a generator, which yields SimPy events")
        yield from process
    except (Exception, SystemExit) as error:
        raise RunError(f"your process raised {explain(error)}") from error
