"""The handsets: where a subframe's blocks meet the true channel."""

from typing import Any, NamedTuple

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
from lte_sim.mimo.layers import Detector, layer_sinr, make_detector, set_noise
from lte_sim.mimo.sinr import diversity_sinr_of_modes
from lte_sim.mimo.transmission import Precoding, place_of
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import as_columns, sum_columns

_COLUMNS = 16  # A subframe's symbols, padded so that they fill whole vector registers.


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
    snr: Floats  # These two are as in `Measurement`.
    covariance: Complexes
    draws: Floats  # One uniform number for each codeword and user.


@kernel(allocates=False)
def receive(
    receiver: Receiver, precoding: Precoding | None, truth: Truth, earlier: Subframe, now: Subframe
) -> None:
    """Decode the blocks of `now`, with what `earlier` has kept of them."""
    start = int(np.int64(0))  # Numba would compile `_decode` once more for a literal 0.
    for cell in range(len(now.grant.user)):
        grant = Grant(now.grant.user[cell], now.grant.power[cell])
        for g, m in enumerate(grant.user):
            if opens_block(grant.user, g):
                start = _decode(receiver, precoding, truth, earlier, now, grant, m, start)


@kernel
def _decode(
    receiver: Receiver,
    precoding: Precoding | None,
    truth: Truth,
    earlier: Subframe,
    now: Subframe,
    grant: Grant,
    m: int,
    start: int,
) -> int:
    """User m's blocks. Their samples are kept from `start` on; returns where they end."""
    places, power = np.empty(receiver.edges[-1], np.int64), np.empty(receiver.edges[-1])
    count, rank = block_samples(grant, m, receiver.edges, places, power), now.blocks[0, m].rank
    for first in range(0, count, receiver.per_block):
        mean_snr = truth.snr[m, places[first] // receiver.per_block]
        for k in range(first, first + receiver.per_block):
            power[k] *= mean_snr
    if precoding is None:
        sinr = _combine(receiver, truth, m, places[:count], power)
    else:
        sinr = _detect(receiver, precoding, truth, m, rank, places[:count], power)
    for codeword in range(len(now.blocks)):
        block, snr = now.blocks[codeword, m], sinr[min(codeword, rank - 1)]
        if not block.attempt:
            continue
        for attempt in range(block.attempt - 1):
            copy(earlier.snr[attempt, block.start :][: snr.size], now.snr[attempt, start:])
        if block.attempt > 1:
            copy(snr, now.snr[block.attempt - 1, start:])
        block.start, block.resource_blocks = start, count // receiver.per_block
        block.failed = truth.draws[codeword, m] < _failure(receiver, now, block, snr)
        block.pending = block.failed and block.attempt < receiver.max_transmissions
        if block.pending and block.attempt == 1:  # Only now is a first one worth keeping.
            copy(snr, now.snr[0, start:])
        start += snr.size
    return start


@kernel
def _combine(receiver: Receiver, truth: Truth, m: int, places: Integers, power: Floats) -> Floats:
    """The SINR under plain diversity, as (1 layer, the subframe's last symbols * places)."""
    shapes, count = receiver.basis.shapes[receiver.basis.profile[m]], places.size
    chosen, symbols = np.empty((2, shapes.shape[1], count)), receiver.sampling.rows
    for part in range(2):
        for i in range(shapes.shape[1]):
            for k in range(count):
                chosen[part, i, k] = shapes[part, i, np.uint64(places[k])]
    sinr = np.empty((1, symbols * count))
    _fill_rows(truth.gains[-symbols:], m, chosen, power, sinr[0])
    return sinr


@kernel(allocates=False)
def _fill_rows(gains: Complexes, m: int, shapes: Floats, power: Floats, sinr: Floats) -> None:
    count = shapes.shape[2]
    for t in range(len(gains)):
        row = sinr[t * count : (t + 1) * count]
        diversity_sinr_of_modes(gains[t, m], shapes, 0, 1.0, row)
        for k in range(count):
            row[k] *= power[k]


@kernel
def _detect(
    receiver: Receiver,
    precoding: Precoding,
    truth: Truth,
    m: int,
    rank: int,
    places: Integers,
    power: Floats,
) -> Floats:
    """The same for each layer of a precoder."""
    columns = as_columns(truth.gains[-receiver.sampling.rows :], m, _COLUMNS)
    response = np.empty((*columns.shape[:2], 2, _COLUMNS), np.float32)
    room = make_detector(len(columns), _COLUMNS), response, np.empty((2, _COLUMNS), np.float32)
    sinr = np.empty((rank, receiver.sampling.rows * places.size))
    _fill_layers(receiver, precoding, truth.covariance, columns, m, places, power, room, sinr)
    return sinr


@kernel(allocates=False)
def _fill_layers(
    receiver: Receiver,
    precoding: Precoding,
    covariance: Complexes,
    columns: Floats,
    m: int,
    places: Integers,
    power: Floats,
    room: tuple[Detector, Floats, Floats],
    sinr: Floats,
) -> None:
    (detector, response, layers), rejects, rank = room, precoding.rejects_interference, len(sinr)
    for k, f in enumerate(places):
        sum_columns(columns, receiver.basis.shapes[receiver.basis.profile[m]], f, response)
        noise = covariance[m, f // receiver.per_block]
        if f % receiver.per_block == 0:
            set_noise(detector, noise, rejects)
        band, turn = place_of(precoding, f, receiver.per_block)
        precoder = precoding.matrices[m, rank - 1, band, turn]
        layer_sinr(detector, response, precoder, rank, noise, rejects, power[k], layers)
        for layer in range(rank):
            for t in range(receiver.sampling.rows):
                sinr[layer, np.uint64(t * places.size + k)] = layers[layer, t]


@kernel
def _failure(receiver: Receiver, now: Subframe, block: Any, snr: Floats) -> float:
    code, equivocation = receiver.code, np.empty(snr.size)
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
    for m, heard in enumerate(acks):
        count, bits[m] = counters[m], 0.0
        heard.transmissions = heard.errors = heard.at_lowest = heard.at_highest = 0.0
        for codeword in range(len(blocks)):
            block = blocks[codeword, m]
            bits[m] += block.payload if block.attempt and not block.failed else 0.0
            count.retransmissions += block.attempt > 1
            count.drops += block.failed and not block.pending
            if block.attempt == 1:
                count.transmissions += 1.0
                count.errors += block.failed
                count.expected_errors += block.risk
                count.rate_index += block.mcs
                heard.transmissions += 1.0
                heard.errors += block.failed
                heard.at_lowest += block.mcs == 0
                heard.at_highest += block.at_highest
        if heard.transmissions:
            count.new_grants += 1.0
            count.layers += blocks[0, m].rank
