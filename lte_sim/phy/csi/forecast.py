"""What the base station believes about the channel, on a grid of times and frequencies."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.basis.synthesis import responses, spread_variances
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only

MOST_MODES = 32  # A learned forecast may grow to so many modes.


class Samples(NamedTuple):
    """Where a forecast is wanted: at these subcarriers, and so many symbols after each update."""

    subcarriers: Integers
    offsets: Sequence[int]


class SinrChange(NamedTuple):
    """What a change in the interference since its report may multiply the SINR by.

    Both are empty if the interference is taken as certain.
    """

    expected: Floats  # (users, resource blocks)
    errors: Floats  # (users, resource blocks, draws): a further factor for each draw.


class Gaussian(NamedTuple):
    """The whole distribution of a forecast channel, whose entries have a mean power of 1."""

    modes: Complexes  # The estimate on `basis`, as (times, users, receive, transmit, modes).
    basis: Basis
    # The error is a sum of independent components, one for each pair of antennas. This is the
    # Cholesky factor of each one's covariance on `error_basis`, as (users, components, modes,
    # times, times). One component may stand for all, and a certain forecast has no times.
    error_roots: np.ndarray
    error_basis: Basis
    mixing: Complexes  # (users, pairs, components), or empty if each pair has its own component.
    snr: Floats  # (users,): the mean SINR of one pair of antennas.
    relative_sinr: Floats  # (users, frequencies): uneven interference moves it from 1.
    # (users, resource blocks, receive, receive): of the interference and noise, over their mean
    # power. It has no antennas if they are white.
    covariance: Complexes
    # (users,): the share of the noise that the handset makes itself. Empty for an ideal handset.
    own_noise: Floats
    sinr_change: SinrChange

    @classmethod
    def blank(cls, basis: Basis, times: int, antennas: Antennas, snr: Floats) -> "Gaussian":
        """A channel of zeros with no error, under even and white interference. It follows `snr`."""
        users, modes, frequencies = snr.size, *basis.shapes.shape[2:]
        return cls(
            modes=np.zeros((times, users, *antennas, modes), complex),
            basis=basis,
            error_roots=np.zeros((users, 1, modes, 0, 0)),
            error_basis=basis,
            mixing=read_only(np.zeros((0, 0, 0), complex)),
            snr=read_only(snr),
            relative_sinr=read_only(np.ones((users, frequencies))),
            covariance=read_only(np.zeros((users, 1, 0, 0), complex)),
            own_noise=read_only(np.zeros(0)),
            sinr_change=SinrChange(
                expected=read_only(np.zeros((0, 0), np.float32)),
                errors=read_only(np.zeros((0, 0, 0), np.float32)),
            ),
        )

    def error_variances(self, places: Integers | slice) -> Floats:
        """The error's variance in each component, as (users, components, times, places)."""
        roots = self.error_roots
        users, components, modes, times, _ = roots.shape
        by_mode = np.einsum("mcits,mcits->mict", roots, roots.conj()).real.copy()
        spread = spread_variances(
            by_mode.reshape(users, modes, -1), self.error_basis, np.ones(users)
        )
        return spread.reshape(users, components, times, -1)[..., places]


class Outputs(NamedTuple):
    """The arrays of a `Forecast`, as its steps are given them to fill."""

    belief: Gaussian
    cnr: Floats
    error_ratio: Floats


Estimate = Callable[[Floats, Integers], tuple[Complexes, Floats]]


class Forecast:
    """A belief about the channel in one step. Its source says how to fill it, with `add_step`.

    `cnr` is the SINR of the estimate, and `error_ratio` the mean SINR of its error. Both are
    (users, times * frequencies), and summed over the antennas. A source gives its own `estimate`
    if its logs should show something that the `belief` cannot hold.
    """

    def __init__(self, belief: Gaussian, estimate: Estimate | None = None) -> None:
        self.times, users, receive, transmit, _ = belief.modes.shape
        self.frequencies = belief.basis.shapes.shape[3]
        self.antennas = Antennas(receive, transmit)
        cnr, error_ratio = np.zeros((2, users, self.times * self.frequencies))
        self.cnr, self.error_ratio = read_only(cnr), read_only(error_ratio)
        self._outputs = Outputs(belief, cnr, error_ratio)
        self._steps: list[Callable[[int, Outputs], None]] = []
        self._own_estimate = estimate
        self._stated_mixing = belief.mixing  # Logs show the error as the predictor states it.

    def add_step(self, step: Callable[[int, Outputs], None]) -> None:
        """Have each update call `step(symbol, outputs)`, after the steps added before it."""
        self._steps.append(step)

    def amend(self, **fields: Any) -> None:
        """Let the source supply these fields of the `Gaussian`."""
        self._outputs = self._outputs._replace(belief=self.gaussian()._replace(**fields))

    def update(self, symbol: int) -> None:
        """Look ahead from the step that starts at this symbol."""
        for step in self._steps:
            step(symbol, self._outputs)

    def gaussian(self) -> Gaussian:
        """The distribution of the channel. Ask for it anew after each update."""
        return self._outputs.belief

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        """For logs: the gain and its error variance, as (times, users, receive, transmit, places).

        `snr` is the channel's true mean, for a source that has no other way to scale its gains.
        """
        if self._own_estimate:
            return self._own_estimate(snr, places)
        belief = self.gaussian()
        gains = responses(belief.modes, belief.basis, places)
        if not belief.error_roots.size:
            return gains, np.zeros(gains.shape)
        variances = belief.error_variances(places).transpose(2, 0, 1, 3)
        if self._stated_mixing.size:
            variances = np.abs(self._stated_mixing) ** 2 @ variances
        by_pair = variances.repeat(self.antennas.pairs // variances.shape[2], axis=2)
        return gains, by_pair.reshape(gains.shape)


class CsiSource(Protocol):
    """Whatever a policy's `csi` names. It `is_exact` if its forecasts have no error at all."""

    is_exact: bool

    def forecast(self, samples: Samples) -> Forecast:
        """A new forecast, which no other one affects.

        A source whose belief is the same at all times may give just one of them.
        """
