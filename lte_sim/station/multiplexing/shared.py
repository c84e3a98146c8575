"""The multiplexer for users with several flows, and for flows whose rate or slice is limited."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant, codewords_of
from lte_sim.station.multiplexing.base import BandForecast, Buffers, Multiplexer
from lte_sim.station.multiplexing.segments import (
    SEGMENT,
    FlowOrder,
    Heads,
    Segments,
    band_bits,
    list_segments,
    mean_sinr,
    sum_segments,
    take_bits,
)
from lte_sim.station.multiplexing.slices import (
    BURST_S,
    SliceAccounts,
    open_slices,
    reserve_slots,
    settle_slot,
)
from lte_sim.station.throughput import Throughput
from lte_sim.station.users import UserState
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.traffic.queues import CRUMB

# No slot is kept for a user below this mean SINR, -13 dB. Four transmissions then fall short of the
# -7 dB that the lowest rate needs.
_LEAST_SINR = 0.05


class _Limits(NamedTuple):
    """Each flow's token buckets, in bits."""

    user: Integers
    slice: Integers
    backlog: Floats
    head_bits: Floats
    promised_bps: Floats
    owed_bits: Floats
    max_bps: Floats
    allowed_bits: Floats  # Infinite without a maximum rate.
    step_s: float
    window_s: float  # A flow that waits for its turn keeps its tokens for so long.


class _Selection(NamedTuple):
    """What `select` fills, beside the segments."""

    buffers: Buffers
    serving: Integers  # Each flow's cell.
    waiting: Flags  # (cells, flows)


class SharedMultiplexer(Multiplexer):
    """`segments` lists what each user would be sent, by the rule in `segments.py`."""

    is_shared = True

    def __init__(self, users: UserState, frame: Frame, codewords: int) -> None:
        queues, terms, step_s = users.queues, users.flows, users.step * users.symbol_s
        flows, most_flows = terms.user.size, int(np.diff(terms.first).max())
        self._users, self._user_of = users, terms.user
        self.may_have_data = users.present
        self.can_be_short = queues.any_finite or bool(
            np.isfinite(terms.max_bps).any() or terms.promised_bps.any()
        )
        self.throughput = Throughput(flows, step_s, users.throughput.window_s)
        self.segments = Segments(
            np.zeros((users.count, 2 * most_flows), SEGMENT), np.zeros(users.count, np.int64)
        )
        self._limits = _Limits(
            user=terms.user,
            slice=terms.slice,
            backlog=queues.backlog,
            head_bits=queues.head_bits,
            promised_bps=terms.promised_bps,
            owed_bits=np.zeros(flows),
            max_bps=terms.max_bps,
            allowed_bits=terms.max_bps * step_s,
            step_s=step_s,
            window_s=max(users.throughput.window_s, BURST_S),
        )
        self._order = FlowOrder(
            first=terms.first,
            precedence=terms.precedence,
            average_bps=self.throughput.average_bps,
            sendable_bits=np.zeros(flows),
            owed_bits=self._limits.owed_bits,
            is_favoured=np.zeros(flows, bool),
            sorted=np.zeros(flows, np.int64),
        )
        self._heads = Heads(queues.head_bits, queues.head_arrival, queues.deadlines)
        self._selection = _Selection(
            buffers=Buffers(*np.zeros((4, users.count))),
            serving=users.cells.serving[terms.user],
            waiting=np.zeros((users.cells.total, flows), bool),
        )
        self.buffers = Buffers(*map(read_only, self._selection.buffers))
        self.sendable_bits = read_only(self._order.sendable_bits)
        self.serving = read_only(self._selection.serving)

        self._has_slices = terms.slices.are_binding
        self._slices = SliceAccounts.of(terms.slices, users.cells.total, frame)
        self._held_back = np.zeros((users.count, frame.harq_processes), bool)
        self.is_held_back = read_only(self._held_back)
        self._in_harq = np.zeros((frame.harq_processes, codewords, flows))
        self._sent = np.zeros((codewords, flows))  # In the last step, and then all codewords'.
        self._all_sent, self._shares = np.zeros((2, flows))
        self._unacknowledged: dict[int, Floats] = {}  # By the symbol at which they were sent.
        self._frame = frame

        self._select, self._fill_blocks = bind(_select), bind(_fill_blocks)
        self._fill_symbol, self._charge_slices = bind(_fill_symbol), bind(_charge_slices)
        self._keep_failed, self._share = bind(_keep_failed), bind(_share)

    def waiting_flows(self, waiting: Flags) -> Flags:
        return read_only(self._selection.waiting)

    def open_slices(self, cell: int) -> int:
        is_open = self._slices.accounts["is_open"][cell].tolist()
        return sum(own << number for number, own in enumerate(is_open))

    def select(self, waiting: Flags, band: BandForecast, retransmitted: Records) -> None:
        self._select(
            self._limits,
            self._order,
            self._heads,
            self._slices,
            band,
            retransmitted,
            self._users.cells.serving,
            waiting,
            self.segments,
            self._selection,
        )

    def bits_through(self, flow: int, bits: float) -> float:
        user, payload = self._user_of[flow], 0.0
        for own, size, _ in self.segments.listed[user, : self.segments.number[user]].tolist():
            if own == flow and size >= bits - CRUMB:
                return payload + bits
            payload, bits = payload + size, bits - (size if own == flow else 0.0)
        return payload

    def discard(self, flow: int) -> None:
        super().discard(flow)
        sendable, user = self._order.sendable_bits, int(self._user_of[flow])
        sendable[flow] = min(sendable[flow], self._limits.backlog[flow])
        list_segments(self._order, user, self.segments)
        sum_segments(self.segments, self._heads, user, self._selection.buffers)

    def fill_blocks(self, symbol: int, grant: Grant) -> None:
        first = self._order.first
        self._fill_blocks(
            self.segments,
            self._limits,
            first,
            grant.blocks,
            self._in_harq,
            self._sent,
            self._all_sent,
        )
        self.throughput.add(self._all_sent)
        self._unacknowledged[symbol] = self._sent.copy()
        if self._has_slices:
            self._charge_slices(
                self._slices,
                self._limits,
                grant.blocks,
                self._sent,
                self._frame.grid.blocks,
                symbol // self._users.step,
                self._frame.is_uplink(symbol),
                self._in_harq,
                self._selection.serving,
                self._held_back,
            )

    def fill_symbol(self, symbol: int, bits: Floats) -> None:
        self._fill_symbol(self.segments, self._limits, bits, self._sent)
        self.throughput.add(self._sent[0])
        self._unacknowledged[symbol] = self._sent.copy()

    def hear(self, acks: Acknowledgements) -> None:
        bits = self._unacknowledged.pop(acks.sent_at)
        if self._keep_failed(self._order.first, acks.records, bits):
            age = (acks.heard_at - acks.sent_at) // self._users.step - 1
            self.throughput.take_back(bits, age)

    def block_bits(self, grant: Grant) -> Floats:
        return self._sent

    def share_of(self, bits: Floats) -> Floats:
        """It holds until the next call."""
        self._share(self._order.first, self._sent[0], np.ascontiguousarray(bits), self._shares)
        return self._shares


