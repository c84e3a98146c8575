"""One step of the base station on the link models that decide every symbol."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.channel.modes import received_snr
from lte_sim.link.symbols import deliver_capacity, deliver_discrete
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scheduling.allocators import Objective
from lte_sim.scheduling.cqi import CqiChoice
from lte_sim.scheduling.rate_control import RateControl
from lte_sim.scheduling.scheduler import Scheduler
from lte_sim.simulation.clock import ARRIVALS, later
from lte_sim.simulation.radio import Radio
from lte_sim.traffic.queues import Pieces


@dataclass(frozen=True)
class Parts:
    """What a link is built from. Resource r covers subcarriers edges[r] to edges[r + 1]."""

    radio: Radio
    scheduler: Scheduler
    policy: Policy
    objective: Objective
    edges: Integers
    counts: Floats  # As in `lte_sim.link.COUNTERS`.


class Link(Protocol):
    """`user` and `power` hold the last step's allocation, per resource."""

    @property
    def user(self) -> Integers: ...

    @property
    def power(self) -> Floats: ...

    def step(self, symbol: int) -> None:
        """Forecast, decide, transmit on the true channel, and set `state.delivered_bits`."""


class CapacityLink:
    """Credits log2(1 + SNR): a bound, since no transmitter could know that rate in advance."""

    def __init__(self, parts: Parts) -> None:
        radio, subcarriers = parts.radio, parts.edges.size - 1
        self.user, self.power = np.full(subcarriers, -1), np.zeros(subcarriers)
        self._scheduler, self._state = parts.scheduler, parts.scheduler.state
        self._channel, self._forecast = radio.channel, radio.forecast(radio.basis, [0])
        self._basis, self._edges, self._snr = radio.basis, parts.edges, np.zeros((1, subcarriers))

    def step(self, symbol: int) -> None:
        forecast, band = self._forecast, self._state.band
        forecast.update(symbol, self._channel.mean_snr)
        band.symbol, band.cnr, band.error_ratio = symbol, forecast.cnr, forecast.error_ratio
        self._scheduler.decide(self.user, self.power)
        deliver_capacity(self._transmit(), self.user, self._state.delivered_bits)
        self._state.queues.serve(self._state.delivered_bits, symbol + 1)

    def _transmit(self) -> Floats:
        channel, (shapes, profile), snr = self._channel, self._basis, self._snr
        received_snr(
            channel.gains,
            shapes,
            profile,
            channel.mean_snr,
            self._edges,
            self.user,
            self.power,
            snr,
        )
        return snr


class DiscreteLink(CapacityLink):
    """Commits to a CQI on each subcarrier. Acknowledgements take as long as channel reports."""

    def __init__(self, parts: Parts, delay: int) -> None:
        super().__init__(parts)
        state, policy, tables = self._state, parts.policy, parts.objective.tables()
        # A millisecond of the whole band is too slow a unit for a user among many.
        unit = self.user.size * 1e-3 / state.symbol_s / math.sqrt(state.weights.size)
        self._control = RateControl(policy.rate_control, state, policy.target_error_rate, unit)
        self._choice = CqiChoice(state.band, self._forecast, tables)
        self._env, self._delay, self._ladder = parts.radio.env, delay + 1, tables.ladder
        self._outcome, self._counts = np.zeros((2, state.weights.size)), parts.counts
        self._lost_bits = np.zeros(state.weights.size)
        self._losses_wait = delay > 0 and state.queues.any_finite

    def step(self, symbol: int) -> None:
        forecast, choice = self._forecast, self._choice
        bits, queues = self._state.delivered_bits, self._state.queues
        forecast.update(symbol, self._channel.mean_snr)
        self._control.believe(symbol, forecast.cnr, forecast.error_ratio)
        self._scheduler.decide(self.user, self.power, choice)
        sent = self.user, choice.cqi, choice.risk
        fates = bits, self._lost_bits, self._outcome, self._counts
        deliver_discrete(self._transmit(), *sent, self._ladder, *fates)
        queues.serve(bits, symbol + 1)
        if self._losses_wait:
            for user in np.flatnonzero(self._lost_bits * queues.finite).tolist():
                if pieces := queues.withhold(user, float(self._lost_bits[user])):
                    later(self._env, self._delay, ARRIVALS, self._hear_loss, (user, pieces))
        if self._control.listens:
            later(self._env, self._delay, ARRIVALS, self._control.hear, self._outcome.copy())

    def _hear_loss(self, message: tuple[int, Pieces]) -> None:
        self._state.queues.restore(*message, int(self._env.now))
