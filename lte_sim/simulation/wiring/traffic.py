"""From a scenario's users to their queues, their stays and their packets."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import split_layers
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.support.clock import Clock
from lte_sim.support.randomness import Purpose, Streams
from lte_sim.traffic.models import TRAFFIC_MODELS, Arrivals, Sender
from lte_sim.traffic.packet import Packet
from lte_sim.traffic.queues import Queues
from lte_sim.traffic.rlc import RLC_MODES, Bearer, RlcTiming
from lte_sim.traffic.slots import Slots


class Stay(NamedTuple):
    join: int  # In symbols.
    leave: float  # Infinity for never.


class Visit(NamedTuple):
    user: int
    stays: list[Stay]
    arrivals: Arrivals


def make_queues(
    settings: Settings, policy: Policy, on_close: Callable[[Packet, str, int], None]
) -> Queues:
    groups, symbols = [group for group, _ in settings.members], settings.carrier.grid.symbols
    limits = [math.inf if g.traffic == "full-buffer" else 8.0 * g.queue_bytes for g in groups]
    processing_s = settings.link.processing_ms / 1000
    deadlines = [symbols(g.deadline_s - processing_s) if g.deadline_s else math.inf for g in groups]
    return Queues(np.array(limits), np.array(deadlines, float), _slots(settings, policy), on_close)


def _slots(settings: Settings, policy: Policy) -> Slots:
    if not settings.link.kind.has_slots:
        return Slots()
    frame, layers = settings.frame(policy), settings.transmission(policy).ranks[-1]
    codewords, layers_in_each = split_layers(layers, frame.codewords)
    sizes = frame.code.formats["bits"][: layers_in_each * frame.grid.blocks + 1]
    has_downlink = [letter != "U" for letter in frame.pattern]
    return Slots(settings.step, has_downlink, codewords * float(sizes.max()))


def make_bearers(settings: Settings, policy: Policy, queues: Queues, clock: Clock) -> list[Bearer]:
    """The poll timer outlasts the handset's by HARQ's round trip, so that a report comes first."""
    frame = settings.frame(policy)
    reordering = settings.carrier.grid.symbols(settings.link.reordering_ms / 1000)
    poll = reordering + settings.round_trip_slots * settings.step

    def report_heard(symbol: int) -> int:
        """It travels as an acknowledgement does, for the slot that has just ended."""
        slot = (symbol - 1) // settings.step * settings.step
        return max(frame.acknowledged_at(slot), symbol)

    timing = RlcTiming(reordering, poll, report_heard)
    return [
        RLC_MODES[group.rlc](flow, queues, clock, timing)
        for flow, (group, _) in enumerate(settings.members)
    ]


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
