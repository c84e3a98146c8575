"""From a cell's assignment to its part of the grant: who needs blocks, and on which of its RBGs."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Grant, Orders, codewords_of, opens_block
from lte_sim.station.adaptation.base import Belief
from lte_sim.station.adaptation.choice import Choice, choose_rank, fill_blocks
from lte_sim.station.adaptation.layers import Estimate, Question
from lte_sim.station.adaptation.trust import Ranks
from lte_sim.station.schedulers.offers import Offer
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, Records
from lte_sim.support.compiled import kernel


class Demand(NamedTuple):
    """What decides who is asked about, in the `question`."""

    question: Question
    blocks: Records
    ranks: Ranks
    backlog: Floats
    most_bits: float  # That one RBG can carry.


@kernel(allocates=False)
def ask(demand: Demand, offer: Offer, assignment: Assignment, short_only: bool) -> bool:
    """Ask about those who need new blocks, or only those whose RBGs might hold their whole queue.

    Returns whether there are any. If one codeword of two is retransmitted, and two layers are still
    advised, new data goes on the other.
    """
    asked, anybody = demand.question.asked, False
    for g, m in enumerate(assignment.user):
        if not opens_block(assignment.user, g):
            continue
        if offer.free[g]:
            rbgs = 0
            for other in assignment.user:
                rbgs += other == m
            asked[m] = not short_only or demand.backlog[m] < rbgs * demand.most_bits
        else:
            lone = False
            for block in demand.blocks[:, m]:
                lone |= block.attempt > 0 and block.pairs and codewords_of(demand.blocks, m) == 1
            has_more = demand.ranks.advised[m] == 2 and demand.backlog[m] > 0.0
            asked[m] = lone and has_more and not short_only
        anybody |= asked[m]
    return anybody


class Room(NamedTuple):
    """What a user's RBGs are ordered by, and room to do so."""

    shown: Belief
    snr: Floats  # These two have a value for each RBG, and the last for each sampled frequency.
    order: Integers
    places: Integers


@kernel(allocates=False)
def choose_blocks(
    choice: Choice,
    question: Question,
    room: Room,
    estimate: Estimate,
    offer: Offer,
    assignment: Assignment,
    sizes: bool,
    declined: Flags,
) -> bool:
    """Fill the new blocks of those who were asked about. Returns whether any RBG is free again.

    If it `sizes`, a user whose queue fits keeps the fewest of its best RBGs that hold it, and
    leaves the offer. Otherwise, one who can use none of its RBGs is `declined`, and they are idled.
    """
    user, released = assignment.user, False
    for g, m in enumerate(user):
        if not (opens_block(user, g) and question.asked[m]):
            continue
        order, held = room.order, _best_first(room, assignment, m)
        # Search between a number of RBGs that is too few and one that is enough.
        too_few, enough = (0 if sizes else held - 1), held + 1
        count = too_few + 1
        while True:
            places = room.places[: _list_places(room, count, question.edges)]
            rank, bits = choose_rank(choice, estimate, m, places)
            too_few, enough = (too_few, count) if bits >= choice.backlog[m] else (count, enough)
            if enough - too_few == 1 and count == min(enough, held):
                break
            guess = math.ceil(min(count * choice.backlog[m] / bits, held)) if bits else 2 * count
            count = max(min(guess, enough - 1), too_few + 1)
        fill_blocks(choice, estimate, m, places, rank)
        if sizes and enough <= held:
            offer.weights[m], released = 0.0, released or enough < held
            for k in range(user.size):
                offer.free[k] &= order[k] >= enough
        elif not sizes and not rank and offer.free[g]:
            declined[m] = released = True
            for k in range(user.size):
                if user[k] == m:
                    user[k], assignment.power[k] = -1, 0.0
    return released


@kernel(allocates=False)
def _best_first(room: Room, assignment: Assignment, m: int) -> int:
    """Fill each RBG's place in the `order` of user m's, from 0. Returns how many it holds."""
    (user, power), held = assignment, 0
    shown, snr, order, _ = room
    for g in range(user.size):
        snr[g] = power[g] * (shown.cnr[m, g] + shown.error_ratio[m, g]) if user[g] == m else -1.0
    for g in range(user.size):
        order[g] = user.size
        if user[g] == m:
            order[g], held = 0, held + 1
            for other in range(user.size):
                order[g] += snr[other] > snr[g] or (snr[other] == snr[g] and other < g)
    return held


@kernel(allocates=False)
def _list_places(room: Room, count: int, edges: Integers) -> int:
    """List the sampled frequencies of the first `count` RBGs in order. Returns how many."""
    places, order, size = room.places, room.order, 0
    for g in range(order.size):
        if order[g] < count:
            for f in range(edges[g], edges[g + 1]):
                places[size], size = f, size + 1
    return size


@kernel(allocates=False)
def close_grant(grant: Grant, orders: Orders, precoders: Complexes, block_edges: Integers) -> None:
    """Send each new block that has a payload. A user's rank is the layers of its blocks."""
    for m in range(orders.rank.size):  # They hold for one slot.
        orders.final[m], orders.rank[m], orders.mcs[m, 0], orders.mcs[m, 1] = False, 0, -1, -1
    for cell, g in np.ndindex(grant.assignment.user.shape):
        user = grant.assignment.user[cell]
        if not opens_block(user, g):
            continue
        m, rbgs, resource_blocks = int(user[g]), 0, 0
        for held in range(g, user.size):
            if user[held] == m:
                rbgs |= 1 << held
                resource_blocks += block_edges[held + 1] - block_edges[held]
        grant.rank[m] = 0
        for block in grant.blocks[:, m]:
            block.attempt = max(block.attempt, block.payload > 0.0)
            block.cell, block.rbgs, block.resource_blocks = cell, rbgs, resource_blocks
            grant.rank[m] += block.layers * (block.attempt > 0)
        sent, chosen = grant.precoders[m], precoders[m, grant.rank[m] - 1]
        for entry in np.ndindex(sent.shape):
            sent[entry] = chosen[entry]
