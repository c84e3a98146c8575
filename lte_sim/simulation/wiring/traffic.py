"""From a scenario's flows to their terms, queues, stays and packets."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import split_layers
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.flows import FlowKeys
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.station.flows import FlowTerms, SliceShares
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
    flow: int
    stays: list[Stay]
    arrivals: Arrivals


def make_queues(
    settings: Settings, policy: Policy, on_close: Callable[[Packet, str, int], None]
) -> Queues:
    flows, symbols = [member.keys for member in settings.flows], settings.carrier.grid.symbols
    limits = [8.0 * flow.queue_bytes if flow.has_queue else math.inf for flow in flows]
    processing_s = settings.link.processing_ms / 1000
    deadlines = [symbols(f.deadline_s - processing_s) if f.deadline_s else math.inf for f in flows]
    return Queues(
        limits_bits=np.array(limits),
        deadlines=np.array(deadlines, float),
        slots=_slots(settings, policy),
        on_close=on_close,
        user=np.array([member.user for member in settings.flows]),
    )


def make_flow_terms(settings: Settings) -> FlowTerms:
    flows, slices = [member.keys for member in settings.flows], list(settings.slices.values())
    slice_names = ["", *settings.slices]  # The first is `NO_SLICE`.
    places = sorted({flow.precedence for flow in flows})
    return FlowTerms(
        user=np.array([member.user for member in settings.flows]),
        names=[flow.flow_name for flow in flows],
        priority=np.array([flow.priority for flow in flows]),
        precedence=np.array([places.index(flow.precedence) for flow in flows]),
        reliability=np.array([flow.reliability for flow in flows]),
        promised_bps=np.array([1000.0 * (flow.min_rate_kbps or 0) for flow in flows]),
        max_bps=np.array([1000.0 * (flow.max_rate_kbps or math.inf) for flow in flows]),
        slice=np.array([slice_names.index(flow.slice or "") for flow in flows]),
        slices=SliceShares(
            names=slice_names,
            dedicated=np.array([0.0, *(own.dedicated_share for own in slices)]),
            least=np.array([0.0, *(own.least_share for own in slices)]),
            most=np.array([1.0, *(own.max_share for own in slices)]),
        ),
        gap_wait=np.array([_gap_wait(settings, flow) for flow in flows]),
    )


def _gap_wait(settings: Settings, flow: FlowKeys) -> float:
    timer = settings.carrier.grid.symbols(settings.reordering_ms(flow) / 1000)
    return {"none": math.nan, "unacknowledged": float(timer), "acknowledged": math.inf}[flow.rlc]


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
    frame, bearers = settings.frame(policy), []

    def report_heard(symbol: int) -> int:
        """It travels as an acknowledgement does, for the slot that has just ended."""
        slot = (symbol - 1) // settings.step * settings.step
        return max(frame.acknowledged_at(slot), symbol)

    for flow, member in enumerate(settings.flows):
        reordering = settings.carrier.grid.symbols(settings.reordering_ms(member.keys) / 1000)
        poll = reordering + settings.round_trip_slots * settings.step
        timing = RlcTiming(reordering, poll, report_heard)
        bearers.append(RLC_MODES[member.keys.rlc](flow, queues, clock, timing))
    return bearers


def make_visits(settings: Settings, inputs: RunInputs, streams: Sequence[Streams]) -> list[Visit]:
    """One for each flow. Each has a random stream of its own, by its place in its user."""
    visits, symbols = [], settings.carrier.grid.symbols
    for flow, (user, place, keys) in enumerate(settings.flows):
        own = inputs.users[user]
        stays = [
            Stay(symbols(join_s), symbols(leave_s) if leave_s < math.inf else math.inf)
            for join_s, leave_s in own.stays_s
        ]
        first_s = own.stays_s[0][0] if stays else 0.0
        random = streams[user].generator(Purpose.TRAFFIC, place)
        sender = Sender(keys, random, first_s, own.packets[place])
        visits.append(Visit(flow, stays, TRAFFIC_MODELS[keys.traffic].make(sender)))
    return visits
