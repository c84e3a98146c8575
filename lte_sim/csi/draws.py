"""Whole channels drawn from a forecast, with its error's correlation in time and frequency."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.coding.forecast_risk import PAIRS
from lte_sim.compiled import kernel
from lte_sim.csi.forecast import Forecast
from lte_sim.modes.decomposition import Basis

_POOLS = 61
MOST_MODES = 32  # A forecast's error may grow to so many modes.


class Gaussian(NamedTuple):
    """A `Forecast` as kernels see it, with unit normals to draw its error."""

    modes: Complexes
    basis: Basis
    error_roots: np.ndarray
    error_basis: Basis
    snr: Floats
    relative_sinr: Floats
    normals: Floats  # (branches, modes, times, real or imaginary, pairs)


@lru_cache(maxsize=8)
def _normals(branches: int, modes: int, times: int) -> Floats:
    """A Latin hypercube in power and phase leaves less noise to tempt the choice of a rate."""
    random = np.random.default_rng(0)
    strata = random.random((2, _POOLS, branches, modes, times, PAIRS)).argsort(axis=-1)
    power, phase = (strata + random.random(strata.shape)) / PAIRS
    normals = np.sqrt(-np.log1p(-power)) * np.exp(2j * np.pi * phase)
    return np.stack([normals.real, normals.imag], axis=-2).astype(np.float32)


class Drawer:
    """The normals are a fixed rule of integration, and no part of the run's randomness."""

    def __init__(self, forecast: Forecast) -> None:
        times, _, branches, _ = forecast.modes.shape
        modes = max(forecast.error_basis.shapes.shape[2], MOST_MODES)
        self._forecast, self._normals = forecast, _normals(branches, modes, times)

    def __call__(self, turn: int) -> Gaussian:
        f, normals = self._forecast, self._normals[turn % _POOLS]
        return Gaussian(
            f.modes, f.basis, f.error_roots, f.error_basis, f.snr, f.relative_sinr, normals
        )


@kernel
def _draw_errors(belief: Gaussian, m: int, branch: int) -> Floats:
    """As (modes, real or imaginary, times * pairs)."""
    _, modes, times, _ = belief.error_roots.shape
    errors = np.zeros((modes, 2, times * PAIRS), np.float32)
    for i in range(modes):
        for t in range(times):
            for earlier in range(t + 1):
                root, normals = (
                    belief.error_roots[m, i, t, earlier],
                    belief.normals[branch, i, earlier],
                )
                a, b = np.float32(root.real), np.float32(root.imag)
                for s in range(PAIRS):
                    column = np.uint64(t * PAIRS + s)
                    errors[i, 0, column] += a * normals[0, s] - b * normals[1, s]
                    errors[i, 1, column] += a * normals[1, s] + b * normals[0, s]
    return errors


@kernel
def draw_snr(belief: Gaussian, m: int, places: Integers, levels: Floats) -> Floats:
    """User m's SNR at these frequencies of the forecast, each scaled by its level.

    The result is (places, sign * times * pairs), in single precision.
    """
    times, _, branches, modes = belief.modes.shape
    shapes = belief.basis.shapes[belief.basis.profile[m]]
    error_shapes = belief.error_basis.shapes[belief.error_basis.profile[m]]
    half = times * PAIRS
    snr = np.zeros((places.size, 2 * half), np.float32)
    real, imaginary = np.empty(half, np.float32), np.empty(half, np.float32)
    for branch in range(branches):
        errors = _draw_errors(belief, m, branch)
        for row, f in enumerate(places):
            for c in range(half):
                real[c] = imaginary[c] = 0.0
            for i in range(errors.shape[0]):
                a, b = np.float32(error_shapes[0, i, f]), np.float32(error_shapes[1, i, f])
                for c in range(half if a != 0.0 or b != 0.0 else 0):
                    real[c] += a * errors[i, 0, c] - b * errors[i, 1, c]
                    imaginary[c] += a * errors[i, 1, c] + b * errors[i, 0, c]
            level = np.float32(levels[row] * belief.snr[m] * belief.relative_sinr[m, f])
            for t in range(times):
                mean = 0j
                for i in range(modes):
                    mean += belief.modes[t, m, branch, i] * complex(
                        shapes[0, i, f], shapes[1, i, f]
                    )
                x, y = np.float32(mean.real), np.float32(mean.imag)
                for s in range(PAIRS):
                    own, mirror = np.uint64(t * PAIRS + s), np.uint64(half + t * PAIRS + s)
                    snr[row, own] += level * ((x + real[own]) ** 2 + (y + imaginary[own]) ** 2)
                    snr[row, mirror] += level * ((x - real[own]) ** 2 + (y - imaginary[own]) ** 2)
    return snr
