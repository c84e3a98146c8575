"""Each block's SINR on the true channel, and whether its handset decodes it."""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.coding.decoder import combined_failure, first_failure, kind_of
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.coding.information import fill_equivocation
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Grant, block_samples, is_first_rbg_of_user
from lte_sim.phy.mimo.detection import Combiner, Symbols
from lte_sim.radio.handset.soft_buffers import SoftStore
from lte_sim.support.arrays import Complexes, Floats, Integers, Records, record_type
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.vectormath import copy

DECODING = record_type(
    failed=bool,
    # The modulation's bits less its mutual information, per symbol, as a mean over this
    # transmission alone. The block's SINR is logged from it.
    equivocation=float,
)


class Decoder(NamedTuple):
    """It samples every symbol that carries data, at the frequencies of `basis`."""

    codes: tuple[Code, ...]  # For each of the frame's kinds of slot.
    samplings: tuple[Sampling, ...]  # For each kind of slot: the data under each row of samples.
    basis: Basis
    edges: Integers  # The first sample of each RBG.
    samples_per_rb: int  # Samples in a resource block.
    incremental: bool  # Whether HARQ uses incremental redundancy, or Chase combining.


class SlotChannel(NamedTuple):
    """What a slot's blocks meet."""

    gains: Complexes  # (symbols, users, receive, transmit, modes)
    snr: Floats  # (users, resource blocks): the mean SINR of one pair of antennas.
    covariance: Complexes  # (users, resource blocks, receive, receive), of interference and noise.
    draws: Floats  # (codewords, users): a block fails if this uniform number is below its BLER.
    kind: int  # The kind of slot, such as TDD's special one.


@kernel
def decode_slot(
    decoder: Decoder,
    combiner: Combiner,
    grant: Grant,
    channel: SlotChannel,
    soft: SoftStore,
    decodings: Records,
) -> None:
    """Fill the `decodings`, as (codewords, users), of the blocks that were sent."""
    for cell, user_of_rbg in enumerate(grant.assignment.user):
        for g, m in enumerate(user_of_rbg):
            if is_first_rbg_of_user(user_of_rbg, g):
                _decode_blocks(decoder, combiner, grant, channel, cell, m, soft, decodings)


@inlined
def _decode_blocks(
    decoder: Decoder,
    combiner: Combiner,
    grant: Grant,
    channel: SlotChannel,
    cell: int,
    m: int,
    soft: SoftStore,
    decodings: Records,
) -> None:
    """User m's, from this cell."""
    sinr = _layers_sinr(decoder, combiner, grant, channel, cell, m)
    for codeword, block in enumerate(grant.blocks[:, m]):
        if block.attempt:
            layer = min(codeword, grant.rank[m] - 1)
            own = sinr[layer] if block.layers == 1 else _interleaved(sinr)
            buffer = soft.buffers[m, block.process, codeword]
            draw = channel.draws[codeword, m]
            _decode(decoder, block, own, draw, soft, buffer, decodings[codeword, m])


@inlined
def _layers_sinr(
    decoder: Decoder, combiner: Combiner, grant: Grant, channel: SlotChannel, cell: int, m: int
) -> Floats:
    """On user m's RBGs, as (layers, samples)."""
    assignment = Assignment(grant.assignment.user[cell], grant.assignment.power[cell])
    places, snr = block_samples(assignment, m, decoder.edges)
    for first in range(0, places.size, decoder.samples_per_rb):
        mean_snr = channel.snr[m, places[first] // decoder.samples_per_rb]
        for k in range(first, first + decoder.samples_per_rb):
            snr[k] *= mean_snr
    start = len(channel.gains) - decoder.samplings[0].rows
    gains = channel.gains[start : start + decoder.samplings[channel.kind].rows, m]
    shapes = decoder.basis.shapes[decoder.basis.profile[m]]
    symbols = Symbols(gains, shapes, places, snr, channel.covariance[m])
    return combiner.received_sinr(symbols, grant.precoders[m : m + 1], grant.rank[m])


@kernel
def _interleaved(sinr: Floats) -> Floats:
    """A block's symbols take turns on its layers."""
    merged = np.empty(sinr.size, np.float32)
    for i, layer in np.ndindex(sinr.shape[::-1]):
        merged[i * len(sinr) + layer] = sinr[layer, i]
    return merged


@inlined
def _decode(
    decoder: Decoder,
    block: Any,
    sinr: Floats,
    draw: float,
    soft: SoftStore,
    buffer: Any,
    decoding: Any,
) -> None:
    """Fill the `decoding`. The block's soft `buffer` is kept while it may be sent again."""
    code, samplings = decoder.codes[kind_of(block.kinds, 0)], decoder.samplings
    size = block.resource_blocks * block.layers
    form = code.formats[size, block.mcs]
    equivocation = np.empty(sinr.size, np.float32)
    fill_equivocation(sinr, code.modulations[form.modulation], equivocation)
    decoding.equivocation = equivocation.sum() / sinr.size
    if block.attempt == 1:
        failure = first_failure(equivocation, samplings[block.kinds], form)
    else:
        copy(sinr, soft.sinr[block.attempt - 1, buffer.start :])
        heard = soft.sinr[: block.attempt, buffer.start : buffer.start + buffer.samples]
        failure = combined_failure(heard, samplings, block.kinds, form, code, decoder.incremental)
    decoding.failed, buffer.transmissions = draw < failure, block.attempt
    if not decoding.failed or block.attempt == block.most_attempts:
        buffer.samples = 0
    elif block.attempt == 1:
        buffer.start = soft.used[0]
        buffer.samples = size * decoder.samples_per_rb * samplings[0].rows
        soft.used[0] += buffer.samples
        copy(sinr, soft.sinr[0, buffer.start :])
