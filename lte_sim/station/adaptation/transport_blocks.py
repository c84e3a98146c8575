"""Link adaptation on transport blocks: from a forecast and the allocators' RBGs to a grant."""

import math

import numpy as np

from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import equivocation_at, snr_at
from lte_sim.phy.csi.forecast import Samples
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import BLOCK, Grant, Orders
from lte_sim.phy.sampling import FORECAST_SPREAD_S, RECEIVER_SPREAD_S, midpoints, sample_subcarriers
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.station.adaptation.base import Belief, Knowledge, LinkAdaptation, Options
from lte_sim.station.adaptation.block import Tables
from lte_sim.station.adaptation.choice import CANDIDATE, Choice
from lte_sim.station.adaptation.granting import Demand, Room, ask, choose_blocks, close_grant
from lte_sim.station.adaptation.layers import Question, make_layers
from lte_sim.station.adaptation.outlook import Outlook, Worth, count_bits
from lte_sim.station.adaptation.trust import Trust
from lte_sim.station.schedulers.objectives import CurveBits
from lte_sim.station.schedulers.offers import Offer
from lte_sim.station.schedulers.own_policy import OwnRates
from lte_sim.station.schedulers.scheduler import RateChoice, Size
from lte_sim.station.schedulers.state import Turn
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind
from lte_sim.support.vectormath import multiply

_TURNS_APART, _MOST_TIMES = 0.15, 6


