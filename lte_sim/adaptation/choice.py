"""From the layers' estimate and a rule to the blocks of a grant."""

from typing import NamedTuple

import numpy as np

from lte_sim.adaptation.block import NO_MCS, Rule, Tables, failures, make_block, payload
from lte_sim.adaptation.layers import Demand, Estimate, takes_new_block
from lte_sim.allocation.dual_search import copy
from lte_sim.allocation.request import Assignment
from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.compiled import kernel, stack_array
from lte_sim.grant import Grant, block_samples, codewords_of, opens_block


class Choice(NamedTuple):
    """What blocks are chosen by."""

    rule: Rule
    tables: Tables
    demand: Demand
    top_mcs: int  # The highest that can be chosen.
    rank_adapts: bool
    gain: Floats  # These two are the outer loop's.
    error_rate: Floats
    risk_is_measured: bool  # Whether `error_rate` stands for a block's risk.


@kernel
def choose_blocks(
    choice: Choice, estimate: Estimate, assignment: Assignment, declined: Flags
) -> bool:
    """Fill one cell's new blocks, and idle the RBGs of the users who can use none."""
    for m in range(declined.size):
        declined[m] = False
    any_declined = False
    for g, m in enumerate(assignment.user):
        if takes_new_block(choice.demand, assignment.user, g):
            places, _ = block_samples(assignment, m, choice.demand.edges)
            declined[m] = not _fill_codewords(choice, estimate, m, places)
            any_declined |= declined[m]
    for g, m in enumerate(assignment.user):
        if m >= 0 and declined[m]:
            assignment.user[g], assignment.power[g] = -1, 0.0
    return any_declined


@kernel
def _fill_codewords(choice: Choice, estimate: Estimate, m: int, places: Integers) -> bool:
    """Fill user m's new blocks, and return whether any of its codewords can get through.

    Two codewords share a short queue. If one is retransmitted, new data goes on the other.
    Unless the rank is fixed, a codeword with worse prospects than the other gets no payload.
    """
    blocks, rank, backlog = choice.demand.blocks, choice.demand.rank[m], choice.demand.backlog[m]
    unfilled = rank - codewords_of(blocks, m)
    prospects = stack_array(2, np.int64)  # 0, `LAST_RESORT` or `NO_MCS`.
    for codeword in range(rank):
        new, prospects[codeword] = blocks[codeword, m], 0
        if new.attempt:
            continue
        share = min(np.ceil(backlog / unfilled), backlog)
        mean, drawn = estimate.mean[codeword], estimate.drawn[rank - 1, codeword]
        block = make_block(choice.tables, mean, drawn, places, share, choice.gain[m])
        mcs = choice.rule.choose_mcs(block)
        new.mcs, prospects[codeword] = max(mcs, 0), min(mcs, 0)
        new.payload = payload(block, new.mcs)
        new.at_highest = new.mcs >= choice.top_mcs or new.payload == share
        new.risk = choice.error_rate[m] if choice.risk_is_measured else failures(block, new.mcs)[0]
        backlog, unfilled = backlog - new.payload, unfilled - 1
    best = max(prospects[0], prospects[rank - 1])
    for codeword in range(rank):
        if choice.rank_adapts and prospects[codeword] < best:
            blocks[codeword, m].payload = 0.0
    return best != NO_MCS


@kernel
def close_grant(grant: Grant, precoders: Complexes, block_edges: Integers) -> None:
    """Send each new block that has a payload. A user with one block is sent at rank 1."""
    for cell, g in np.ndindex(grant.assignment.user.shape):
        user = grant.assignment.user[cell]
        if not opens_block(user, g):
            continue
        m, rbgs, resource_blocks = int(user[g]), 0, 0
        for held in range(g, user.size):
            if user[held] == m:
                rbgs |= 1 << held
                resource_blocks += block_edges[held + 1] - block_edges[held]
        for block in grant.blocks[:, m]:
            block.attempt = max(block.attempt, block.payload > 0.0)
            block.cell, block.rbgs, block.resource_blocks = cell, rbgs, resource_blocks
        grant.rank[m] = codewords_of(grant.blocks, m)
        copy(precoders[m, grant.rank[m] - 1].ravel(), grant.precoders[m].ravel())
