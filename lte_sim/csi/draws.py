"""Whole channels drawn from a forecast, with its error's correlation in time and frequency."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.coding.forecast_risk import PAIRS
from lte_sim.compiled import kernel, stack_array
from lte_sim.csi.forecast import Forecast, Gaussian
from lte_sim.mimo.sinr import diversity_sinr

_POOLS = 61
MOST_MODES = 32  # A forecast's error may grow to so many modes.


@lru_cache(maxsize=8)
def _normals(receive: int, transmit: int, modes: int, times: int) -> Floats:
    """A Latin hypercube in power and phase leaves less noise to tempt the choice of a rate."""
    random = np.random.default_rng(0)
    strata = random.random((2, _POOLS, receive, transmit, modes, times, PAIRS)).argsort(axis=-1)
    power, phase = (strata + random.random(strata.shape)) / PAIRS
    normals = np.sqrt(-np.log1p(-power)) * np.exp(2j * np.pi * phase)
    return np.stack([normals.real, normals.imag], axis=-2).astype(np.float32)


def unit_normals(forecast: Forecast) -> Iterator[Floats]:
    """Sets of them in turn, each as (receive, transmit, modes, times, real or imaginary, pairs).

    They are a fixed rule of integration, and no part of the run's randomness.
    """
    modes = max(forecast.gaussian().error_basis.shapes.shape[2], MOST_MODES)
    return itertools.cycle(_normals(*forecast.antennas, modes, forecast.times))


@kernel
def draw_errors(belief: Gaussian, normals: Floats, m: int) -> Floats:
    """User m's, as (receive, transmit, modes, real or imaginary, times * pairs)."""
    (_, modes, times, _), antennas = belief.error_roots.shape, normals.shape[:2]
    errors = np.zeros((*antennas, modes, 2, times * PAIRS), np.float32)
    for r, t, i, time in np.ndindex((*antennas, modes, times)):
        error = errors[r, t, i]
        for earlier in range(time + 1):
            root, unit = belief.error_roots[m, i, time, earlier], normals[r, t, i, earlier]
            a, b = np.float32(root.real), np.float32(root.imag)
            for s in range(PAIRS):
                column = np.uint64(time * PAIRS + s)
                error[0, column] += a * unit[0, s] - b * unit[1, s]
                error[1, column] += a * unit[1, s] + b * unit[0, s]
    return errors


@kernel(allocates=False)
def draw_response(belief: Gaussian, errors: Floats, m: int, f: int, response: Floats) -> None:
    """User m's estimate at frequency f, plus each error and then less each error.

    `response` is (receive, transmit, real or imaginary, sign * times * pairs).
    """
    shapes, half = belief.basis.shapes[belief.basis.profile[m]], errors.shape[4]
    error_shapes = belief.error_basis.shapes[belief.error_basis.profile[m]]
    for r, t in np.ndindex(response.shape[:2]):
        real, imaginary, error = response[r, t, 0], response[r, t, 1], errors[r, t]
        for c in range(half):
            real[c] = imaginary[c] = 0.0
        for i in range(error.shape[0]):
            a, b = np.float32(error_shapes[0, i, f]), np.float32(error_shapes[1, i, f])
            for c in range(half if a != 0.0 or b != 0.0 else 0):
                real[c] += a * error[i, 0, c] - b * error[i, 1, c]
                imaginary[c] += a * error[i, 1, c] + b * error[i, 0, c]
        for time in range(belief.modes.shape[0]):
            mean = 0j
            for i, mode in enumerate(belief.modes[time, m, r, t]):
                mean += mode * complex(shapes[0, i, f], shapes[1, i, f])
            _add_and_mirror(np.float32(mean.real), real, time * PAIRS, half)
            _add_and_mirror(np.float32(mean.imag), imaginary, time * PAIRS, half)


@kernel(allocates=False)
def _add_and_mirror(mean: np.float32, values: Floats, first: int, half: int) -> None:
    errors = stack_array(PAIRS, np.float32)  # The copy lets the compiler use vectors.
    for s in range(PAIRS):
        errors[s] = values[np.uint64(first + s)]
    for s in range(PAIRS):
        values[np.uint64(first + s)] = mean + errors[s]
    for s in range(PAIRS):
        values[np.uint64(half + first + s)] = mean - errors[s]


@kernel
def draw_snr(belief: Gaussian, normals: Floats, m: int, places: Integers, power: Floats) -> Floats:
    """User m's SINR at these frequencies of the forecast, each at its power.

    The result is (places, sign * times * pairs), in single precision.
    """
    errors = draw_errors(belief, normals, m)
    snr = np.empty((places.size, 2 * errors.shape[4]), np.float32)
    response = np.empty((*errors.shape[:2], 2, snr.shape[1]), np.float32)
    for row, f in enumerate(places):
        draw_response(belief, errors, m, f, response)
        scale = np.float32(power[row] * belief.snr[m] * belief.relative_sinr[m, f])
        diversity_sinr(response, scale, snr[row])
    return snr
