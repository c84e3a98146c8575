"""What one transport block would carry, and at what risk. It is judged as the receiver judges."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from lte_sim.phy.coding.decoder import code_block_success, first_failure, second_thresholds
from lte_sim.phy.coding.forecast_risk import (
    Moments,
    failure_chance,
    mean_equivocation,
    time_weights,
    worst_moments,
)
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.coding.information import equivocation_at, equivocation_of_lanes, fill_equivocation
from lte_sim.station.adaptation.base import Options
from lte_sim.support.arrays import Floats, Integers, Records
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.lanes import LANES, load, store

# A rule may answer with one of these, in place of an MCS.
LAST_RESORT = -1  # MCS 0, which is likely to need retransmissions.
NO_MCS = -2  # Nothing would get through, so the resources go to other users.
# With over so many code blocks to a symbol, a block's band is judged in so many slices.
_WIDE, _SLICES = 1.25, 16


class BlockTables(NamedTuple):
    """What is the same for all the blocks in one kind of slot."""

    code: Code
    # Equivocations by (resource blocks, MCS): the most that is allowed, and the most that two
    # transmissions can make up for.
    thresholds: Floats
    second_thresholds: Floats
    top_mcs: Integers  # The highest that can be chosen, by resource blocks.
    transmissions: int  # The most that HARQ makes.
    sampling: Sampling
    time_weights: Floats
    samples_per_rb: int  # Samples in a resource block.
    codewords: int  # The most blocks that a user's layers carry.

    @classmethod
    def of(
        cls,
        frame: Frame,
        options: Options,
        limits: Floats,
        times: Sequence[int],
        samples_per_rb: int,
    ) -> "BlockTables":
        most_code_blocks = int(frame.code.formats["code_blocks"].max())
        second = _second(frame, options.harq)
        return cls(
            code=frame.code,
            thresholds=limits,
            second_thresholds=second if options.max_transmissions > 1 else np.zeros_like(second),
            top_mcs=np.where(limits > 0, np.arange(limits.shape[1]), 0).max(axis=1),
            transmissions=options.max_transmissions,
            sampling=Sampling.at(times, frame.data),
            time_weights=time_weights(times, frame.data, most_code_blocks),
            samples_per_rb=samples_per_rb,
            codewords=frame.codewords,
        )


@cache
def _second(frame: Frame, harq: str) -> Floats:
    return second_thresholds(frame.code, harq == "incremental")


class CandidateBlock(NamedTuple):
    """One codeword on one user's RBGs, at their power. A rule mostly needs only the first three."""

    formats: Records  # Of `FORMAT`, by MCS. formats[mcs].bits is the block's size (TBS).
    gain: float  # The outer loop's offset on the SINR, as a ratio.
    snr: Floats  # The forecast's mean SINR, linear, as (times * frequencies * its layers).
    resource_blocks: int  # Counted once for each of its layers.
    tables: BlockTables
    # (sets, layers, the band's frequencies, draws), with no frequencies if the forecast is certain.
    drawn: Floats
    layers: tuple[int, int]  # Its own first layer in `drawn`, and the one after its last.
    places: Integers  # The block's own frequencies.
    # Scratch arrays. The equivocations of `snr` and `drawn` are filled in when first needed.
    equivocation: Floats  # (modulations and a spare, samples)
    drawn_equivocation: Floats  # (modulations, sets, slices of its band, draws)
    moments: Floats  # The modulation and the code blocks last judged, and then their `Moments`.
    chances: Floats  # (MCSs, 2): the answers of `failures`, or -1 where it has not been asked.


class Rule(Protocol):
    """A NamedTuple of a rate control's settings, whose `choose_mcs` is marked `@method`."""

    def choose_mcs(self, block: CandidateBlock) -> int:
        """An MCS, `LAST_RESORT` or `NO_MCS`."""


@kernel
def places_of(rbgs: Integers, sample_edges: Integers) -> Integers:
    """The sampled frequencies of these RBGs, in the order of the band."""
    places, count = np.empty(sample_edges[-1], np.int64), 0
    for g in range(sample_edges.size - 1):
        for held in rbgs:
            if held == g:
                for f in range(sample_edges[g], sample_edges[g + 1]):
                    places[count], count = f, count + 1
    return places[:count]


@kernel
def make_block(
    tables: BlockTables,
    mean: Floats,
    drawn: Floats,
    own_layers: tuple[int, int],
    places: Integers,
    gain: float,
) -> CandidateBlock:
    """At these `places` of the band. `mean` is (its layers, times, the band's frequencies)."""
    layers, times, kinds = len(mean), tables.sampling.rows, tables.code.modulations.size
    snr = np.empty(times * places.size * layers)
    for layer, t in np.ndindex(layers, times):
        for k in range(places.size):
            snr[(t * places.size + k) * layers + layer] = mean[layer, t, np.uint64(places[k])]
    equivocation = np.empty((kinds + 1, snr.size))
    size = layers * places.size // tables.samples_per_rb
    is_wide = tables.code.formats[size, -1].code_blocks > _WIDE * tables.sampling.share.size
    slices = min(_SLICES, places.size) if is_wide else 1
    drawn_equivocation = np.empty((kinds, len(drawn), slices, drawn.shape[3]), np.float32)
    moments = np.empty(5)
    moments[0] = -1.0
    chances = np.empty((tables.code.formats.shape[1], 2))
    for mcs in range(len(chances)):
        chances[mcs, 0] = -1.0
    for modulation in range(kinds):
        equivocation[modulation, 0] = drawn_equivocation[modulation, 0, 0, 0] = -1.0
    return CandidateBlock(
        formats=tables.code.formats[size],
        gain=gain,
        snr=snr,
        resource_blocks=size,
        tables=tables,
        drawn=drawn,
        layers=own_layers,
        places=places,
        equivocation=equivocation,
        drawn_equivocation=drawn_equivocation,
        moments=moments,
        chances=chances,
    )


