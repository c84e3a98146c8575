"""One cell's slot: who gets which RBGs, and what the band is worth afterwards."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import NO_OLLA_LOOP, split_layers
from lte_sim.station.adaptation.base import SinrForecast
from lte_sim.station.adaptation.layers import LayerSinr
from lte_sim.station.schedulers.deadline.bids import (
    BID,
    Bidder,
    BidTables,
    add_rbg,
    fill_equivocations,
    judge_candidate,
    make_bids,
    measure_band,
)
from lte_sim.station.schedulers.deadline.waiting import (
    first_worth_sending,
    learn_costs,
    learn_steps,
    newest_share,
    price_packets,
)
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel

# A user who bids in this slot. Its packets are `first` to `end` of the slot's.
BIDDER_ENTRY = record_type(user=int, first=int, end=int, passed_over=int, is_served=bool)
# Prices are in packets, for the whole band in one slot.
LEAST_PRICE = 1e-4  # Users without a deadline pay this much.
_IDLE_PRICE = 1e-8  # If nobody else wants the band.
_PRICE_STEP = 0.03  # The most that its logarithm moves in a slot.
_USUAL_URGENCY = 2.0  # The price rests where packets have used about half of their slack.
_CROWDING = 12.0  # The price is at least exp(-this * the share of the coming slots that is spare).
_MORE_RBGS = 2  # A user who bids again asks for at most so many more than it was about to get.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Calendar(NamedTuple):
    """The slots from one onwards. Times are in symbols from its start."""

    slot_symbols: int
    usable: Integers  # Among the next 0, 1, 2 ... slots, for one period of the frame.
    repeat_ends: Integers  # When each repeat of its blocks would have arrived.


class UserTerms(NamedTuple):
    """What is kept of each user, and what is known of it now."""

    worth: Floats  # Of one of its packets.
    lifetime: Floats  # Of its packets, in symbols.
    lowest_rank: int
    highest_rank: Integers
    rbg_csi: SinrForecast
    history: Records
    costs: Records  # (users, slots left)
    usual: Floats


class AuctionScratch(NamedTuple):
    """Each array but `now` and `sent` has a row for each of a slot's bidders."""

    entries: Records  # Of `BIDDER_ENTRY`.
    equivocation: Floats  # (bidders, 2 ranks, 2 codewords, modulations, RBGs, draws)
    order: Integers  # (bidders, RBGs), the best first.
    now: Records  # A bit's least `COST` in this slot, without and with a repeat.
    rows: Records  # (bidders, codewords): the winners' blocks, of `ROW`.
    sent: Records  # (slots that take turns, codewords, users): what ACKs are set against.


@kernel
def _bidder(
    users: UserTerms, scratch: AuctionScratch, number: int, packets: Records, price: float
) -> Bidder:
    entry = scratch.entries[number]
    m = entry.user
    return Bidder(
        user=m,
        equivocation=scratch.equivocation[number],
        order=scratch.order[number],
        lowest_rank=users.lowest_rank,
        highest_rank=users.highest_rank[m],
        packets=packets[entry.first + entry.passed_over : entry.end],
        history=users.history[m : m + 1],
        usual=users.usual[m],
        price=price / users.worth[m],
    )


@kernel
def enter_bidder(
    common: BidTables,
    users: UserTerms,
    scratch: AuctionScratch,
    number: int,
    estimate: LayerSinr,
    packets: Records,
) -> None:
    """Note what the band would be for a bidder. Equal RBGs are taken far apart, for diversity."""
    bidder = _bidder(users, scratch, number, packets, 0.0)
    bidder.history[0].seen += 1.0
    fill_equivocations(common.tables, estimate, common.sizes, bidder)
    cnr, error_ratio = users.rbg_csi.cnr[bidder.user], users.rbg_csi.error_ratio[bidder.user]
    merit = np.empty(cnr.size)
    for g in range(merit.size):
        spread = (0.01 * cnr[g] + 0.2 * error_ratio[g]) * (g * _GOLDEN % 1.0)
        merit[g] = (cnr[g] + error_ratio[g] + spread) * common.sizes[g]
    for g in range(merit.size):
        place = 0
        for other in range(merit.size):
            place += merit[other] > merit[g] or (merit[other] == merit[g] and other < g)
        bidder.order[place] = g