@kernel(allocates=False)
def _select(
    limits: _Limits,
    order: FlowOrder,
    heads: Heads,
    slices: SliceAccounts,
    band: BandForecast,
    retransmitted: Records,
    serving: Integers,
    waiting: Flags,
    segments: Segments,
    selection: _Selection,
) -> None:
    open_slices(slices)
    for f, m in enumerate(limits.user):
        selection.waiting[selection.serving[f], f] = False
        cell = selection.serving[f] = serving[m]
        order.sendable_bits[f] = bits = _within_max_rate(limits, f) if waiting[cell, m] else 0.0
        account = slices.accounts[cell, limits.slice[f]]
        order.is_favoured[f] = account.is_favoured
        is_free = codewords_of(retransmitted, m) == 0
        if account.is_favoured and bits > 0.0 and is_free and mean_sinr(band, m) > _LEAST_SINR:
            account.demand += bits / band_bits(band, m)
    reserve_slots(slices)
    for f, cell in enumerate(selection.serving):
        if not slices.accounts[cell, limits.slice[f]].is_open:
            order.sendable_bits[f] = 0.0
    for m, cell in enumerate(serving):
        list_segments(order, m, segments)
        sum_segments(segments, heads, m, selection.buffers)
        waiting[cell, m] = segments.number[m] > 0
        for segment in segments.listed[m, : segments.number[m]]:
            selection.waiting[cell, segment.flow] = True


@kernel(allocates=False)
def _within_max_rate(limits: _Limits, f: int) -> float:
    """The flow waits for tokens for its next packet or half a burst, so that no block is tiny."""
    least = min(limits.head_bits[f], limits.max_bps[f] * BURST_S / 2)
    return (
        min(limits.backlog[f], limits.allowed_bits[f]) if limits.allowed_bits[f] >= least else 0.0
    )


