"""What is known of a packet's chances, for the `deadline` rule and for users' own schedulers."""

import math

from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.schedulers.interface import CellView


def useful_transmissions(view: CellView[BlockAdaptation], flow: int, deadline: float) -> int:
    """For a block that is first sent now: those that would end by the deadline, and at least one.

    A repeat is of no use either if the handset's reordering timer would have given it up.
    """
    users, link = view.users, view.link
    gap_wait = users.flows.gap_wait[flow]
    if gap_wait < math.inf:  # The timer starts when the next packet has arrived.
        deadline = min(deadline, users.symbol + users.step + packet_spacing(view, flow) + gap_wait)
    slot, count = link.knowledge.frame.repeat_due(users.symbol), 1
    while count < link.tables[0].transmissions and slot + users.step <= deadline:
        slot, count = link.knowledge.frame.repeat_due(slot), count + 1
    return count


def packets_held_up(view: CellView[BlockAdaptation], flow: int, deadline: float) -> float:
    """The later packets that would miss too, as they wait in order behind a block that fails now.

    They wait until its retransmission arrives, or until the reordering timer gives it up.
    """
    users, gap_wait = view.users, view.users.flows.gap_wait[flow]
    if not gap_wait > 0:
        return 0.0
    spacing = packet_spacing(view, flow)
    filled = view.link.knowledge.frame.repeat_due(users.symbol) + users.step
    given_up = users.symbol + users.step + spacing + gap_wait
    can_repeat = view.link.tables[0].transmissions > 1
    released = min(filled, given_up) if can_repeat or gap_wait == math.inf else given_up
    return max(released - deadline, 0.0) // spacing


def packet_spacing(view: CellView, flow: int) -> float:
    """The mean time between a flow's packets, in symbols."""
    return max(view.users.queues.mean_spacing(flow), 1.0)
