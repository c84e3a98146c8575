"""From a scenario's users to their queues, their stays and their packets."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.clock import ARRIVALS, Clock
from lte_sim.randomness import Purpose, Streams
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.settings import Settings
from lte_sim.traffic.models import TRAFFIC_MODELS, Arrivals, Sender
from lte_sim.traffic.packet import Packet
from lte_sim.traffic.queues import Queues, Rlc


class Stay(NamedTuple):
    join: int  # In symbols.
    leave: float  # Infinity for never.


class Visit(NamedTuple):
    user: int
    stays: list[Stay]
    arrivals: Arrivals


def make_queues(settings: Settings, on_close: Callable[[Packet, str, int], None]) -> Queues:
    groups, symbols = [group for group, _ in settings.members], settings.carrier.grid.symbols
    limits = [math.inf if g.traffic == "full-buffer" else 8.0 * g.queue_bytes for g in groups]
    processing_s, patience_s = (
        settings.link.processing_ms / 1000,
        settings.link.reordering_ms / 1000,
    )
    deadlines = [symbols(g.deadline_s - processing_s) if g.deadline_s else math.inf for g in groups]
    rlc = Rlc([group.rlc for group in groups], symbols(patience_s))
    return Queues(np.array(limits), np.array(deadlines, float), on_close, rlc)


def make_visits(settings: Settings, inputs: RunInputs, streams: Sequence[Streams]) -> list[Visit]:
    visits, symbols = [], settings.carrier.grid.symbols
    for user, ((group, _), own) in enumerate(zip(settings.members, inputs.users, strict=True)):
        stays = [
            Stay(symbols(join_s), symbols(leave_s) if leave_s < math.inf else math.inf)
            for join_s, leave_s in own.stays_s
        ]
        first_s = own.stays_s[0][0] if stays else 0.0
        sender = Sender(group, streams[user].generator(Purpose.TRAFFIC), first_s, own.packets)
        visits.append(Visit(user, stays, TRAFFIC_MODELS[group.traffic].make(sender)))
    return visits


def enqueue(clock: Clock, queues: Queues, user: int, bits: float, symbol: int) -> None:
    """Queue a packet, and have it dropped if it is still there at its deadline."""
    packet = queues.offer(user, bits, symbol)
    if packet.deadline < math.inf and not packet.closed:
        deadline = int(packet.deadline)
        clock.deliver(deadline, ARRIVALS, lambda user: queues.expire(user, deadline), user)
