"""Which packets can all be on time, and how tight that leaves the coming slots."""

import heapq
from dataclasses import dataclass

import numpy as np

from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.schedulers.deadline.history import UserHistory
from lte_sim.station.schedulers.interface import CellView
from lte_sim.support.arrays import Flags
from lte_sim.traffic.queues import Queued

# No rate is likely to get through at so many times the one that allocators expect. Their curve is
# within 7 % of the highest rate, and a peak in the fading brings the rest.
_LONGEST_SHOT = 1.3
# A flow's queue is a backlog if it needs over a slot, and this share of the time that it has. With
# 0.3, three fast users near saturation missed 13 % in place of 2 %. With 0, video that was only
# waiting for its turn counted as a backlog, and missed 6 % in place of under 1 %.
_BACKLOG_SHARE = 0.15


@dataclass(slots=True)
class Job:
    """A waiting packet. Costs are in slots of the whole band."""

    flow: int
    user: int
    packet: Queued
    bits_through: float  # Its own, with those ahead of it in its queue.
    band_bits: float  # What allocators expect the whole band to carry to its user in a slot.
    cost: float
    priority: float
    has_backlog: bool = False  # Many of its flow's packets wait for it, to be passed on in order.
    last_deadline: float = 0.0  # That of the newest of them.
    is_admitted: bool = True
    # The largest share of the time until its deadline, or a later one, that admitted packets need.
    load: float = 0.0
    # Its cost for each unit of priority, over the highest among the packets of that load.
    relative_cost: float = 1.0

    @property
    def is_due(self) -> bool:
        """It was admitted, and this slot is its last chance."""
        return self.is_admitted and self.packet.slots_left == 1


def can_arrive(packet: Queued, band_bits: float) -> bool:
    return packet.unsent_bits <= _LONGEST_SHOT * band_bits * packet.slots_left


def list_jobs(
    view: CellView[BlockAdaptation], is_timed: Flags, histories: list[UserHistory]
) -> list[Job]:
    """The packets that could still be on time. Any other is given up if it holds up one behind."""
    queues, flows, jobs = view.users.queues, view.users.flows, []
    for flow in np.flatnonzero(view.waiting_flows & is_timed).tolist():
        user, priority = flows.user.item(flow), flows.priority.item(flow)
        band_bits = view.link.expected_band_bits(user) + 1e-9
        packets = queues.peek(flow, band_bits)
        while packets[1:] and not (packets[0].is_resend or can_arrive(packets[0], band_bits)):
            view.multiplexer.discard(flow)
            packets = queues.peek(flow, band_bits)
        cost_per_bit = histories[user].band_factor / band_bits
        sendable, bits = view.multiplexer.sendable_bits.item(flow), 0.0
        own: list[Job] = []
        for packet in packets:
            if bits >= sendable:
                break
            bits = min(bits + packet.unsent_bits, sendable)
            if can_arrive(packet, band_bits):
                cost = packet.unsent_bits * cost_per_bit
                own.append(Job(flow, user, packet, bits, band_bits, cost, priority))
        if own[1:] and flows.gap_wait[flow] > 0:
            _mark_backlog(own)
        jobs += own
    return jobs


def _mark_backlog(of_one_flow: list[Job]) -> None:
    newest, cost_behind = of_one_flow[-1].packet, 0.0
    for job in reversed(of_one_flow):
        job.has_backlog = cost_behind > max(_BACKLOG_SHARE * newest.slots_left, 1)
        job.last_deadline = newest.deadline
        cost_behind += job.cost


def admit(jobs: list[Job], overbooking: float) -> None:
    """Sort the jobs by deadline, and turn away the fewest that let the others be on time.

    This is the algorithm of Moore (1968) and Hodgson. Whenever the jobs so far do not fit before
    the newest one's deadline, the one that takes the most band for its priority is left out.
    They may exceed the time by `overbooking` slots.
    """
    jobs.sort(key=lambda job: (job.packet.slots_left, -job.priority, job.user))
    dearest: list[tuple[float, int]] = []  # A heap, of negated costs and places.
    total, loads = 0.0, []
    for place, job in enumerate(jobs):
        total += job.cost
        heapq.heappush(dearest, (-job.cost / job.priority, -place))
        loads.append((min(total / job.packet.slots_left, 1.0), -dearest[0][0]))
        while dearest and total > job.packet.slots_left + overbooking:
            left_out = jobs[-heapq.heappop(dearest)[1]]
            left_out.is_admitted, total = False, total - left_out.cost
    tightest = 0.0, 0.0
    for job, own in zip(reversed(jobs), reversed(loads), strict=True):
        tightest = max(tightest, own)  # The band that a job takes is lost to all those after it.
        job.load, highest_cost = tightest
        job.relative_cost = min(job.cost / job.priority / highest_cost, 1.0)


def band_open_to(jobs: list[Job], still_due: list[Job], free_band: float) -> float:
    """The most that these packets of one flow may take, with others due in this slot.

    If they cannot all be safe, they share the band by their costs, so that each takes a small risk
    and none is lost for certain. A packet leaves nothing for those of a lower priority.
    """
    own = sum(job.cost for job in jobs if job.is_due)
    theirs = sum(job.cost for job in still_due if job.priority >= jobs[0].priority)
    return max(free_band - theirs, free_band * own / (own + theirs)) if theirs else free_band
