"""The channel across subcarriers, in the eigenbasis of its covariance (equations 2 and 4).

A user's response is `basis @ modes`, where the few modes are independent and fade as the taps do.
White pilot noise stays white in this basis, so nothing is lost by predicting each mode alone.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.compiled import inline, kernel
from lte_sim.standards.numerology import Numerology
from lte_sim.standards.profiles import Profile

_NEGLIGIBLE = 1e-12  # Modes weaker than this share of the strongest are dropped.
_CACHED_FREQUENCIES = 128  # So many at a time keep the shapes in the fastest cache.


class Basis(NamedTuple):
    """Mode shapes at some frequencies. Users with the same profile share them."""

    shapes: Floats  # (profiles, real or imaginary, modes, frequencies)
    profile: Integers  # (users,)


class _Decomposition(NamedTuple):
    variances: Floats  # (modes,)
    from_taps: Complexes  # (modes, taps): from unit-power tap gains to modes.
    to_taps: Complexes  # (taps, modes)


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
    return _Decomposition(sizes[kept] ** 2, sizes[kept, None] * right, right.conj().T / sizes[kept])


class Modes:
    """Every user's modes, padded with zeros to a common count."""

    def __init__(self, profiles: Sequence[Profile], numerology: Numerology) -> None:
        self.profiles, self.numerology = list(profiles), numerology
        parts = [_decompose(profile, numerology) for profile in profiles]
        self.count = max(part.variances.size for part in parts)
        self.from_taps = [part.from_taps for part in parts]
        self.fades = np.array([profile.fades for profile in profiles])
        self.variances = np.zeros((len(parts), self.count))
        for row, part in zip(self.variances, parts, strict=True):
            row[: part.variances.size] = part.variances

    def basis(self, subcarriers: Floats | None = None) -> Basis:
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


def responses(modes: Complexes, basis: Basis) -> Complexes:
    """From (times, users, modes) to (times, users, frequencies). For traces, not for speed."""
    shapes = basis.shapes[:, 0] + 1j * basis.shapes[:, 1]
    return np.stack([modes[:, m] @ shapes[p] for m, p in enumerate(basis.profile)], axis=1)


@kernel
def spread_variances(variances: Floats, shapes: Floats, profile: Integers, scale: Floats) -> Floats:
    """From (users, modes, times) to scale * the variance at (users, times * frequencies)."""
    users, modes, times = variances.shape
    result = np.zeros((users, times, shapes.shape[3]))
    for m in range(users):
        for t in range(times):
            for i in range(modes):
                real, imaginary = shapes[profile[m], 0, i], shapes[profile[m], 1, i]
                variance = scale[m] * variances[m, i, t]
                for k in range(real.size):
                    result[m, t, k] += variance * (real[k] ** 2 + imaginary[k] ** 2)
    return result.reshape(users, -1)


@inline
def _sum_modes(modes: Complexes, shapes: Floats, first: int, work: Floats, count: int) -> None:
    """Put the response at `count` frequencies from `first` into work's real and imaginary row."""
    for k in range(count):
        work[0, k] = work[1, k] = 0.0
    threes = modes.size - modes.size % 3  # Three at a time saves two thirds of the stores.
    for i in range(0, threes, 3):
        a, b, c = modes[i], modes[i + 1], modes[i + 2]
        for k in range(count):
            f = np.uint64(first + k)
            total = (
                a * complex(shapes[0, i, f], shapes[1, i, f])
                + b * complex(shapes[0, i + 1, f], shapes[1, i + 1, f])
                + c * complex(shapes[0, i + 2, f], shapes[1, i + 2, f])
            )
            work[0, k] += total.real
            work[1, k] += total.imag
    for i in range(threes, modes.size):
        a = modes[i]
        for k in range(count):
            f = np.uint64(first + k)
            term = a * complex(shapes[0, i, f], shapes[1, i, f])
            work[0, k] += term.real
            work[1, k] += term.imag


@kernel
def gains_for_all(
    modes: Complexes, shapes: Floats, profile: Integers, scale: Floats, gains: Floats
) -> None:
    """From (times, users, modes) to scale * |response|^2 at (users, times * frequencies)."""
    frequencies, work = shapes.shape[3], np.empty((2, _CACHED_FREQUENCIES))
    for first in range(0, frequencies, _CACHED_FREQUENCIES):
        count = min(frequencies - first, _CACHED_FREQUENCIES)
        for m in range(modes.shape[1]):
            for t in range(modes.shape[0]):
                _sum_modes(modes[t, m], shapes[profile[m]], first, work, count)
                factor, start = scale[m], t * frequencies + first
                for k in range(count):
                    gains[m, np.uint64(start + k)] = factor * (work[0, k] ** 2 + work[1, k] ** 2)


@kernel
def received_snr(
    modes: Complexes,
    shapes: Floats,
    profile: Integers,
    mean_snr: Floats,
    edges: Integers,
    user: Integers,
    power: Floats,
    snr: Floats,
) -> None:
    """Fill snr (times, subcarriers) for each resource's own user, and for nobody else.

    Resource r covers subcarriers edges[r] to edges[r + 1]. Idle resources are left as they were.
    """
    work = np.empty((2, shapes.shape[3]))
    levels = np.empty(shapes.shape[3])
    start = 0
    for r in range(user.size):
        m = user[r]
        for k in range(edges[r], edges[r + 1]):
            levels[k] = power[r] * mean_snr[m]
        if r + 1 < user.size and user[r + 1] == m:
            continue
        first, count = edges[start], edges[r + 1] - edges[start]
        start = r + 1
        for t in range(modes.shape[0] if m >= 0 else 0):
            _sum_modes(modes[t, m], shapes[profile[m]], first, work, count)
            for k in range(count):
                f = np.uint64(first + k)
                snr[t, f] = levels[f] * (work[0, k] ** 2 + work[1, k] ** 2)
