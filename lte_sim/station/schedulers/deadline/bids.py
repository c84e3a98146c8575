"""One user's bids: for each number of its best RBGs, the block that saves the most packets."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.forecast_risk import PAIRS
from lte_sim.phy.coding.information import equivocation_at
from lte_sim.phy.coding.tails import quality_of, tail
from lte_sim.phy.messages.grant import split_layers
from lte_sim.station.adaptation.block import BlockTables
from lte_sim.station.adaptation.layers import LayerSinr
from lte_sim.station.schedulers.deadline.calibration import ForecastCalibration, corrected
from lte_sim.station.schedulers.deadline.waiting import cost_of_leaving, newest_share
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel, stack_array

BID = record_type(gain=float, payload=float, rank=int, first_mcs=int, second_mcs=int)
# One codeword at one MCS. `forecast` and `stated` are its quality's mean and variance as forecast.
MCS_CANDIDATE = record_type(
    mcs=int,
    modulation=int,
    **dict.fromkeys(("bits", "risk", "needed", "forecast", "stated", "mean", "variance"), float),
)
_MOST_RISK = 0.7  # Above the lowest MCS.
_LEAST_REPEAT_LOSS = 0.02  # Each repeat fails at least so often, since the channel moves on.


class Bidder(NamedTuple):
    """One user in one slot."""

    user: int
    equivocation: Floats  # (2 ranks, 2 codewords, modulations, RBGs, draws), times the RBG's size.
    order: Integers  # Its RBGs, the best first.
    lowest_rank: int
    highest_rank: int
    packets: Records
    history: Records  # Its own row alone.
    usual: Floats  # (2 ranks, 2 codewords, modulations): the band's mean quality of late.
    price: float


class BidTables(NamedTuple):
    """What is the same for all bidders, and scratch arrays."""

    tables: BlockTables
    needed: Records  # (resource blocks, MCS): the quality that decodes it, and that one's variance.
    calibration: ForecastCalibration
    sizes: Integers  # Of the RBGs, in resource blocks.
    sums: Floats  # (2 ranks, 2 codewords, modulations, draws): over the RBGs taken so far.
    candidates: Records  # (2 codewords, the present and the next)


@kernel
def fill_equivocations(
    tables: BlockTables, estimate: LayerSinr, sizes: Integers, bidder: Bidder
) -> None:
    """Fill a bidder's `equivocation` from an estimate of the whole band, and move its `usual`."""
    out, is_drawn = bidder.equivocation, estimate.drawn.size > 0
    times = estimate.mean.shape[2] if is_drawn else tables.sampling.rows
    total = np.empty(estimate.drawn.shape[3] if is_drawn else 1, np.float32)
    whole = np.empty(out.shape[4], np.float32)
    for rank in range(bidder.lowest_rank, bidder.highest_rank + 1):
        codewords, layers = split_layers(rank, tables.codewords)
        share = np.float32(1.0 / (times * tables.samples_per_rb * layers))
        for codeword, kind in np.ndindex(codewords, out.shape[2]):
            modulation, own, end = tables.code.modulations[kind], out[rank - 1, codeword, kind], 0
            whole.fill(0.0)
            for g in range(sizes.size):
                first, end = end, end + sizes[g] * tables.samples_per_rb
                total.fill(0.0)
                for layer in range(codeword * layers, (codeword + 1) * layers):
                    mean, drawn = (
                        estimate.mean[rank - 1, layer, :times],
                        estimate.drawn[rank - 1, layer],
                    )
                    _add_up(mean, drawn, first, end, modulation, total)
                _over_times(total, share, own[g])
                for s in range(whole.size):
                    whole[s] += own[g, s]
            usual, (now, _) = bidder.usual[rank - 1, codeword], quality_of(whole, 1.0 / sizes.sum())
            weight = newest_share(bidder.history[0]) if usual[kind] else 1.0
            usual[kind] += weight * (now - usual[kind])


@kernel(allocates=False)
def _add_up(
    mean: Floats, drawn: Floats, first: int, end: int, modulation: Any, total: Floats
) -> None:
    """Add one layer's equivocations at these frequencies: each draw's, or else the mean's."""
    for f in range(first, end):
        if drawn.size:
            snr = drawn[f]
            for c in range(total.size):
                total[c] += equivocation_at(snr[c], modulation)
        else:
            for t in range(len(mean)):
                total[0] += equivocation_at(mean[t, f], modulation)


