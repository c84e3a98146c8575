"""The handsets: where a slot's grant meets the true channel."""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.coding.decoder import combined_failure, first_failure, kind_of, with_kind
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.coding.information import fill_equivocation
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Grant, block_samples, opens_block
from lte_sim.phy.mimo.detection import Combiner, Symbols
from lte_sim.support.arrays import Complexes, Floats, Integers, Records
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.vectormath import copy


class Receiver(NamedTuple):
    """It samples every symbol that carries data, at the frequencies of `basis`."""

    codes: tuple[Code, ...]  # These two have an entry for each of the frame's kinds of slot.
    samplings: tuple[Sampling, ...]
    basis: Basis
    edges: Integers  # The first sample of each RBG.
    per_block: int  # Samples in a resource block.
    incremental: bool


class Truth(NamedTuple):
    """What a slot meets."""

    gains: Complexes  # As in `Channel`.
    snr: Floats  # These two are as in `InterferenceReport`.
    covariance: Complexes
    draws: Floats  # One uniform number for each codeword and user.
    kind: int


@kernel
def receive(
    receiver: Receiver, combiner: Combiner, grant: Grant, truth: Truth, soft: Floats, kept: int
) -> None:
    """Decode the grant's blocks. `soft` and `kept` are as in `Harq`."""
    for cell, user in enumerate(grant.assignment.user):
        for g, m in enumerate(user):
            if opens_block(user, g):
                kept = _receive_user(receiver, combiner, grant, truth, cell, m, soft, kept)


@inlined
def _receive_user(
    receiver: Receiver,
    combiner: Combiner,
    grant: Grant,
    truth: Truth,
    cell: int,
    m: int,
    soft: Floats,
    kept: int,
) -> int:
    assignment = Assignment(grant.assignment.user[cell], grant.assignment.power[cell])
    places, snr = block_samples(assignment, m, receiver.edges)
    for first in range(0, places.size, receiver.per_block):
        mean_snr = truth.snr[m, places[first] // receiver.per_block]
        for k in range(first, first + receiver.per_block):
            snr[k] *= mean_snr
    start = len(truth.gains) - receiver.samplings[0].rows
    gains = truth.gains[start : start + receiver.samplings[truth.kind].rows, m]
    shapes, rank = receiver.basis.shapes[receiver.basis.profile[m]], grant.rank[m]
    symbols = Symbols(gains, shapes, places, snr, truth.covariance[m])
    sinr = combiner.received_sinr(symbols, grant.precoders[m : m + 1], rank)
    for codeword, block in enumerate(grant.blocks[:, m]):
        if block.attempt:
            own = sinr[min(codeword, rank - 1)] if block.layers == 1 else _interleaved(sinr)
            block.kinds = with_kind(block.kinds, block.attempt - 1, truth.kind)
            kept = _decode(receiver, block, own, truth.draws[codeword, m], soft, kept)
    return kept


@kernel
def _interleaved(sinr: Floats) -> Floats:
    """A block's symbols take turns on its layers."""
    merged = np.empty(sinr.size)
    for i, layer in np.ndindex(sinr.shape[::-1]):
        merged[i * len(sinr) + layer] = sinr[layer, i]
    return merged


@kernel
def _decode(
    receiver: Receiver, block: Any, sinr: Floats, draw: float, soft: Floats, kept: int
) -> int:
    """Returns the samples `kept`, which grow if a first transmission is to be repeated."""
    code, samplings, equivocation = (
        receiver.codes[kind_of(block.kinds, 0)],
        receiver.samplings,
        np.empty(sinr.size),
    )
    size = block.resource_blocks * block.layers
    form, room = code.formats[size, block.mcs], size * receiver.per_block * samplings[0].rows
    fill_equivocation(sinr, code.modulations[form.modulation], equivocation)
    block.equivocation = equivocation.sum() / sinr.size
    if block.attempt == 1:
        failure = first_failure(equivocation, samplings[block.kinds], form)
    else:
        copy(sinr, soft[block.attempt - 1, block.start :])
        heard = soft[: block.attempt, block.start : block.start + room]
        failure = combined_failure(heard, samplings, block.kinds, form, code, receiver.incremental)
    block.failed = draw < failure
    block.pending = block.failed and block.attempt < block.most_attempts
    if block.pending and block.attempt == 1:
        copy(sinr, soft[0, kept:])
        block.start, kept = kept, kept + room
    return kept


@kernel(allocates=False)
def count_blocks(bits: Floats, counters: Records, grant: Grant, acks: Records) -> None:
    """Credit the blocks that were decoded, add to the counters, and write the acknowledgements."""
    for m, count in enumerate(counters):
        bits[m], is_new = 0.0, False
        for codeword, block in enumerate(grant.blocks[:, m]):
            heard, first = acks[codeword, m], block.attempt == 1
            heard.cell, heard.attempt, heard.rank = block.cell, block.attempt, grant.rank[m]
            heard.mcs, heard.loop = block.mcs, block.loop
            heard.transmissions, heard.errors = first, first and block.failed
            heard.at_lowest, heard.at_highest = first and block.mcs == 0, first and block.at_highest
            heard.failed_bits = block.payload * block.failed
            bits[m] += block.payload if block.attempt and not block.failed else 0.0
            count.retransmissions += block.attempt > 1
            count.drops += block.failed and not block.pending
            if first:
                is_new = True
                count.transmissions += 1.0
                count.errors += block.failed
                count.expected_errors += block.risk
                count.rate_index += block.mcs
        if is_new:
            count.new_grants += 1.0
            count.layers += grant.rank[m]
