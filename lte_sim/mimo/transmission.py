"""The transmission modes, and the precoders that each user is being sent with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Integers, read_only
from lte_sim.compiled import kernel
from lte_sim.mimo import codebooks
from lte_sim.mimo.antennas import Antennas
from lte_sim.standards.cqi import subband_edges
from lte_sim.standards.numerology import Numerology

PMI_KINDS = ("wideband", "subband")


class Mode(NamedTuple):
    """Its precoders are a `cycle` over successive elements, or from a `codebook`, or any at all."""

    description: str
    transmit: tuple[int, ...]  # The numbers of antennas that it can use.
    most_layers: int
    cycle: Callable[[int], Complexes] | None = None
    codebook: Callable[[int], Complexes] | None = None

    @property
    def has_own_pilots(self) -> bool:
        """A handset cannot work out a beam that is in no codebook, so it needs pilots on it."""
        return not (self.cycle or self.codebook)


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


class Precoding(NamedTuple):
    """How each user's blocks are sent and received now."""

    rank: Integers  # (users,)
    matrices: Complexes  # (users, 2 ranks, bands, places in the cycle, transmit, 2 layers)
    band: Integers  # Of each resource block.
    rejects_interference: bool

    def read_only(self) -> "Precoding":
        return self._replace(rank=read_only(self.rank), matrices=read_only(self.matrices))


@kernel(allocates=False)
def place_of(precoding: Precoding, f: int, per_block: int) -> tuple[int, int]:
    """The band of sampled frequency f, and its place in the cycle of precoders."""
    return precoding.band[f // per_block], f % precoding.matrices.shape[3]


class Transmission(NamedTuple):
    """A policy's mode, on a scenario's antennas and carrier."""

    mode: Mode
    antennas: Antennas
    ranks: range  # Those that it chooses among.
    edges: Integers  # Of the bands that have a precoder each, in resource blocks.
    rejects_interference: bool

    @classmethod
    def of(
        cls,
        name: str,
        rank: int | None,
        pmi: str,
        antennas: Antennas,
        grid: Numerology,
        rejects_interference: bool,
    ) -> "Transmission":
        mode, edges = MODES[name], np.cumsum([0, *grid.group_blocks])
        if not mode.has_own_pilots:
            by_subband = mode.codebook and pmi == "subband"
            edges = np.array(subband_edges(edges[-1]) if by_subband else edges[[0, -1]])
        ranks = range(rank or 1, (rank or min(mode.most_layers, antennas.receive)) + 1)
        return cls(mode, antennas, ranks, edges, rejects_interference)

    @property
    def branches(self) -> int:
        """About how many independent branches a layer's SINR is the sum of."""
        receive, transmit = self.antennas
        return receive * min(transmit, 2) if self.mode.most_layers == 1 else receive

    @property
    def cycle_length(self) -> int:
        return self.mode.cycle(self.antennas.transmit).shape[1] if self.mode.cycle else 1

    def first_precoding(self, users: int) -> Precoding:
        """Before anything is known of the channel. A cycle stays so."""
        mode, transmit, sizes = self.mode, self.antennas.transmit, np.diff(self.edges)
        if mode.cycle:
            first = mode.cycle(transmit)
        elif mode.codebook:
            first = mode.codebook(transmit)[:, :1]
        else:
            first = codebooks.by_rank(np.eye(transmit, 2, dtype=complex))
        return Precoding(
            rank=np.full(users, self.ranks[0]),
            matrices=np.tile(first[:, None], (users, 1, sizes.size, 1, 1, 1)).copy(order="C"),
            band=np.arange(sizes.size).repeat(sizes),
            rejects_interference=self.rejects_interference,
        )