@kernel(allocates=False)
def _over_times(columns: Floats, share: np.float32, draws: Floats) -> None:
    """`columns` are (sign * times * pairs), or one value."""
    if columns.size == 1:
        draws[0] = share * columns[0]
        return
    times, total = columns.size // draws.size, stack_array(PAIRS, np.float32)
    for sign in range(2):
        for s in range(PAIRS):
            total[s] = 0.0
        for t in range(times):
            for s in range(PAIRS):
                total[s] += columns[np.uint64((sign * times + t) * PAIRS + s)]
        for s in range(PAIRS):
            draws[np.uint64(sign * PAIRS + s)] = share * total[s]


@kernel(allocates=False)
def add_rbg(common: BidTables, bidder: Bidder, g: int, is_first: bool) -> None:
    for rank in range(bidder.lowest_rank, bidder.highest_rank + 1):
        for codeword in range(min(rank, common.tables.codewords)):
            for kind in range(common.sums.shape[2]):
                sums = common.sums[rank - 1, codeword, kind]
                own = bidder.equivocation[rank - 1, codeword, kind, g]
                for s in range(sums.size):
                    sums[s] = own[s] if is_first else sums[s] + own[s]


@kernel(allocates=False)
def judge_candidate(
    common: BidTables, bidder: Bidder, size: int, rank: int, codeword: int, mcs: int, candidate: Any
) -> None:
    """Judge a codeword on the RBGs in `sums`. When those change, set its modulation to -1."""
    candidate.mcs, row = mcs, size * split_layers(rank, common.tables.codewords)[1]
    if mcs > common.tables.top_mcs[row]:
        candidate.risk = math.inf
        return
    form, needed = common.tables.code.formats[row, mcs], common.needed[row, mcs]
    if form.modulation != candidate.modulation:
        kind = candidate.modulation = form.modulation
        candidate.forecast, candidate.stated = quality_of(
            common.sums[rank - 1, codeword, kind], 1.0 / size
        )
        correction, usual = (
            common.calibration.moments[bidder.user, rank - 1],
            bidder.usual[rank - 1, codeword],
        )
        candidate.mean, candidate.variance = corrected(
            correction, candidate.forecast, usual[kind], candidate.stated
        )
    candidate.bits, candidate.needed = form.bits, needed.mean
    candidate.risk = tail(candidate.mean - needed.mean, candidate.variance + needed.variance)


@kernel(allocates=False)
def _next_mcs(common: BidTables, bidder: Bidder, size: int, rank: int, is_first: bool) -> bool:
    """Go to the lowest MCSs, or raise the one that is safer to raise. Returns if there was one."""
    candidates, codewords = common.candidates, min(rank, common.tables.codewords)
    if is_first:
        for codeword in range(codewords):
            candidates[codeword, 0].modulation = -1
            judge_candidate(common, bidder, size, rank, codeword, 0, candidates[codeword, 0])
            candidates[codeword, 1] = candidates[codeword, 0]
            judge_candidate(common, bidder, size, rank, codeword, 1, candidates[codeword, 1])
        return True
    codeword = int(codewords == 2 and candidates[1, 1].risk < candidates[0, 1].risk)
    above = candidates[codeword, 1]
    if above.risk > _MOST_RISK:
        return False
    candidates[codeword, 0] = above
    mcs, row = above.mcs + 1, size * split_layers(rank, common.tables.codewords)[1]
    while mcs < common.tables.top_mcs[row] and common.needed[row, mcs].mean == math.inf:
        mcs += 1  # Its code rate is too high for this slot, but the next modulation's is not.
    judge_candidate(common, bidder, size, rank, codeword, mcs, above)
    return True


@kernel(allocates=False)
def _totals(candidates: Records, codewords: int) -> tuple[float, float]:
    """The bits, and the risk that any of them fail."""
    bits = risk = 0.0
    for codeword in range(codewords):
        candidate = candidates[codeword, 0]
        bits, risk = bits + candidate.bits, risk + (1.0 - risk) * candidate.risk
    return bits, risk


@kernel(allocates=False)
def _repeat_loss(candidates: Records, codewords: int, repeats: float) -> float:
    """The chance that a block which has failed is still lost after so many repeats."""
    if repeats == 0.0:
        return 1.0
    candidate = candidates[int(codewords == 2 and candidates[1, 0].risk > candidates[0, 0].risk), 0]
    least = _LEAST_REPEAT_LOSS ** int(repeats)
    if candidate.risk < 0.05:
        return least
    # Repeats add their SINR, and quality grows as about its cube root.
    reached, needed = (
        min(candidate.mean, candidate.needed),
        candidate.needed * (1.0 + repeats) ** (-1 / 3),
    )
    variance = (candidate.variance + (0.1 * reached) ** 2) / (1.0 + repeats)
    return max(tail(reached - needed, variance), least)