@kernel(allocates=False)
def _spend_tokens(limits: _Limits, f: int, bits: float) -> None:
    """Charge a flow its new bits, and give it the tokens of one more step."""
    left = limits.backlog[f] - bits
    promised, most = limits.promised_bps[f], limits.max_bps[f]
    owed = max(limits.owed_bits[f] - bits, 0.0)
    limits.owed_bits[f] = min(owed, left, promised * limits.window_s) + promised * limits.step_s
    if most < math.inf:
        kept_s = limits.window_s if left > 0.0 else BURST_S
        limits.allowed_bits[f] = min(limits.allowed_bits[f] - bits, most * kept_s)
        limits.allowed_bits[f] += most * limits.step_s


@kernel(allocates=False)
def _fill_blocks(
    segments: Segments,
    limits: _Limits,
    first: Integers,
    blocks: Records,
    in_harq: Floats,
    sent: Floats,
    all_sent: Floats,
) -> None:
    """Fill each flow's bits in each codeword, and in all. `in_harq` keeps them for repeats."""
    for m in range(first.size - 1):
        filled = 0.0
        for codeword, block in enumerate(blocks[:, m]):
            for f in range(first[m], first[m + 1]):
                sent[codeword, f] = (
                    in_harq[block.process, codeword, f] if block.attempt > 1 else 0.0
                )
            if block.attempt == 1:
                take_bits(segments, m, filled, block.payload, sent[codeword])
                filled += block.payload
        for f in range(first[m], first[m + 1]):
            all_sent[f] = new_bits = 0.0
            for codeword, block in enumerate(blocks[:, m]):
                all_sent[f] += sent[codeword, f]
                new_bits += sent[codeword, f] if block.attempt == 1 else 0.0
            if codewords_of(blocks, m):
                process = blocks[0 if blocks[0, m].attempt else 1, m].process
                for codeword in range(len(blocks)):
                    in_harq[process, codeword, f] = sent[codeword, f]
            _spend_tokens(limits, f, new_bits)


@kernel(allocates=False)
def _fill_symbol(segments: Segments, limits: _Limits, bits: Floats, sent: Floats) -> None:
    for f in range(limits.user.size):
        sent[0, f] = 0.0
    for m in range(bits.size):
        take_bits(segments, m, 0.0, bits[m], sent[0])
    for f in range(limits.user.size):
        _spend_tokens(limits, f, sent[0, f])


@kernel(allocates=False)
def _charge_slices(
    slices: SliceAccounts,
    limits: _Limits,
    blocks: Records,
    sent: Floats,
    band_blocks: int,
    slot: int,
    is_uplink: bool,
    in_harq: Floats,
    serving: Integers,
    held_back: Flags,
) -> None:
    """Settle the slot, and hold back each process that has bits of a slice at its maximum."""
    for f, m in enumerate(limits.user):
        own = payload = share = 0.0
        for codeword, block in enumerate(blocks[:, m]):
            if block.attempt:
                own, payload = own + sent[codeword, f], payload + block.payload
                share = block.resource_blocks / band_blocks
        if own > 0.0:
            slices.accounts[serving[f], limits.slice[f]].used_now += share * own / payload
    settle_slot(slices, slot, is_uplink)
    for m, process in np.ndindex(held_back.shape):
        held_back[m, process] = False
    for f, m in enumerate(limits.user):
        if not slices.accounts[serving[f], limits.slice[f]].may_repeat:
            for process, codeword in np.ndindex(in_harq.shape[:2]):
                held_back[m, process] |= in_harq[process, codeword, f] > 0.0


@kernel(allocates=False)
def _keep_failed(first: Integers, acks: Records, bits: Floats) -> bool:
    """Turn each flow's `bits` that were sent into its part of those that failed. Returns if any."""
    any_failed = False
    for codeword in range(len(acks)):
        for m, ack in enumerate(acks[codeword]):
            own = bits[codeword, first[m] : first[m + 1]]
            share = ack.failed_bits / own.sum() if ack.failed_bits > 0.0 else 0.0
            for i in range(own.size):
                own[i] *= share
            any_failed |= share > 0.0
    return any_failed


@kernel(allocates=False)
def _share(first: Integers, sent: Floats, bits: Floats, shares: Floats) -> None:
    for m in range(bits.size):
        total = sent[first[m] : first[m + 1]].sum()
        for f in range(first[m], first[m + 1]):
            shares[f] = sent[f] * min(bits[m] / total, 1.0) if total > 0.0 else 0.0
