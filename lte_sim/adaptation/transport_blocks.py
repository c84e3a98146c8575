"""Link adaptation on transport blocks: from a forecast and the allocators' RBGs to a grant."""

import numpy as np

from lte_sim.adaptation import rbg
from lte_sim.adaptation.base import Belief, Knowledge, LinkAdaptation, Options
from lte_sim.adaptation.block import Tables
from lte_sim.adaptation.choice import Choice, choose_blocks, close_grant
from lte_sim.adaptation.efficiency import Efficiency
from lte_sim.adaptation.layers import Demand, make_layers
from lte_sim.adaptation.sizing import sizer
from lte_sim.adaptation.trust import Trust
from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.allocation.request import Assignment
from lte_sim.arrays import Flags, Floats, Integers, read_only
from lte_sim.coding.formats import Code
from lte_sim.coding.frame import Frame
from lte_sim.coding.information import equivocation_at, snr_at
from lte_sim.compiled import bind
from lte_sim.grant import BLOCK, Grant
from lte_sim.scheduling.objectives import CurveBits, Goodput
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.vectormath import multiply


class BlockAdaptation(LinkAdaptation):
    """`layers` picks ranks and precoders, `size` trims, and the rate control's rule picks each MCS.

    After all cells have decided, `close()` completes the `grant`.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        users, frame, options = knowledge.users, knowledge.frame, knowledge.options
        transmission, block_edges = knowledge.transmission, frame.grid.group_edges
        super().__init__(users, SUBCARRIERS_PER_BLOCK * block_edges)
        by_rbg = np.zeros((2, users.count, self.width.size))
        self.trust = trust = Trust(knowledge, Belief(*read_only(by_rbg)), unit=1.0)
        thresholds = _thresholds(frame.code, options, trust.control.uses_error)
        curve = _rate_curve(
            frame, thresholds, options.mcs if "mcs" in trust.control.reads else None
        )
        self.shown, self.objective = trust.shown, CurveBits(transmission.branches, curve)

        self.samples, self._slot_symbols = rbg.forecast_samples(knowledge), frame.grid.slot_symbols
        self._layers = layers = make_layers(knowledge, self.samples, curve, trust.loop.gain)
        self.forecast, self.rank = layers.forecast, layers.rank
        per_block = self.forecast.frequencies // frame.grid.blocks
        edges, times = per_block * block_edges, self.samples.offsets[: self.forecast.times]
        self._summarise = bind(rbg.summarise_rbgs, layers.belief, edges, Belief(*by_rbg))

        blocks = np.zeros((transmission.ranks[-1], users.count), BLOCK)
        self.grant = Grant(self.assignment, self.rank.copy(), layers.precoders[:, 0].copy(), blocks)
        self._demand = Demand(blocks, self.rank, users.queues.backlog, edges)
        choice = Choice(
            rule=trust.control.make(options),
            tables=Tables.of(frame, options, thresholds, times, per_block),
            demand=self._demand,
            top_mcs=int(np.flatnonzero(thresholds[block_edges[1]] > 0)[-1]),
            rank_adapts=len(transmission.ranks) > 1,
            gain=trust.loop.gain,
            error_rate=trust.loop.error_rate,
            risk_is_measured=trust.risk_is_measured,
        )
        self._choose, self.choose_rates = bind(choose_blocks, choice), self._choose_rates
        self.close = bind(close_grant, self.grant, layers.precoders, block_edges)
        self._expect_bits(knowledge)

    def look_ahead(self, symbol: int) -> None:
        if self._layers.update(symbol, symbol // self._slot_symbols):
            self._summarise()
        self.trust.update()
        self._update_worth()

    def _choose_rates(self, assignment: Assignment, declined: Flags) -> bool:
        return self._choose(self._layers.estimate(self._demand, assignment), assignment, declined)

    def count_delivery(self) -> None:
        """Set the bits that the slot delivered beside those that allocators counted on."""
        self._count_expected_bits()
        self._efficiency.update()

    def restart(self, users: Integers) -> None:
        self.trust.loop.restart(users)

    def _expect_bits(self, knowledge: Knowledge) -> None:
        options, queues = knowledge.options, knowledge.users.queues
        cap = options.max_error_rate if self.trust.control.uses_error else None
        goodput = Goodput(self.objective.branches, cqi_thresholds(options.cqi_mapping), cap)
        elements = float(knowledge.frame.data.sum() * knowledge.frame.grid.group_edges[1])
        self.size = sizer(self, queues, goodput, elements)
        self._efficiency = Efficiency(knowledge.users)
        worth = self._efficiency.ratio.copy()
        self.efficiency = read_only(worth)
        self._update_worth = bind(multiply, worth, self._efficiency.ratio, self.rank)
        self._count_expected_bits = bind(
            rbg.count_expected_bits,
            self.assignment,
            self.shown,
            self.rank,
            elements * self.width,
            self.objective.surface(),
            (queues.backlog, queues.in_flight),
            self._efficiency.expected,
        )


def _thresholds(code: Code, options: Options, uses_error: bool) -> Floats:
    """As in `Tables`. Another `cqi_mapping` follows ns-3: CQI q's SNR allows MCS 2 (q - 1)."""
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
