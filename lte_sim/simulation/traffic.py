"""The traffic processes: users join and leave, packets arrive and expire."""

import math
from collections.abc import Callable

import numpy as np
import simpy

from lte_sim.clock import ARRIVALS, Process, Tick, later
from lte_sim.randomness import Purpose, Streams
from lte_sim.scenario.run_inputs import RunInputs, UserInputs
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.traffic import sources
from lte_sim.traffic.queues import Packet, Queues


def stays(settings: Settings, inputs: RunInputs) -> list[tuple[int, float]]:
    """The symbols at which each user joins and leaves."""
    symbols = settings.carrier.grid.symbols
    times_s = [(user.join_s, user.leave_s) for user in inputs.users]
    return [
        (symbols(join), symbols(leave) if leave < math.inf else leave) for join, leave in times_s
    ]


class Traffic:
    """Owns the `queues`. Create it when the clock reads 0."""

    def __init__(
        self,
        env: simpy.Environment,
        settings: Settings,
        inputs: RunInputs,
        streams: list[Streams],
        on_close: Callable[[Packet, str, int], None],
    ) -> None:
        self._env, grid = env, settings.carrier.grid
        self._symbol_s = grid.symbol_s
        groups = [group for group, _ in settings.members]
        limits = [math.inf if g.traffic == "full-buffer" else 8.0 * g.queue_bytes for g in groups]
        deadlines = [grid.symbols(g.deadline_s) if g.deadline_s else math.inf for g in groups]
        self.queues = Queues(np.array(limits), np.array(deadlines, float), on_close)
        self.stays = stays(settings, inputs)
        for user, group in enumerate(groups):
            arrivals = _arrivals(group, inputs.users[user], streams[user])
            env.process(self._visit(user, *self.stays[user], arrivals))

    def offer(self, user: int, bits: float) -> None:
        env, queues = self._env, self.queues
        packet = queues.offer(user, bits, math.ceil(env.now))
        if packet.deadline < math.inf and not packet.closed:
            deadline = int(packet.deadline)
            later(env, deadline - env.now, ARRIVALS, lambda m: queues.expire(m, deadline), user)  # type: ignore[arg-type]

    def _visit(self, user: int, join: int, leave: float, arrivals: sources.Arrivals) -> Process:
        env = self._env
        if join:
            yield Tick(env, join, ARRIVALS)
        self.queues.join(user)
        now = join
        for time_s, bits in arrivals:
            symbol = math.ceil(time_s / self._symbol_s - 1e-6)
            if symbol >= leave:
                break
            if symbol >= now:
                yield Tick(env, symbol - now, ARRIVALS)
                self.offer(user, bits)
                now = symbol
        if leave < math.inf:
            yield Tick(env, int(leave) - now, ARRIVALS)
            self.queues.leave(user, int(leave))


def _arrivals(group: Users, inputs: UserInputs, streams: Streams) -> sources.Arrivals:
    if group.traffic == "trace" and inputs.packets:
        return sources.replay(*inputs.packets)
    random = streams.generator(Purpose.TRAFFIC)
    if group.traffic == "constant":
        source = sources.constant(1000 * (group.rate_kbps or 0), 8.0 * group.packet_bytes, random)
    elif group.traffic == "ftp":
        source = sources.poisson(group.files_per_s, 8.0 * group.file_bytes, random)
    else:
        source = sources.voip(random) if group.traffic == "voip" else iter(())
    return ((inputs.join_s + time_s, bits) for time_s, bits in source)