class BlockAdaptation(LinkAdaptation):
    """`layers` estimates the SINR, and `choice` picks rank and MCS from it by the rate control.

    After all cells have decided, `close()` completes the `grant`. There are `tables` for each of
    the frame's kinds of slot, and the present one is `kind`.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        users, frame, options = knowledge.users, knowledge.frame, knowledge.options
        transmission, block_edges = knowledge.transmission, frame.grid.group_edges
        super().__init__(users, SUBCARRIERS_PER_BLOCK * block_edges)
        self.knowledge, self.samples = knowledge, forecast_samples(knowledge)
        self.layers = layers = make_layers(knowledge, self.samples)
        self.forecast, self.rank = layers.forecast, layers.ranks.advised
        self.trust = Trust(knowledge, layers.ranks, unit=1.0)
        per_block = self.forecast.frequencies // frame.grid.blocks
        edges, times = per_block * block_edges, self.samples.offsets[: self.forecast.times]
        self._now = Outlook(layers, self.trust, edges, users.step)
        self._later: Outlook | None = None
        thresholds = [
            _thresholds(own.code, options, self.trust.control.uses_error) for own in frame.kinds
        ]
        top_mcs = options.mcs if "mcs" in self.trust.control.reads else None
        self.objective = CurveBits(
            transmission.branches, _rate_curve(frame, thresholds[0], top_mcs)
        )
        self.shown, worth = self._now.shown, np.ones(users.count)
        self.efficiency = read_only(worth)
        self._update_worth = bind(multiply, worth, self.trust.efficiency.ratio, self.rank)

        blocks = np.zeros((min(transmission.ranks[-1], frame.codewords), users.count), BLOCK)
        self.grant = Grant(self.assignment, self.rank.copy(), layers.precoders[:, 0].copy(), blocks)
        asked, final, self._nobody = np.zeros((3, users.count), bool)
        self.orders = Orders(final, np.zeros(users.count, np.int64), np.full((users.count, 2), -1))
        self._question = Question(asked, edges)
        kinds, self.kind = zip(frame.kinds, thresholds, strict=True), 0
        self.tables = [Tables.of(own, options, limits, times, per_block) for own, limits in kinds]
        self._bind_kernels()
        self.size, self.choose_rates = self.steps(None)

    def steps(self, own_rates: OwnRates | None) -> tuple[Size, RateChoice]:
        """`size` and `choose_rates`, for a cell that may have a user's own rate control."""

        def adapt(
            offer: Offer, assignment: Assignment, declined: Flags, sizes: bool = False
        ) -> bool:
            declined.fill(False)
            if not self._ask(offer, assignment, sizes):
                return False
            if own_rates:
                own_rates(self._question.asked, assignment)
            powers = _at_ceiling(assignment, own_noise) if own_noise.size else assignment
            estimate = self.layers.estimate(self._question, powers)
            return self._choose[self.kind](estimate, offer, assignment, sizes, declined)

        def size(offer: Offer, assignment: Assignment) -> bool:
            return queues.any_finite and adapt(offer, assignment, self._nobody, sizes=True)

        queues, own_noise = self.knowledge.users.queues, self.forecast.gaussian().own_noise
        return size, adapt

    def look_ahead(self, symbol: int) -> None:
        self.kind = self.knowledge.frame.kind_at(symbol)
        self._now.update(symbol)
        self._update_worth()

    def foresee(self, steps: int) -> Belief:
        """As `shown`, for a later slot and at the same ranks. A CQI stands for all slots alike."""
        if not steps or self.knowledge.reports:
            return self.shown
        users, edges = self.knowledge.users, self._question.edges
        if not self._later:
            layers = make_layers(self.knowledge, self.samples)
            self._later = Outlook(layers, self.trust, edges, users.step)
        self._later.layers.preferred[:] = self.rank
        self._later.update(users.symbol + steps * users.step)
        return self._later.shown

    def turn(self, symbol: int) -> Turn:
        return Turn(self.kind, self.knowledge.frame.turn_at(symbol))

    def close(self) -> None:
        self._close()
        self._count_bits[self.kind]()
        self.trust.efficiency.update()

    def restart(self, users: Integers) -> None:
        self.trust.loop.restart(users)

    def _bind_kernels(self) -> None:
        trust, layers, knowledge = self.trust, self.layers, self.knowledge
        users, frame = knowledge.users, knowledge.frame
        backlog, blocks, edges = users.queues.backlog, self.grant.blocks, frame.grid.group_edges
        choice = Choice(
            rule=trust.control.make(knowledge.options),
            tables=self.tables[0],
            loops=trust.loop.state,
            listens=trust.control.listens,
            weighs_risk=trust.control.weighs_risk,
            keeps_mcs=trust.control.keeps_mcs,
            risk_is_measured=trust.risk_is_measured,
            lowest_rank=knowledge.transmission.ranks[0],
            highest_rank=layers.ranks.highest,
            preferred_rank=layers.preferred,
            backlog=backlog,
            orders=self.orders,
            candidates=np.zeros((2, 2), CANDIDATE),
            blocks=blocks,
        )
        elements = [float(kind.data.sum() * edges[1]) for kind in frame.kinds]  # In an RBG.
        most_bits = (
            elements[0]
            * knowledge.transmission.ranks[-1]
            * float(frame.code.modulations["order"].max())
        )
        self._ask = bind(ask, Demand(self._question, blocks, layers.ranks, backlog, most_bits))
        order, places = np.zeros(self.width.size, np.int64), np.arange(self.forecast.frequencies)
        room = Room(self.shown, np.zeros(order.size), order, places)
        choices = (choice._replace(tables=own) for own in self.tables)
        self._choose = [bind(choose_blocks, own, self._question, room) for own in choices]
        self._close = bind(close_grant, self.grant, self.orders, layers.precoders, edges)
        surface = self.objective.surface()
        worths = (Worth(self.shown, self.rank, own * self.width, surface) for own in elements)
        counts = users.credited_bits, trust.efficiency.expected
        self._count_bits = [bind(count_bits, self.grant, own, backlog, *counts) for own in worths]


def _at_ceiling(assignment: Assignment, own_noise: Floats) -> Assignment:
    """With the powers that would give the same SINR, if a handset's own noise did not grow."""
    user, power = assignment
    return Assignment(user, power / (1 + (power - 1) * own_noise[user]))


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


def forecast_samples(knowledge: Knowledge) -> Samples:
    """An exact forecast is sampled as the receiver samples the channel."""
    frame, profiles, transmission = knowledge.frame, knowledge.profiles, knowledge.transmission
    symbols, grid = frame.data_symbols, frame.grid
    if knowledge.csi.is_exact:
        return Samples(sample_subcarriers(profiles, grid, RECEIVER_SPREAD_S, transmission), symbols)
    turns = knowledge.top_doppler_hz * grid.slot_symbols * grid.symbol_s
    times = midpoints(len(symbols), min(math.ceil(1 + turns / _TURNS_APART), _MOST_TIMES))
    places = sample_subcarriers(profiles, grid, FORECAST_SPREAD_S, transmission)
    return Samples(places, (symbols.start + times).tolist())