@kernel(allocates=False)
def goodput(tables: BlockTables, bits: float, first: float, second: float) -> float:
    """The bits per transmission, at the two chances of `failures`."""
    repeats = first if tables.transmissions > 1 else 0.0
    return bits * (1.0 - second) / (1.0 + repeats)


@kernel(allocates=False)
def failures(block: CandidateBlock, mcs: int) -> tuple[float, float]:
    """The chances that the first transmission fails, and that a second one then fails too.

    They are the forecast's own, without `gain`. The second is taken to meet another of the draws.
    """
    if block.chances[mcs, 0] < 0.0:
        block.chances[mcs, 0], block.chances[mcs, 1] = _failures(block, mcs)
    return block.chances[mcs, 0], block.chances[mcs, 1]


@inlined
def _failures(block: CandidateBlock, mcs: int) -> tuple[float, float]:
    tables, form = block.tables, block.formats[mcs]
    again = tables.second_thresholds[block.resource_blocks, mcs]
    if not block.drawn.size:
        equivocation = block.equivocation[form.modulation]
        if equivocation[0] < 0.0:
            fill_equivocation(block.snr, tables.code.modulations[form.modulation], equivocation)
        first = first_failure(equivocation, tables.sampling, form)
        return first, first * (equivocation.sum() > again * equivocation.size)
    moments = _moments(block, form)
    first = failure_chance(moments, form.even, form.spread, 1)
    return first, min(failure_chance(moments, again, form.spread, 2), first)


@kernel(allocates=False)
def loss_after(block: CandidateBlock, mcs: int, transmissions: int) -> float:
    """The chance that so many transmissions all fail, if they all meet the first one's channel.

    That is the worst case, and true of a slow user. Their SINRs add up, so each doubling of their
    number is taken to help as much as the first doubling does.
    """
    first, second = failures(block, mcs)
    if transmissions == 1 or first == 0.0:
        return first
    if block.drawn.size:
        form, again = block.formats[mcs], block.tables.second_thresholds[block.resource_blocks, mcs]
        second = min(failure_chance(_moments(block, form), again, form.spread, 1), first)
    return first * (second / first) ** math.log2(transmissions)


@kernel(allocates=False)
def _moments(block: CandidateBlock, form: Any) -> Moments:
    """Neighbouring MCSs mostly share them."""
    tables, places, kept = block.tables, block.places, block.moments
    if kept[0] == form.modulation and kept[1] == form.code_blocks:
        return Moments(kept[2], kept[3], kept[4])
    drawn = block.drawn_equivocation[form.modulation]
    sets, slices, _ = drawn.shape
    if drawn[0, 0, 0] < 0.0:
        modulation = tables.code.modulations[form.modulation]
        for number, i in np.ndindex(sets, slices):
            snr = block.drawn[number, block.layers[0] : block.layers[1]]
            own = places[i * places.size // slices : (i + 1) * places.size // slices]
            mean_equivocation(snr, own, modulation, drawn[number, i])
    moments = worst_moments(
        drawn, tables.time_weights, tables.sampling.share.size, form.code_blocks
    )
    kept[0], kept[1] = form.modulation, form.code_blocks
    kept[2], kept[3], kept[4] = moments
    return moments


@kernel(allocates=False)
def highest_mcs(block: CandidateBlock, gain: float, by_code_block: bool) -> int:
    """The MCS with the most bits that meets the target BLER at `gain` times the mean SINR.

    If there is none, it is `NO_MCS`. With `by_code_block`, each code block is judged on its own
    symbols, and otherwise all on the block's mean.
    """
    tables, equivocation = block.tables, block.equivocation[-1]
    best, most, modulation, mean = NO_MCS, 0.0, -1, 0.0
    for mcs in range(block.formats.size - 1, -1, -1):
        form = block.formats[mcs]
        if form.bits < most:
            break
        if form.modulation != modulation:
            modulation = form.modulation
            constellation = tables.code.modulations[modulation]
            for i in range(0, equivocation.size, LANES):
                snr = gain * load(block.snr, i)
                store(equivocation, i, equivocation_of_lanes(snr, constellation))
            mean = equivocation.sum() / equivocation.size
        if mean <= tables.thresholds[block.resource_blocks, mcs] * (1.0 + 1e-9) and (
            not by_code_block
            or first_failure(equivocation, tables.sampling, form) <= tables.code.target_bler + 1e-6
        ):
            best, most = mcs, form.bits
    return best


@kernel(allocates=False)
def fall_back(block: CandidateBlock) -> int:
    """`LAST_RESORT` if HARQ is likely to get MCS 0 through, whatever the outer loop says."""
    lowest, mean = block.tables.code.modulations[0], 0.0
    for snr in block.snr:
        mean += equivocation_at(block.tables.transmissions * snr, lowest) / block.snr.size
    return LAST_RESORT if code_block_success(mean, block.formats[0]) >= 0.5 else NO_MCS
