"""The eigenbasis of a delay profile's covariance across subcarriers (equations 2 and 4).

A user's response is `basis @ modes`, where the few modes are independent and fade as the taps do.
White pilot noise stays white in this basis, so nothing is lost by predicting each mode alone.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.phy.standards.numerology import Numerology
from lte_sim.phy.standards.profiles import Profile
from lte_sim.support.arrays import Complexes, Floats, Integers

_NEGLIGIBLE = 1e-12  # Modes weaker than this share of the strongest are dropped.


class Basis(NamedTuple):
    """Mode shapes at some frequencies. Users with the same profile share them."""

    shapes: Floats  # (profiles, real or imaginary, modes, frequencies)
    profile: Integers  # (users,)

    def of(self, user: int) -> Complexes:
        """One user's shapes, as (modes, frequencies)."""
        real, imaginary = self.shapes[self.profile[user]]
        return real + 1j * imaginary


class _Decomposition(NamedTuple):
    variances: Floats  # (modes,)
    from_taps: Complexes  # (modes, taps): from unit-power tap gains to modes.
    to_taps: Complexes  # (taps, modes)
    from_scatter: Complexes  # `from_taps` without the steady ray, brought back to unit power.


def _tap_response(profile: Profile, frequencies_hz: Floats) -> Complexes:
    phases = -2j * np.pi * np.outer(frequencies_hz, profile.delays_s)
    return np.exp(phases) * np.sqrt(profile.powers)


@lru_cache(maxsize=64)
def _decompose(profile: Profile, numerology: Numerology) -> _Decomposition:
    frequencies_hz = np.arange(numerology.subcarriers) * numerology.spacing_hz
    left, sizes, right = np.linalg.svd(_tap_response(profile, frequencies_hz), full_matrices=False)
    kept = sizes**2 > _NEGLIGIBLE * sizes[0] ** 2
    # LAPACK may return any phase. Fix it, so that a seed means the same on every machine.
    right = (right * np.exp(1j * np.angle(left[0]))[:, None])[kept]
    from_taps = sizes[kept, None] * right
    to_taps = right.conj().T / sizes[kept]
    scatter = np.sqrt(np.divide(profile.with_k_factor(0).powers, profile.powers))
    return _Decomposition(sizes[kept] ** 2, from_taps, to_taps, from_taps * scatter)


class Modes:
    """Every user's modes, padded with zeros to a common count."""

    def __init__(self, profiles: Sequence[Profile], numerology: Numerology) -> None:
        self.profiles = list(profiles)
        self.numerology = numerology
        parts = [_decompose(profile, numerology) for profile in profiles]
        self.count = max(part.variances.size for part in parts)
        self.counts = [part.variances.size for part in parts]
        self.from_taps = [part.from_taps for part in parts]
        self.from_scatter = [part.from_scatter for part in parts]
        self.fades = np.array([profile.fades for profile in profiles])
        self.variances = np.zeros((len(parts), self.count))
        for row, part in zip(self.variances, parts, strict=True):
            row[: part.variances.size] = part.variances

    def of_ray(self, user: int) -> Complexes:
        """The modes of a steady ray that has all the power."""
        profile = self.profiles[user]
        return self.from_taps[user][:, profile.ray_tap] / np.sqrt(profile.powers[profile.ray_tap])

    @cached_property
    def of_scatter_and_ray(self) -> Floats:
        """The modes' variances if either had all the power, as (users, 2, modes)."""
        variances = np.zeros((len(self.profiles), 2, self.count))
        for user, (mixing, own) in enumerate(zip(self.from_scatter, variances, strict=True)):
            own[0, : len(mixing)] = (np.abs(mixing) ** 2).sum(axis=1)
            own[1, : len(mixing)] = np.abs(self.of_ray(user)) ** 2
        return variances

    def basis(self, subcarriers: Floats | Integers | None = None) -> Basis:
        """The shapes on every subcarrier, or at given positions, which may be fractions."""
        if subcarriers is None:
            subcarriers = np.arange(float(self.numerology.subcarriers))
        distinct = list(dict.fromkeys(self.profiles))
        shapes = np.zeros((len(distinct), 2, self.count, subcarriers.size))
        for target, profile in zip(shapes, distinct, strict=True):
            response = _tap_response(profile, subcarriers * self.numerology.spacing_hz)
            shape = (response @ _decompose(profile, self.numerology).to_taps).T
            target[:, : len(shape)] = shape.real, shape.imag
        return Basis(shapes, np.array([distinct.index(profile) for profile in self.profiles]))