@kernel(allocates=False)
def measure_band(common: BidTables, bidder: Bidder, now: Records) -> None:
    """With the band to itself: fill a bit's least cost `now`, without and with a repeat, and
    move the user's `rate`."""
    history, size, packet_bits, queued = bidder.history[0], 0, bidder.packets[0].size, 0.0
    for packet in bidder.packets:
        queued += packet.bits
    history.rate_now = history.max_block_bits = now[0].band = now[1].band = 0.0
    now[0].risk = now[1].risk = math.inf
    for count, g in enumerate(bidder.order):
        add_rbg(common, bidder, g, count == 0)
        size += common.sizes[g]
        band = size / common.sizes.sum()
        if count > 4 and (bidder.order.size - 1 - count) % 3:  # Large sets differ little.
            continue
        for rank in range(bidder.lowest_rank, bidder.highest_rank + 1):
            is_first, codewords = True, min(rank, common.tables.codewords)
            while _next_mcs(common, bidder, size, rank, is_first):
                is_first, (bits, risk) = False, _totals(common.candidates, codewords)
                history.max_block_bits = max(history.max_block_bits, bits * (risk <= _MOST_RISK))
                carried = min(bits, max(queued, packet_bits))
                at_stake = max(1.0 / packet_bits, 1.0 / carried)
                for repeats, best in enumerate(now):
                    lost = risk * _repeat_loss(common.candidates, codewords, float(repeats))
                    used = band * (1.0 + risk * repeats) / carried
                    hazard = -math.log1p(-min(lost, 0.999)) * at_stake  # Those of bits add up.
                    if hazard + bidder.price * used < best.risk + bidder.price * best.band:
                        best.risk, best.band = hazard, used
                    if repeats == 0 or bidder.packets[-1].repeats:
                        delivered = bits * (1.0 - lost) / (1.0 + risk * repeats)
                        history.rate_now = max(history.rate_now, delivered)
    share, change = newest_share(history), history.rate_now - history.rate
    history.rate += share * change
    history.rbg_bits = history.rate / common.sizes.size
    history.rate_variance = (1.0 - share) * (history.rate_variance + share * change**2)


@kernel(allocates=False)
def make_bids(common: BidTables, bidder: Bidder, free: Flags, limit: int, bids: Records) -> None:
    """bids[n] is for the best n `free` RBGs, up to a `limit`. Its gain is before the price."""
    count, size, queued, most = 0, 0, 0.0, 0.0
    for packet in bidder.packets:
        queued, most = queued + packet.bits, most + packet.cost
    for bid in bids:
        bid.gain, bid.rank = 0.0, 0
    for g in bidder.order:
        if not free[g]:
            continue
        if count == limit or (count and bids[count].gain >= most * (1.0 - 1e-12)):
            return
        add_rbg(common, bidder, g, count == 0)
        count, size = count + 1, size + common.sizes[g]
        bid, band = bids[count], size / common.sizes.sum()
        for rank in range(bidder.lowest_rank, bidder.highest_rank + 1):
            is_first, bits, codewords = True, 0.0, min(rank, common.tables.codewords)
            while bits < queued and _next_mcs(common, bidder, size, rank, is_first):
                is_first, (bits, risk) = False, _totals(common.candidates, codewords)
                gain, payload = _gain(common.candidates, bidder, codewords, bits, risk, band)
                if gain > bid.gain:
                    bid.gain, bid.payload, bid.rank = gain, payload, rank
                    bid.first_mcs, bid.second_mcs = (
                        common.candidates[0, 0].mcs,
                        common.candidates[1, 0].mcs,
                    )


@kernel(allocates=False)
def _gain(
    candidates: Records, bidder: Bidder, codewords: int, bits: float, risk: float, band: float
) -> tuple[float, float]:
    """What a block saves against waiting, and its payload, with part of a packet if that pays."""
    gain = payload = repeats = 0.0
    lost = risk
    for packet in bidder.packets:
        if packet.repeats and not repeats:
            repeats = packet.repeats
            lost = risk * _repeat_loss(candidates, codewords, repeats)
            gain -= risk * bidder.price * band
        if payload + packet.bits > bits:
            left = cost_of_leaving(packet, bidder.history[0], payload + packet.bits - bits)
            part = packet.cost - left - lost * (1.0 - left)
            return (gain + part, bits) if part > 0.0 else (gain, payload)
        if lost > packet.cost and payload:
            break
        gain, payload = gain + packet.cost - lost, payload + packet.bits
    return gain, payload
