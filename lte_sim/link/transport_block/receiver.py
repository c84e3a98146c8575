"""The handsets: where a subframe's blocks meet the true channel."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import copy
from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Floats, Integers, Records
from lte_sim.coding.decoder import combined_failure, first_failure
from lte_sim.coding.formats import Code
from lte_sim.coding.grid import Sampling
from lte_sim.coding.information import fill_equivocation
from lte_sim.compiled import kernel
from lte_sim.link.transport_block.harq import Subframe
from lte_sim.link.transport_block.rbg import block_samples, opens_block
from lte_sim.mimo.sinr import diversity_sinr_of_modes
from lte_sim.modes.decomposition import Basis


class Receiver(NamedTuple):
    """It samples every symbol that carries data, at the frequencies of `basis`."""

    code: Code
    sampling: Sampling
    basis: Basis
    edges: Integers  # The first sample of each RBG.
    per_block: int  # Samples in a resource block.
    incremental: bool
    max_transmissions: int


class Truth(NamedTuple):
    """What a subframe meets."""

    gains: Complexes  # As in `Channel`.
    snr: Floats  # (users, resource blocks): the mean SINR of one pair of antennas.
    draws: Floats  # One uniform number for each user.


@kernel
def receive(
    receiver: Receiver, grant: Grant, truth: Truth, earlier: Subframe, now: Subframe
) -> None:
    """Record the grant in `now`, and decode its blocks with what `earlier` has kept of them."""
    places, power = np.empty(receiver.edges[-1], np.int64), np.empty(receiver.edges[-1])
    start = 0
    for cell in range(grant.user.shape[0]):
        own = Grant(grant.user[cell], grant.power[cell])
        for g, m in enumerate(own.user):
            now.grant.user[cell, g], now.grant.power[cell, g] = m, own.power[g]
            if not opens_block(own.user, g):
                continue
            block, count = now.blocks[m], block_samples(own, m, receiver.edges, places, power)
            size, block.attempt = count * receiver.sampling.rows, max(block.attempt, 1)
            for attempt in range(block.attempt - 1):
                copy(earlier.snr[attempt, block.start :][:size], now.snr[attempt, start:])
            block.start = start
            block.cell = cell
            block.resource_blocks = count // receiver.per_block
            block.rbgs = 0
            for held in range(g, own.user.size):
                block.rbgs |= (own.user[held] == m) << held
            for k in range(count):
                power[k] *= truth.snr[m, places[k] // receiver.per_block]
            snr = now.snr[block.attempt - 1, start : start + size]
            _measure(receiver.basis, truth.gains, m, places[:count], power, snr)
            block.failed = truth.draws[m] < _failure(receiver, now, m, snr)
            block.pending = block.failed and block.attempt < receiver.max_transmissions
            start += size


@kernel
def _measure(
    basis: Basis, gains: Complexes, m: int, places: Integers, power: Floats, snr: Floats
) -> None:
    """Fill `snr`, as (the subframe's last symbols * places)."""
    shapes, count = basis.shapes[basis.profile[m]], places.size
    chosen = np.empty((2, shapes.shape[1], count))
    for part in range(2):
        for i in range(shapes.shape[1]):
            for k in range(count):
                chosen[part, i, k] = shapes[part, i, np.uint64(places[k])]
    symbols = snr.size // count
    for t in range(symbols):
        row = snr[t * count : (t + 1) * count]
        diversity_sinr_of_modes(gains[t - symbols, m], chosen, 0, 1.0, row)
        for k in range(count):
            row[k] *= power[k]


@kernel
def _failure(receiver: Receiver, now: Subframe, m: int, snr: Floats) -> float:
    block, code, equivocation = now.blocks[m], receiver.code, np.empty(snr.size)
    form = code.formats[block.resource_blocks, block.mcs]
    fill_equivocation(snr, code.modulations[form.modulation], equivocation)
    block.equivocation = equivocation.sum() / snr.size
    if block.attempt == 1:
        return first_failure(equivocation, receiver.sampling, form)
    kept = now.snr[: block.attempt, block.start : block.start + snr.size]
    return combined_failure(kept, receiver.sampling, form, code, receiver.incremental)


@kernel(allocates=False)
def count_blocks(bits: Floats, counters: Records, acks: Records, blocks: Records) -> None:
    """Credit the blocks that were decoded, add to the counters, and write the acknowledgements."""
    for m in range(blocks.size):
        block, count, first = blocks[m], counters[m], blocks[m].attempt == 1
        bits[m] = block.payload if block.attempt and not block.failed else 0.0
        if first:
            count.transmissions += 1.0
            count.errors += block.failed
            count.expected_errors += block.risk
            count.rate_index += block.mcs
        count.retransmissions += block.attempt > 1
        count.drops += block.failed and not block.pending
        acks[m].transmissions, acks[m].errors = first, first and block.failed
        acks[m].at_lowest = first and block.mcs == 0
        acks[m].at_highest = first and block.at_highest
