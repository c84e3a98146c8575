"""Packets in order of deadline, each on just the band that its flow's reliability needs.

In each slot:

1. `admit` finds the packets that can all be on time, and how tight the coming slots are.
2. `TurnOrder` takes them in order of deadline, but lets a user with unusually good RBGs go first.
   Each packet joins its user's block, and `size_block` gives that the fewest RBGs on which its loss
   is within a limit. The limit follows from the flow's reliability. It rises when the cell is so
   full that a safer block would make another packet late.
3. Packets that were turned away get the same chance on what is left.
4. Flows without a deadline share the rest by their weights, at equal power.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.forecast_risk import sets_for
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.rows import DEFAULT_ATTEMPTS, ROW
from lte_sim.station.schedulers.allocators import equal_power
from lte_sim.station.schedulers.deadline.admission import Job, admit, band_open_to, list_jobs
from lte_sim.station.schedulers.deadline.history import Histories
from lte_sim.station.schedulers.deadline.order import TurnOrder
from lte_sim.station.schedulers.deadline.sizing import Need, size_block
from lte_sim.station.schedulers.interface import CellView, Scheduler, SchedulerOptions
from lte_sim.station.schedulers.packets import packets_held_up, useful_transmissions
from lte_sim.station.schedulers.weighted import WeightedScheduler
from lte_sim.support.arrays import Records
from lte_sim.support.compiled import bind

# Blocks may lose this share of what a flow's reliability allows, since a stated risk may be out by
# a factor of two.
AIM = 0.5
# If a block's risk grows as the power k of its bits per RBG, the most goodput comes at a risk of
# 1 / (k + 1). That is the limit at a load of 1, and load^k / (k + 1) is the limit below it.
STEEPNESS = 3
# The load counts only as far as the band has been full of late: by that share to this power. One
# large packet in an idle cell is then no reason for a risk.
FULLNESS_POWER = 4
_FULLNESS_SLOTS = 50
# In slots. A cost is that of a safe block, so a burst that is larger by this much still fits, at a
# risk that is far below that of turning a packet away. A full cell has spent that reserve already.
# With 0, 13 cars without CSI missed about 6 % within 5 ms, and with 0.3 or 0.5 about 2 %.
OVERBOOKING = 0.5

BlockView = CellView[BlockAdaptation]


class _Aim(NamedTuple):
    """The loss that one flow's packets aim at."""

    loss: float
    packet_bits: float


class _Block(NamedTuple):
    """One user's, as planned so far in this slot."""

    need: Need
    aims: dict[int, _Aim]  # By flow.
    payload: float
    band: float  # Its share of the RBGs.
    rows: Records  # One for each codeword. Those that are not sent have no payload.


def make_deadline_schedulers(
    views: Sequence[BlockView], options: SchedulerOptions
) -> list[Scheduler]:
    histories = Histories(views[0].link)
    return [DeadlineScheduler(view, options, histories) for view in views]


