"""What the base station believed of each block that it sent, for the `blocks` table."""

import numpy as np

from lte_sim.phy.coding.information import equivocation_at
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import NO_OLLA_LOOP, Grant, block_samples
from lte_sim.station.adaptation.block import BlockTables
from lte_sim.station.adaptation.block_rates import effective_powers
from lte_sim.station.adaptation.layers import LayerSinr, SinrRequest, codeword_block
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.support.arrays import Floats, Integers, Records, float_record
from lte_sim.support.compiled import bind, kernel

_BELIEF = float_record(
    "equivocation",  # At the forecast's mean SINR, without any offset.
    "offset_db",  # Of the outer loop that set its MCS, or NaN.
)


class Beliefs:
    def __init__(self, link: BlockAdaptation) -> None:
        self._link, users = link, link.knowledge.users.count
        self._request = SinrRequest(np.ones(users, bool), link.sample_edges)
        self._sinr = link.layers.empty(1)
        self._own_noise = link.forecast.gaussian().own_noise
        self._beliefs = np.zeros((link.codewords, users), _BELIEF)
        self._offsets_db = link.ack_handler.outer_loop.state.loops["offset_db"]
        self._believe = bind(_believe, link.sample_edges, self._beliefs)

    def of(self, grant: Grant) -> Records:
        """As (codewords, users). Call it in the grant's own slot."""
        link = self._link
        for cell in range(len(grant.assignment.user)):
            held = grant.assignment.of(cell)
            powers = effective_powers(held, self._own_noise) if self._own_noise.size else held
            link.layers.estimate(self._request, powers, 0, self._sinr)
            self._believe(link.tables[link.kind], self._sinr, held, grant, self._offsets_db)
        return self._beliefs


@kernel
def _believe(
    edges: Integers,
    beliefs: Records,
    tables: BlockTables,
    sinr: LayerSinr,
    held: Assignment,
    grant: Grant,
    offsets_db: Floats,
) -> None:
    for m in held.user:
        for codeword in range(len(beliefs)):
            block, belief = grant.blocks[codeword, m], beliefs[codeword, m]
            if m < 0 or not block.attempt:
                continue
            rank, places = grant.rank[m], block_samples(held, m, edges)[0]
            # A second codeword that is repeated alone has the first layer.
            own = codeword_block(tables, sinr, rank, min(codeword, rank - 1), places, 1.0)
            modulation = tables.code.modulations[own.formats[block.mcs].modulation]
            belief.equivocation = 0.0
            for snr in own.snr:
                belief.equivocation += equivocation_at(snr, modulation) / own.snr.size
            has_loop = block.attempt == 1 and block.olla_loop != NO_OLLA_LOOP
            belief.offset_db = offsets_db[m, block.olla_loop] if has_loop else np.nan
