"""Across frequency: the few shapes in which a user's reports stand above the noise."""

import math

import numpy as np

from lte_sim.phy.basis.decomposition import Basis, Modes
from lte_sim.phy.csi.forecast import MOST_MODES
from lte_sim.phy.standards.numerology import Numerology
from lte_sim.phy.standards.profiles import Profile
from lte_sim.support.arrays import Complexes, Integers

_LEAKAGE, _PRIOR_TAPS = 1e-6, 8


class DelayWindow:
    """A basis for any channel whose delays lie between 0 and `span_s`.

    Reports are kept on it. That only drops directions which hold nothing but noise.
    """

    def __init__(self, numerology: Numerology, span_s: float) -> None:
        resolution_s = 1 / (numerology.subcarriers * numerology.spacing_hz)
        delays = np.linspace(0, span_s, 2 * math.ceil(span_s / resolution_s) + 16)
        self._modes = Modes([Profile(tuple(delays), (1 / delays.size,) * delays.size)], numerology)
        variances = self._modes.variances[0]
        self.size = int((variances > _LEAKAGE * variances[0]).sum())
        self.subcarriers = subcarriers = np.arange(numerology.subcarriers)
        # Until it has learned better, the predictor expects a few equal taps.
        taps = np.arange(min(_PRIOR_TAPS, int(span_s / resolution_s) + 1, subcarriers.size))
        waves = np.exp(-2j * np.pi * np.outer(taps, subcarriers) / subcarriers.size)
        self.prior = waves @ self.shapes(subcarriers).conj().T / math.sqrt(subcarriers.size)

    def shapes(self, subcarriers: Integers) -> Complexes:
        """As (size, subcarriers)."""
        return self._modes.basis(subcarriers).of(0)[: self.size]

    def basis(self, users: int) -> Basis:
        shapes = self.shapes(self.subcarriers)
        return Basis(np.array([[shapes.real, shapes.imag]]), np.zeros(users, np.int64))


class Subspace:
    """One user's covariance of reports, in units of their noise, with a fading memory."""

    def __init__(self, size: int) -> None:
        self._scatter = np.zeros((size, size), np.complex128)
        self._count = 0.0

    def add(self, reports: Complexes, kept: float) -> None:
        """`reports` is (count, size), each over its noise's deviation. `kept` weights the past."""
        self._scatter = kept * self._scatter + reports.T @ reports.conj()
        self._count = kept * self._count + len(reports)

    def shapes(self) -> Complexes:
        """The eigenvectors, strongest first, above the Marchenko-Pastur edge of the noise."""
        from scipy.linalg import eigh  # It is slow to import, and most runs do not learn.

        edge = 1.05 * (math.sqrt(self._count) + math.sqrt(len(self._scatter))) ** 2
        edge += 1e-6 * self._scatter.trace().real  # Reports are kept in single precision.
        scatter = (self._scatter / edge).astype(np.complex64)
        vectors = eigh(scatter, subset_by_value=(1, np.inf), check_finite=False)[1]
        shapes = vectors.T[::-1][:MOST_MODES].astype(complex)
        # An eigenvector's phase is free, and would otherwise depend on the processor's rounding.
        return shapes * np.exp(-1j * np.angle(shapes.sum(axis=1, keepdims=True)))