@kernel
def hold_auction(
    common: BidTables,
    users: UserTerms,
    scratch: AuctionScratch,
    calendar: Calendar,
    slot: int,
    bidders: int,
    packets: Records,
    price: float,
    is_contested: bool,
    held: Flags,
    assignment: Assignment,
) -> float:
    """Fill the winners' rows, and mark their RBGs as `held`. Returns the next slot's price.

    The RBGs are shared by number, as a knapsack. The winner with the most to gain takes its best,
    and the others bid again for what is left.
    """
    price = _value_queues(common, users, scratch, calendar, slot, bidders, packets, price)
    reserve, clearing = LEAST_PRICE if is_contested else _IDLE_PRICE, -1.0
    bids, free = np.empty((bidders, held.size + 1), BID), np.empty(held.size, np.bool_)
    gains, counts = np.empty(bids.shape), np.full(bidders, held.size)
    while True:
        whole = any_free = 0
        for g in range(held.size):
            free[g] = not held[g]
            whole, any_free = (
                whole + free[g] * (common.sizes[g] == common.sizes[0]),
                any_free | free[g],
            )
        for number in range(bidders):
            bidder, own = _bidder(users, scratch, number, packets, price), bids[number]
            is_bidding = any_free and bidder.packets.size and not scratch.entries[number].is_served
            if is_bidding:
                make_bids(common, bidder, free, counts[number] + _MORE_RBGS, own)
            for n in range(own.size):
                gain = own[n].gain * users.worth[bidder.user] if is_bidding else 0.0
                gains[number, n] = gain - reserve * n / held.size
        margin = share_out(gains, max(whole, any_free), counts) * held.size + reserve
        clearing = margin if clearing < 0.0 else clearing
        winner, takers = -1, 0
        for number in range(bidders):
            takers += counts[number] > 0
            if winner < 0 or gains[number, counts[number]] > gains[winner, counts[winner]]:
                winner = number
        if takers <= 1 and bidders:  # It may have a short RBG too.
            winner, counts[winner] = _best_alone(gains, winner if takers else -1)
        if winner < 0 or gains[winner, counts[winner]] <= 0.0:
            break
        bidder, count = _bidder(users, scratch, winner, packets, price), counts[winner]
        rbgs, size = _take_rbgs(common, bidder, count, held, assignment)
        _fill_rows(common, bidder, scratch, winner, bids[winner, count], rbgs, size, slot)
        scratch.entries[winner].is_served = True
    step = min(max(math.log(clearing / (_USUAL_URGENCY * price)), -1.0), 1.0)
    return max(price * math.exp(_PRICE_STEP * step), LEAST_PRICE)


@kernel(allocates=False)
def _best_alone(gains: Floats, only: int) -> tuple[int, int]:
    best = 0, 0
    for number, n in np.ndindex(gains.shape):
        if only in (-1, number) and gains[number, n] > gains[best]:
            best = number, n
    return best


@kernel
def share_out(gains: Floats, supply: int, counts: Integers) -> float:
    """Fill the `counts` with the most gains[bidder, count] in all, within the `supply`.

    Returns what each unit of the last quarter of the supply added.
    """
    best, taken = np.zeros(supply + 1), np.zeros((len(gains), supply + 1), np.int64)
    for bidder in range(len(gains)):
        for total in range(supply, 0, -1):
            for n in range(1, total + 1):
                if best[total - n] + gains[bidder, n] > best[total]:
                    best[total], taken[bidder, total] = best[total - n] + gains[bidder, n], n
    left, quarter = supply, (supply + 3) // 4
    for bidder in range(len(gains) - 1, -1, -1):
        counts[bidder] = taken[bidder, left]
        left -= counts[bidder]
    return (best[supply] - best[supply - quarter]) / max(quarter, 1)


