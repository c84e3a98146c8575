"""What it costs to leave a packet for later, at a price on the band.

With d slots left a bit costs K(d) = E min(K(d - 1), the cost of sending it now). Each user learns
that mean from the slots in which it has had data.
"""

import math
from typing import Any

from lte_sim.phy.coding.tails import tail
from lte_sim.support.arrays import Records, float_record
from lte_sim.support.compiled import kernel

PACKET = float_record(
    *("bits", "size", "deadline"),  # What is left of it, its whole size, and a time in symbols.
    "slots",  # In which it can still be sent, this one included.
    "repeats",  # That would arrive in time, if it were sent now.
    "unit_cost",  # Of leaving one of its bits for later.
    "cost",  # Of leaving all of it.
)
COST = float_record("risk", "band")  # Of one bit: in packets, and in slots of the whole band.
HISTORY = float_record(
    "seen",  # Slots so far.
    *("rate_now", "rate", "rate_variance"),  # The bits that the whole band would deliver.
    *("last_slot", "last_rate", "steps", "step_variance"),  # How that moves from slot to slot.
    "max_block_bits",  # The most bits that it could try now.
    "rbg_bits",  # The least that a block takes from the others: one RBG, at the mean rate.
)
DEPTH = 24  # More slots than these make a bit no cheaper.
_MEMORY = 40.0  # In slots.
_OVERHEAD = 0.25  # Of a packet or a slot: what a block of its own costs, however few its bits.
_HARMLESS = 1e-3  # To the next packet's chance.


@kernel(allocates=False)
def newest_share(history: Any) -> float:
    """The weight of this slot in a user's averages."""
    return 1.0 / min(history.seen, _MEMORY)


@kernel(allocates=False)
def learn_steps(history: Any, slot: int) -> None:
    """How far `rate_now` moves in one slot, which says how long a fade lasts."""
    if slot == history.last_slot + 1.0:
        history.steps += 1.0
        step = (history.rate_now - history.last_rate) ** 2
        history.step_variance += (step - history.step_variance) / min(history.steps, _MEMORY)
    history.last_slot, history.last_rate = slot, history.rate_now


@kernel(allocates=False)
def learn_costs(
    costs: Records, now: Records, round_trip: int, size: float, price: float, share: float
) -> None:
    """Move K(d), which is costs[d], towards this slot's. `now` is without and with a repeat."""
    costs[0].risk, costs[0].band = 1.0 / size, 0.0
    for d in range(1, costs.size):
        sent, left, own = now[int(d > round_trip)], costs[d - 1], costs[d]
        best = sent if sent.risk + price * sent.band < left.risk + price * left.band else left
        own.risk += share * (best.risk - own.risk)
        own.band += share * (best.band - own.band)


@kernel(allocates=False)
def _too_large(history: Any, bits: float, later_slots: float, now: float) -> float:
    """The chance that even the whole band cannot carry these bits, with `now` of them sent now."""
    # Slots are neither independent nor all alike, so the deviation grows as their 3/4 power.
    correlation = max(1.0 - history.step_variance / (2.0 * history.rate_variance + 1e-9), 0.0)
    kept = correlation ** ((later_slots + 1.0) / 2)  # Of this slot's luck, in the later ones.
    variance = history.rate_variance * (1.0 - kept**2) * later_slots * math.sqrt(later_slots)
    capacity = now + later_slots * (history.rate + kept * (history.rate_now - history.rate))
    return tail(capacity - bits, variance + (0.1 * now) ** 2 + (0.1 * capacity) ** 2)


@kernel(allocates=False)
def first_worth_sending(packets: Records, history: Any) -> int:
    """Pass over packets that cannot arrive, or that would cost the next one more than they gain."""
    now = history.rate_now
    for i, packet in enumerate(packets):
        # It is optimistic, since a user who never tries cannot learn that its channel is better.
        best_rise = max(history.rate - now + 3.0 * math.sqrt(history.rate_variance), 0.0)
        if (
            packet.bits
            > packet.slots * max(history.max_block_bits, now)
            + max(packet.slots - 1.0, 0.0) * best_rise
        ):
            continue
        chance = 1.0 - _too_large(history, packet.bits, packet.slots - 1.0, now)
        if i + 1 < packets.size:
            bits, slots = packets[i + 1].bits, packets[i + 1].slots - 1.0
            chance -= _too_large(history, packet.bits + bits, slots, now)
            chance += _too_large(history, bits, slots, now)
        if chance > 0.0 or (chance > -_HARMLESS and packet.bits < now):
            return i
    return packets.size


@kernel(allocates=False)
def price_packets(
    packets: Records, history: Any, costs: Records, price: float, lifetime: float
) -> None:
    """Fill their costs. A packet with little slack cannot wait out a crowd, and so costs more."""
    queued, slack = 0.0, math.inf
    for packet in packets:
        queued += packet.bits
    for i in range(packets.size - 1, -1, -1):
        packet = packets[i]
        slack = min(slack, packet.slots - max(queued / (history.rate + 1.0), 1.0))
        later = costs[min(max(int(packet.slots) - 1, 0), DEPTH)]
        # One that has waited long in vain stops hoping for the best channel that it remembers.
        urgency = max(lifetime / max(slack, 1.0), ((lifetime - packet.slots) / DEPTH) ** 2, 1.0)
        packet.unit_cost = (later.risk + price * later.band) * urgency
        packet.cost = cost_of_leaving(packet, history, packet.bits)
        queued -= packet.bits


@kernel(allocates=False)
def cost_of_leaving(packet: Any, history: Any, bits: float) -> float:
    """So many of a packet's bits. It is at most 1, since the packet can be given up."""
    if packet.slots < 2.0:
        return 1.0
    overhead = max(_OVERHEAD * min(packet.size, history.rate), history.rbg_bits)
    cost = -math.expm1(
        -packet.unit_cost * (bits + overhead) * packet.size / (packet.size + overhead)
    )
    if bits > 0.2 * history.rate:
        cost += (1.0 - cost) * _too_large(history, bits, packet.slots - 1.0, 0.0)
    return cost
