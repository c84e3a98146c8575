"""Link adaptation on transport blocks: each RBG's forecast, and each block's size and risk."""

import math

import numpy as np

from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.phy.coding.forecast_risk import MOST_SETS
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import equivocation_at, snr_at
from lte_sim.phy.csi.forecast import Samples
from lte_sim.phy.messages.grant import Grant, split_layers
from lte_sim.phy.sampling import FORECAST_SPREAD_S, RECEIVER_SPREAD_S, midpoints, sample_subcarriers
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.station.adaptation.ack_handler import AckHandler
from lte_sim.station.adaptation.base import Knowledge, LinkAdaptation, Options, SinrForecast, Turn
from lte_sim.station.adaptation.block import BlockTables, loss_after, places_of
from lte_sim.station.adaptation.block_rates import BlockRates, RateInputs
from lte_sim.station.adaptation.layers import LayerSinr, codeword_block, make_layers
from lte_sim.station.adaptation.objectives import CurveBits
from lte_sim.station.adaptation.rbg_summary import RbgBits, RbgSummary, band_bits, count_bits
from lte_sim.station.adaptation.whole_band import WholeBand
from lte_sim.support.arrays import Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import multiply

_TURNS_APART = 0.15  # Between a forecast's times, in cycles of the Doppler shift.
_MOST_TIMES = 6


class BlockAdaptation(LinkAdaptation):
    """`layers` estimates each layer's SINR, and the `ack_handler` corrects it.

    There are `tables` for each of the frame's kinds of slot, and the present one is `kind`. A user
    has at most `codewords` blocks in a slot. RBG g begins at the forecast's sample_edges[g].
    A block may have any rank from `lowest_rank`, which is 1 unless the policy fixes it at 2.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        users, frame, options = knowledge.users, knowledge.frame, knowledge.options
        super().__init__(knowledge, SUBCARRIERS_PER_BLOCK * frame.grid.group_edges)
        self.codewords = min(knowledge.transmission.ranks[-1], frame.codewords)
        self.lowest_rank = knowledge.transmission.ranks[0]
        self.every_mcs = np.arange(frame.code.formats.shape[1])
        self.samples = _forecast_samples(knowledge)
        self.layers = make_layers(knowledge, self.samples)
        self.forecast, self.rank = self.layers.forecast, self.layers.ranks.advised
        self.ack_handler = AckHandler(knowledge, self.layers.ranks, unit=1.0)
        control = self.ack_handler.control

        samples_per_rb = self.forecast.frequencies // frame.grid.blocks
        self.sample_edges = samples_per_rb * frame.grid.group_edges
        self.whole_band = WholeBand(self.layers, self.sample_edges)
        self._now = RbgSummary(self.layers, self.ack_handler, self.sample_edges, users.step)
        self._later: RbgSummary | None = None
        self.resource_csi = self._now.rbg_csi

        times = self.samples.offsets[: self.forecast.times]
        self.kind = 0
        self.tables = [
            BlockTables.of(
                own,
                options,
                _thresholds(own.code, options, control.uses_error),
                times,
                samples_per_rb,
            )
            for own in frame.kinds
        ]
        top_mcs = options.mcs if "mcs" in control.reads else None
        curve = _rate_curve(frame, self.tables[0].thresholds, top_mcs)
        self.objective = CurveBits(knowledge.transmission.branches, curve)

        self._efficiency, self._sent_bits, self._expected_bits = np.ones((3, users.count))
        self.efficiency = read_only(self._efficiency)
        self._rbg_bits = [
            RbgBits(
                rbg_csi=self.resource_csi,
                rank=self.rank,
                elements=float(own.data.sum() * frame.grid.group_edges[1]) * self.width,
                surface=self.objective.surface(),
            )
            for own in frame.kinds
        ]
        self._multiply, self._count_bits = bind(multiply), bind(count_bits)
        self._band_bits = bind(band_bits, self._rbg_bits[0])
        self._error_probabilities = bind(_error_probabilities)

    @property
    def elements_per_step(self) -> float:
        return float(self.knowledge.frame.data.sum() * self.knowledge.frame.grid.blocks)

    def expected_band_bits(self, user: int) -> float:
        """The bits that allocators expect the whole band to carry to a user, in a full slot."""
        return self._band_bits(user)

    def update(self, symbol: int) -> None:
        self.kind = self.knowledge.frame.kind_at(symbol)
        self._now.update(symbol)
        self._multiply(self._efficiency, self.ack_handler.efficiency.ratio, self.rank)

    def turn(self, symbol: int) -> Turn:
        return Turn(self.kind, self.knowledge.frame.turn_at(symbol))

    def rate_chooser(self, retransmitted: Records) -> BlockRates:
        return BlockRates(self.rate_inputs(retransmitted))

    def rate_inputs(self, retransmitted: Records) -> RateInputs:
        return RateInputs(
            knowledge=self.knowledge,
            layers=self.layers,
            ack_handler=self.ack_handler,
            tables=self.tables,
            rbg_csi=self.resource_csi,
            sample_edges=self.sample_edges,
            retransmitted=retransmitted,
        )

    def record_grant(self, grant: Grant) -> Floats:
        """Update the efficiency with this slot's grant, and return each user's bits in it."""
        backlog = self.knowledge.multiplexer.buffers.bits
        sent, expected = self._sent_bits, self._expected_bits
        self._count_bits(grant, self._rbg_bits[self.kind], backlog, sent, expected)
        self.ack_handler.efficiency.add(sent, expected)
        return sent

    def block_bits(self, rbgs: Integers, mcs: Integers | int, layers: int = 1) -> Floats:
        """The size in this slot of a block on these RBGs, at one MCS or at each of several."""
        resource_blocks = np.diff(self.knowledge.frame.grid.group_edges)[rbgs].sum()
        return self.tables[self.kind].code.formats["bits"][layers * resource_blocks, mcs]

    def error_probabilities(
        self,
        user: int,
        rbgs: Integers,
        mcs: Integers,
        rank: int,
        transmissions: int = 1,
        power: float = 1.0,
    ) -> Floats:
        """The chance that so many transmissions all fail, as (codewords, these MCSs)."""
        return self._error_probabilities(
            self.tables[self.kind],
            self.whole_band.sinr(int(user), MOST_SETS, power),
            self.sample_edges,
            np.array(rbgs, np.int64),
            np.array(mcs, np.int64, ndmin=1),
            int(rank),
            int(transmissions),
        )

    def later_csi(self, steps: int) -> SinrForecast:
        """Each RBG's forecast for a later slot, at the same ranks. A CQI stands for all slots."""
        if not steps or self.knowledge.reports:
            return self.resource_csi
        users = self.knowledge.users
        if not self._later:
            layers = make_layers(self.knowledge, self.samples)
            self._later = RbgSummary(layers, self.ack_handler, self.sample_edges, users.step)
        self._later.layers.preferred[:] = self.rank
        self._later.update(users.symbol + steps * users.step)
        return self._later.rbg_csi