@kernel
def _value_queues(
    common: BidTables,
    users: UserTerms,
    scratch: AuctionScratch,
    calendar: Calendar,
    slot: int,
    bidders: int,
    packets: Records,
    price: float,
) -> float:
    """Cost every packet. Returns the price, which a crowd that has just come raises at once."""
    for packet in packets:
        left = packet.deadline - slot * calendar.slot_symbols
        packet.slots, packet.repeats = _usable_slots(calendar, left), 0.0
        for end in calendar.repeat_ends:
            packet.repeats += end <= left
    ends, work = calendar.repeat_ends, np.zeros(packets.size)
    round_trip = int(_usable_slots(calendar, float(ends[0]))) - 1 if ends.size else 1 << 30
    packets_worth = 0.0
    for number in range(bidders):
        bidder, entry = _bidder(users, scratch, number, packets, price), scratch.entries[number]
        measure_band(common, bidder, scratch.now)
        learn_steps(bidder.history[0], slot)
        size, share = bidder.packets[0].size, newest_share(bidder.history[0])
        learn_costs(users.costs[entry.user], scratch.now, round_trip, size, bidder.price, share)
        entry.passed_over = first_worth_sending(bidder.packets, bidder.history[0])
        for i in range(entry.first + entry.passed_over, entry.end):
            work[i] = min(packets[i].bits / (bidder.history[0].rate + 1.0), packets[i].slots)
            packets_worth += users.worth[entry.user] * packets[i].bits / packets[i].size
    if work.sum():
        spare = 1.0 - min(_fullest(packets, work), 1.0)
        price = max(price, 0.3 * packets_worth / work.sum() * math.exp(-_CROWDING * spare))
    for number in range(bidders):
        bidder = _bidder(users, scratch, number, packets, price)
        lifetime = _usable_slots(calendar, users.lifetime[bidder.user])
        price_packets(
            bidder.packets, bidder.history[0], users.costs[bidder.user], bidder.price, lifetime
        )
    return price


@kernel(allocates=False)
def _usable_slots(calendar: Calendar, symbols: float) -> float:
    periods, rest = divmod(max(int(symbols), 0) // calendar.slot_symbols, calendar.usable.size - 1)
    return float(periods * calendar.usable[-1] + calendar.usable[rest])


@kernel(allocates=False)
def _fullest(packets: Records, work: Floats) -> float:
    """The largest share of the slots up to a deadline that is needed for what is due by then."""
    fullest = 0.0
    for i, packet in enumerate(packets):
        if work[i] and (i + 1 == packets.size or packets[i + 1].slots != packet.slots):
            due = 0.0
            for j, other in enumerate(packets):
                due += work[j] * (other.slots <= packet.slots)
            fullest = max(fullest, due / packet.slots)
    return fullest


@kernel(allocates=False)
def _take_rbgs(
    common: BidTables, bidder: Bidder, count: int, held: Flags, to: Assignment
) -> tuple[int, int]:
    """Its best that are free, which are left in `common.sums`. Returns their mask and size."""
    rbgs = size = 0
    for g in bidder.order:
        if count and not held[g]:
            add_rbg(common, bidder, g, size == 0)
            held[g], to.user[g], to.power[g] = True, bidder.user, 1.0
            count, rbgs, size = count - 1, rbgs | 1 << g, size + common.sizes[g]
    return rbgs, size


@kernel(allocates=False)
def _fill_rows(
    common: BidTables,
    bidder: Bidder,
    scratch: AuctionScratch,
    number: int,
    bid: Any,
    rbgs: int,
    size: int,
    slot: int,
) -> None:
    """A block is repeated only while that could bring one of its packets in time."""
    repeats, payload = 0.0, 0.0
    for packet in bidder.packets:
        repeats = packet.repeats if payload < bid.payload else repeats
        payload += packet.bits
    payload, candidate = bid.payload, common.candidates[0, 0]
    codewords, layers = split_layers(bid.rank, common.tables.codewords)
    for codeword in range(codewords):
        candidate.modulation, mcs = -1, bid.second_mcs if codeword else bid.first_mcs
        judge_candidate(common, bidder, size, bid.rank, codeword, mcs, candidate)
        row = scratch.rows[number, codeword]
        row.user, row.codeword, row.rbgs, row.rank = bidder.user, codeword, rbgs, bid.rank
        for g in range(common.sizes.size):
            row.power[g] = 1.0
        row.mcs, row.risk, row.most_attempts = mcs, candidate.risk, 1 + int(repeats)
        row.olla_loop, row.allows_pairing, row.at_highest = NO_OLLA_LOOP, False, False
        row.payload = min(candidate.bits, payload - (codewords - 1 - codeword))
        payload -= row.payload
        sent = scratch.sent[slot % len(scratch.sent), codeword, bidder.user]
        sent.forecast = candidate.forecast
        sent.usual = bidder.usual[bid.rank - 1, codeword, candidate.modulation]
        sent.needed = candidate.needed
        sent.variance = candidate.stated + common.needed[size * layers, mcs].variance