class DeadlineScheduler(Scheduler):
    def __init__(self, view: BlockView, options: SchedulerOptions, histories: Histories) -> None:
        self._histories, self._is_timed = histories, np.isfinite(view.users.queues.deadlines)
        self._has_others = not self._is_timed.all()
        self._others = WeightedScheduler(view, options, equal_power(view))
        self.weights = self._others.weights
        # The cell as it is left by the blocks that have been planned.
        self._rest = replace(
            view,
            waiting=view.waiting.copy(),
            is_taken=view.is_taken.copy(),
            taken=Assignment.idle(view.is_taken.size),
        )
        flows = view.users.flows
        strictest = np.maximum.reduceat(flows.reliability * self._is_timed, flows.first[:-1])
        self._sets = [sets_for(1 - reliability) for reliability in strictest.tolist()]
        self._order = TurnOrder(len(self._sets))
        self._blocks: dict[int, _Block] = {}  # By user.
        self._free_band = self._fullness = 0.0
        self._size_block = bind(size_block, view.link.sample_edges, view.link.resource_csi)

    def schedule(self, view: BlockView) -> Records:
        rest = self._rest
        rest.is_taken[:], rest.taken.user[:], rest.taken.power[:] = view.is_taken, *view.taken
        self._blocks, self._free_band = {}, 1 - np.count_nonzero(view.is_taken) / view.is_taken.size
        self._histories.read_acks()
        if not view.link.knowledge.frame.is_uplink(view.users.symbol):
            self._serve_deadlines(view)
            self._fullness += (1 - self._free_band - self._fullness) / _FULLNESS_SLOTS
        rows = [self._serve_others(view)] if self._has_others else []
        rows += [self._send(view, block) for block in self._blocks.values()]
        return np.concatenate(rows, dtype=ROW) if rows else np.zeros(0, ROW)

    def _serve_deadlines(self, view: BlockView) -> None:
        jobs = list_jobs(view, self._is_timed, self._histories.users)
        admit(jobs, OVERBOOKING * (1 - self._fullness**FULLNESS_POWER))
        repeating = set(view.taken.user.tolist())
        jobs = [job for job in jobs if job.user not in repeating]
        due = [job for job in jobs if job.is_due]
        for of_one_flow in self._order.in_turn(jobs, view.link.resource_csi, self._rest.is_taken):
            due = [job for job in due if job.flow != of_one_flow[0].flow]
            # With no band left, a user's block may still have room for more in place of padding.
            if self._free_band > 1e-9 or of_one_flow[0].user in self._blocks:
                self._add_packets(view, of_one_flow, due)

    def _add_packets(self, view: BlockView, jobs: list[Job], still_due: list[Job]) -> None:
        """Plan a user's block anew, with these packets of one flow beside those that it has."""
        first, last = jobs[0], jobs[-1]
        flow, user, packet = first.flow, first.user, first.packet
        history, bits_through = self._histories.users[user], view.multiplexer.bits_through
        misses = 1 + packets_held_up(view, flow, packet.deadline)
        aim = AIM * (1 - view.users.flows.reliability.item(flow)) / misses
        transmissions = useful_transmissions(view, flow, packet.deadline)
        load = first.load * self._fullness**FULLNESS_POWER
        when_full = load**STEEPNESS / (STEEPNESS + 1)
        # If each block of a backlog were made safe for its oldest packet and all that this holds
        # up, the rate would be too low ever to clear it. So its newest packet's repeats count.
        repeats = useful_transmissions(view, flow, first.last_deadline) if first.has_backlog else 1
        if repeats > 1:
            transmissions, packet_bits = repeats, 1.0
        else:
            when_full, packet_bits = when_full * first.relative_cost / misses, packet.size_bits
        saved = history.saved[flow] if transmissions == 1 else 0.0
        # Bits are urgent if the later slots could not carry them. The first packet in line must
        # also keep up, since waiting would not make it any safer.
        urgent_bits = first.bits_through - (packet.slots_left - 1) * first.band_bits
        if not self._blocks:
            urgent_bits = max(urgent_bits, self._free_band * first.bits_through / packet.slots_left)
        earlier = self._blocks.get(user)
        band = band_open_to(jobs, still_due, self._free_band) + (earlier.band if earlier else 0.0)
        need = Need(
            user=user,
            wanted_bits=bits_through(flow, last.bits_through),
            urgent_bits=bits_through(flow, urgent_bits) if urgent_bits > 0 else 0.0,
            packet_bits=packet_bits,
            most_loss=max(aim * (1 + saved), when_full),
            most_rbgs=max(int(band * view.is_taken.size + 1e-6), 1),
            transmissions=transmissions,
            trusts_forecast=not any(history.margins_db),
            lowest_rank=view.link.lowest_rank,
            highest_rank=view.link.layers.ranks.highest.item(user),
        )
        aims = {flow: _Aim(aim, packet.size_bits)}
        if earlier:
            aims, need = aims | earlier.aims, _both(earlier.need, need)
        if not earlier or need.wanted_bits > earlier.payload:
            self._plan(view, need, aims, _most_attempts(view, last))
        if view.link.knowledge.decisions.are_wanted:
            self._record(view, first, need)

    def _record(self, view: BlockView, job: Job, need: Need) -> None:
        """A row of the `decisions` table, for each time that a flow's packets were weighed."""
        block, users = self._blocks.get(job.user), view.users
        reasons = {
            "user": job.user,
            "flow": users.flows.names[job.flow],
            "slots_left": int(job.packet.slots_left),
            "is_admitted": job.is_admitted,
            "load": job.load,
            "most_loss": need.most_loss,
            "transmissions": need.transmissions,
            "margin_db": self._histories.users[job.user].margin_db(need.transmissions > 1),
            "wanted_bits": need.wanted_bits,
            "payload_bits": block.payload if block else 0.0,
        }
        view.link.knowledge.decisions.add(users.symbol * users.symbol_s, view.cell, reasons)

    def _plan(self, view: BlockView, need: Need, aims: dict[int, _Aim], most_attempts: int) -> None:
        """On the user's RBGs so far and the free ones. It stands if it carries more than before."""
        link, user, rest = view.link, need.user, self._rest
        earlier, rows = self._blocks.get(user), np.zeros(link.codewords, ROW)
        power = 10 ** (-self._histories.users[user].margin_db(need.transmissions > 1) / 10)
        is_open = True if earlier else ~rest.is_taken
        sinr = link.whole_band.sinr(user, self._sets[user], power, is_open)
        to_beat, old_band = (earlier.payload, earlier.band) if earlier else (0.0, 0.0)
        rbgs, payload = self._size_block(
            link.tables[link.kind], sinr, need, to_beat, rest.is_taken, rest.taken, rows
        )
        if rbgs:
            rows["most_attempts"] = most_attempts
            self._blocks[user] = block = _Block(
                need, aims, payload, rbgs / rest.is_taken.size, rows
            )
            self._free_band += old_band - block.band

    def _serve_others(self, view: BlockView) -> Records:
        """If they leave the band idle, users who have a block fill it with their other flows."""
        rest = self._rest
        rest.waiting[:] = np.bincount(view.users.flows.user, view.waiting_flows & ~self._is_timed)
        self._others.weigh(view)
        rows = self._others.share_out(rest)
        for user, block in self._blocks.items():
            if rest.waiting[user] and not rows.size and self._free_band > 1e-9:
                all_bits = view.multiplexer.buffers.bits.item(user)
                need = block.need._replace(wanted_bits=all_bits, most_rbgs=rest.is_taken.size)
                self._plan(view, need, block.aims, DEFAULT_ATTEMPTS)
        return rows

    def _send(self, view: BlockView, block: _Block) -> Records:
        """The block's rows. Its user's history takes note of it."""
        need, rows = block.need, block.rows[block.rows["payload"] > 0]
        history, risks = self._histories.users[need.user], rows["risk"].tolist()
        can_repeat = need.transmissions > 1
        # A block that is over its limit needed at least one more RBG.
        is_short = not can_repeat and max(risks) > need.most_loss
        needed = block.band + is_short / view.is_taken.size
        history.add_band(needed, block.payload / view.link.expected_band_bits(need.user))
        if not view.link.knowledge.options.states_error:
            allowed = need.most_loss
            if can_repeat:  # Its failure then costs only band.
                when_full = self._fullness**FULLNESS_POWER / (STEEPNESS + 1)
                allowed = min(
                    max(allowed ** (1 / need.transmissions), when_full), 1 / (STEEPNESS + 1)
                )
            for codeword, risk in enumerate(risks):
                symbol, own = view.users.symbol, max(risk, allowed)
                self._histories.await_ack(symbol, need.user, codeword, can_repeat, own)
        elif not can_repeat:
            for flow, aim in block.aims.items():
                if aim.loss:
                    packets = min(block.payload / aim.packet_bits, 1.0)
                    history.save(flow, packets - sum(risks) / aim.loss)
        return rows


def _both(first: Need, second: Need) -> Need:
    """What one block must do to meet two needs."""
    return first._replace(
        wanted_bits=max(first.wanted_bits, second.wanted_bits),
        most_loss=min(first.most_loss, second.most_loss),
        most_rbgs=second.most_rbgs,
        transmissions=min(first.transmissions, second.transmissions),
    )


def _most_attempts(view: BlockView, last: Job) -> int:
    """A block is not repeated once all of it would be late, unless later packets wait for it."""
    has_one_flow = len(view.users.queues.flows_of(last.user)) == 1
    if has_one_flow and not view.users.flows.gap_wait[last.flow] > 0:
        return useful_transmissions(view, last.flow, last.packet.deadline)
    return DEFAULT_ATTEMPTS