@kernel
def _error_probabilities(
    tables: BlockTables,
    sinr: LayerSinr,
    sample_edges: Integers,
    rbgs: Integers,
    mcs: Integers,
    rank: int,
    transmissions: int,
) -> Floats:
    places = places_of(rbgs, sample_edges)
    chances = np.empty((split_layers(rank, tables.codewords)[0], mcs.size))
    for codeword in range(len(chances)):
        block = codeword_block(tables, sinr, rank, codeword, places, 1.0)
        for i in range(mcs.size):
            chances[codeword, i] = loss_after(block, mcs[i], transmissions)
    return chances


def _forecast_samples(knowledge: Knowledge) -> Samples:
    """An exact forecast is sampled as the receiver samples the channel."""
    frame, profiles, transmission = knowledge.frame, knowledge.profiles, knowledge.transmission
    symbols, grid = frame.data_symbols, frame.grid
    if knowledge.csi.is_exact:
        return Samples(sample_subcarriers(profiles, grid, RECEIVER_SPREAD_S, transmission), symbols)
    turns = knowledge.top_doppler_hz * grid.slot_symbols * grid.symbol_s
    times = midpoints(len(symbols), min(math.ceil(1 + turns / _TURNS_APART), _MOST_TIMES))
    places = sample_subcarriers(profiles, grid, FORECAST_SPREAD_S, transmission)
    return Samples(places, (symbols.start + times).tolist())


def _thresholds(code: Code, options: Options, uses_error: bool) -> Floats:
    """The most equivocation that each format is allowed, or -1 if it is never to be chosen.

    A `cqi_mapping` other than "bler" follows ns-3: CQI q's SNR allows MCS 2 (q - 1).
    """
    if uses_error or options.cqi_mapping == "bler":
        return code.formats["threshold"].copy()
    thresholds = np.full(code.formats.shape, -1.0)
    for q, least in enumerate(cqi_thresholds(options.cqi_mapping)):
        modulation = code.modulations[code.formats["modulation"][1, 2 * q]]
        thresholds[:, 2 * q] = equivocation_at(least, modulation)
    return np.where(np.isfinite(code.formats["midpoint"]), thresholds, -1.0)


def _rate_curve(frame: Frame, thresholds: Floats, top_mcs: int | None) -> RateCurve:
    """Through the rates of the MCSs that can be chosen, on the whole band."""
    code, blocks = frame.code, frame.grid.blocks
    rates = code.formats["bits"][blocks] / (blocks * frame.data.sum())
    usable = thresholds[blocks] > 0
    modulations = code.modulations[code.formats["modulation"][blocks, usable]]
    snr = list(map(float, map(snr_at, thresholds[blocks, usable], modulations)))
    curve = RateCurve.through(rates[usable].tolist(), snr)
    return curve if top_mcs is None else curve._replace(top=float(rates[top_mcs]))
