"""The transmission modes, and their precoders."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.grid import NR_BUNDLE
from lte_sim.phy.mimo import codebooks
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.detection import Combiner, Mmse, Mrc
from lte_sim.phy.standards.numerology import Numerology
from lte_sim.support.arrays import Complexes, Integers

PMI_KINDS = ("wideband", "subband")


class Mode(NamedTuple):
    """Its precoders are a `cycle` over successive elements, or the best in a `codebook`, or random
    ones that it `draws_from` a codebook, or else any at all."""

    description: str
    transmit: tuple[int, ...]  # The numbers of antennas that it can use.
    most_layers: int
    cycle: Callable[[int], Complexes] | None = None
    codebook: Callable[[int], Complexes] | None = None
    draws_from: Callable[[int], Complexes] | None = None
    # At each rank, a subband chooses among so many neighbours in the codebook, or else among all.
    subband_choices: tuple[int, int] | None = None

    @property
    def steers(self) -> bool:
        """Whether its precoders follow the channel."""
        return not (self.cycle or self.draws_from)

    @property
    def has_own_pilots(self) -> bool:
        """A handset cannot work out a beam that is in no codebook, so it needs pilots on it."""
        return self.steers and not self.codebook

    def band_edges(self, grid: Numerology, pmi: str) -> Integers:
        """The edges of the bands that have a precoder each, in resource blocks."""
        if self.has_own_pilots:
            return grid.group_edges
        if self.draws_from:
            return np.append(np.arange(0, grid.blocks, NR_BUNDLE), grid.blocks)
        by_subband = self.codebook and pmi == "subband"
        return grid.subband_edges if by_subband else np.array([0, grid.blocks])


MODES = {
    "diversity": Mode("sends by transmit diversity", (1, 2, 4), 1, cycle=codebooks.diversity),
    "open-loop": Mode("sends in open loop (TM3)", (2, 4), 2, cycle=codebooks.open_loop),
    "closed-loop": Mode(
        "sends in closed loop (TM4), with a {p.pmi} precoder",
        (2, 4),
        2,
        codebook=codebooks.closed_loop,
    ),
    "beamforming": Mode("forms a beam on each resource-block group", (2, 4, 8), 2),
}
NR_MODES = MODES | {
    "diversity": Mode("sends from one antenna", (1,), 1, cycle=codebooks.diversity),
    "open-loop": Mode("sends on random precoders", (2, 4, 8), 2, draws_from=codebooks.type_one),
    "closed-loop": Mode(
        "sends in closed loop, with a {p.pmi} Type I precoder",
        (2, 4, 8),
        2,
        codebook=codebooks.type_one,
        subband_choices=(4, 2),
    ),
}


class Transmission(NamedTuple):
    """A policy's mode, on a scenario's antennas and carrier."""

    mode: Mode
    antennas: Antennas
    ranks: range  # Those that it chooses among.
    edges: Integers  # Of the bands that have a precoder each, in resource blocks.
    rejects_interference: bool
    is_summed: bool  # Whether the SINR is a plain sum over the antennas, and needs no matrices.

    @property
    def branches(self) -> int:
        """About how many independent branches a layer's SINR is the sum of."""
        receive, transmit = self.antennas
        return receive * min(transmit, 2) if self.mode.most_layers == 1 else receive

    @property
    def cycle_length(self) -> int:
        return self.mode.cycle(self.antennas.transmit).shape[1] if self.mode.cycle else 1

    @property
    def band(self) -> Integers:
        """The precoding band that each resource block is in."""
        return np.arange(self.edges.size - 1).repeat(np.diff(self.edges))

    @property
    def combiner(self) -> Combiner:
        return Mrc(*self.antennas) if self.is_summed else Mmse(self.band, self.rejects_interference)

    def first_precoders(self, users: int) -> Complexes:
        """Before anything is known of the channel. A cycle stays so.

        They are (users, 2 ranks, bands, places in the cycle, transmit, 2 layers).
        """
        mode, transmit = self.mode, self.antennas.transmit
        if mode.cycle:
            first = mode.cycle(transmit)
        elif codebook := mode.codebook or mode.draws_from:
            first = codebook(transmit)[:, :1]
        else:
            first = codebooks.by_rank(np.eye(transmit, 2, dtype=complex))
        return np.tile(first[:, None], (users, 1, self.edges.size - 1, 1, 1, 1)).copy(order="C")
