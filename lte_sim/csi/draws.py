"""Whole channels drawn from a forecast, with its error's correlation in time and frequency."""

from functools import lru_cache

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.coding.forecast_risk import PAIRS
from lte_sim.compiled import kernel, stack_array
from lte_sim.csi.forecast import MOST_MODES, Forecast, Gaussian
from lte_sim.mimo.layers import Detector, layer_sinr, make_detector, set_noise
from lte_sim.mimo.sinr import diversity_sinr
from lte_sim.mimo.transmission import Precoding, place_of
from lte_sim.modes.synthesis import as_columns, sum_columns

_POOLS = 61
_NEGLIGIBLE_ERROR = 0.05  # Of the power.


@lru_cache(maxsize=8)
def _normals(receive: int, transmit: int, modes: int, times: int) -> Floats:
    """A Latin hypercube in power and phase leaves less noise to tempt the choice of a rate."""
    random = np.random.default_rng(0)
    strata = random.random((2, _POOLS, receive, transmit, modes, times, PAIRS)).argsort(axis=-1)
    power, phase = (strata + random.random(strata.shape)) / PAIRS
    normals = np.sqrt(-np.log1p(-power)) * np.exp(2j * np.pi * phase)
    return np.stack([normals.real, normals.imag], axis=-2).astype(np.float32)


def unit_normals(forecast: Forecast) -> Floats:
    """Sets of them, each as (receive, transmit, modes, times, real or imaginary, pairs).

    They are a fixed rule of integration, and no part of the run's randomness.
    """
    modes = max(forecast.gaussian().error_basis.shapes.shape[2], MOST_MODES)
    return _normals(*forecast.antennas, modes, forecast.times)


@kernel
def draw_errors(belief: Gaussian, normals: Floats, m: int) -> Floats:
    """User m's, as (receive, transmit, modes, real or imaginary, times * pairs)."""
    (_, components, modes, times, _), antennas = belief.error_roots.shape, normals.shape[:2]
    errors = np.empty((*antennas, modes, 2, times * PAIRS), np.float32)
    for r, t in np.ndindex(antennas):
        roots = belief.error_roots[m, (r * antennas[1] + t) % components]
        _colour(roots, normals[r, t], errors[r, t])
    return _mixed(errors, belief.mixing[m]) if belief.mixing.size else errors


@kernel(allocates=False)
def _colour(roots: np.ndarray, normals: Floats, errors: Floats) -> None:
    """Give each mode's normals their correlation in time."""
    real, imaginary = stack_array(PAIRS, np.float32), stack_array(PAIRS, np.float32)
    for i in range(len(roots)):
        for time in range(roots.shape[1]):
            for s in range(PAIRS):
                real[s] = imaginary[s] = 0.0
            for earlier in range(time + 1):
                root, unit = roots[i, time, earlier], normals[i, earlier]
                a, b = np.float32(root.real), np.float32(root.imag)
                for s in range(PAIRS):
                    real[s] += a * unit[0, s] - b * unit[1, s]
                    imaginary[s] += a * unit[1, s] + b * unit[0, s]
            for s in range(PAIRS):
                column = np.uint64(time * PAIRS + s)
                errors[i, 0, column], errors[i, 1, column] = real[s], imaginary[s]


@kernel
def _mixed(components: Floats, mixing: Complexes) -> Floats:
    errors, transmit = np.zeros_like(components), components.shape[1]
    for pair, j, i in np.ndindex(len(mixing), len(mixing), components.shape[2]):
        a, b = np.float32(mixing[pair, j].real), np.float32(mixing[pair, j].imag)
        error = errors[pair // transmit, pair % transmit, i]
        part = components[j // transmit, j % transmit, i]
        for c in range(error.shape[1]):
            error[0, c] += a * part[0, c] - b * part[1, c]
            error[1, c] += a * part[1, c] + b * part[0, c]
    return errors


@kernel(allocates=False)
def draw_response(belief: Gaussian, errors: Floats, m: int, f: int, response: Floats) -> None:
    """User m's estimate at frequency f, plus each error and then less each error.

    `response` is (receive, transmit, real or imaginary, sign * times * pairs).
    """
    shapes, half = belief.basis.shapes[belief.basis.profile[m]], errors.shape[4]
    sum_columns(errors, belief.error_basis.shapes[belief.error_basis.profile[m]], f, response)
    for r, t in np.ndindex(response.shape[:2]):
        real, imaginary = response[r, t, 0], response[r, t, 1]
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

    The result is (1 layer, places, sign * times * pairs), in single precision.
    """
    errors = draw_errors(belief, normals, m)
    snr = np.empty((1, places.size, 2 * errors.shape[4]), np.float32)
    response = np.empty((*errors.shape[:2], 2, snr.shape[2]), np.float32)
    _sum_draws(belief, errors, m, places, power, response, snr[0])
    return snr


@kernel(allocates=False)
def _sum_draws(
    belief: Gaussian,
    errors: Floats,
    m: int,
    places: Integers,
    power: Floats,
    response: Floats,
    snr: Floats,
) -> None:
    for row, f in enumerate(places):
        draw_response(belief, errors, m, f, response)
        scale = np.float32(power[row] * belief.snr[m] * belief.relative_sinr[m, f])
        diversity_sinr(response, scale, snr[row])


@kernel
def draw_layers(
    belief: Gaussian,
    precoding: Precoding,
    normals: Floats,
    m: int,
    ranks: tuple[int, int],
    places: Integers,
    power: Floats,
    is_drawn: bool,
) -> Floats:
    """As `draw_snr`, but precoded at the lowest and the highest of `ranks`, on the same draws.

    The result is (2 ranks, 2 layers, places, columns). Without draws the columns are the times.
    `places` must make up whole resource blocks.
    """
    modes = belief.modes
    columns = draw_errors(belief, normals, m) if is_drawn else as_columns(modes, m, len(modes))
    (receive, transmit), count = columns.shape[:2], columns.shape[4] * (1 + is_drawn)
    sinr = np.empty((2, 2, places.size, count), np.float32)
    response = np.empty((receive, transmit, 2, count), np.float32)
    room = make_detector(receive, count), response, np.zeros((2, count), np.float32)
    _fill_layers(belief, precoding, columns, m, ranks, places, power, room, sinr)
    return sinr


@kernel(allocates=False)
def _fill_layers(
    belief: Gaussian,
    precoding: Precoding,
    columns: Floats,
    m: int,
    ranks: tuple[int, int],
    places: Integers,
    power: Floats,
    room: tuple[Detector, Floats, Floats],
    sinr: Floats,
) -> None:
    (detector, response, layers), rejects = room, precoding.rejects_interference
    per_block = belief.relative_sinr.shape[1] // precoding.band.size
    for row, f in enumerate(places):
        if response.shape[3] > columns.shape[4]:
            draw_response(belief, columns, m, f, response)
        else:
            sum_columns(columns, belief.basis.shapes[belief.basis.profile[m]], f, response)
        snr = power[row] * belief.snr[m] * belief.relative_sinr[m, f]
        noise = belief.covariance[m, min(f // per_block, belief.covariance.shape[1] - 1)]
        if f % per_block == 0:
            set_noise(detector, noise, rejects)
        band, turn = place_of(precoding, f, per_block)
        for rank in range(ranks[0], ranks[1] + 1):
            precoder = precoding.matrices[m, rank - 1, band, turn]
            layer_sinr(detector, response, precoder, rank, noise, rejects, snr, layers)
            for layer in range(2):
                for c in range(layers.shape[1]):
                    sinr[rank - 1, layer, row, c] = layers[min(layer, rank - 1), c]


@kernel(allocates=False)
def needs_draws(cnr: Floats, error_ratio: Floats) -> bool:
    """Whether one user's error is too large for the estimate to stand for its draws."""
    return error_ratio.sum() > _NEGLIGIBLE_ERROR * cnr.sum()


@kernel(allocates=False)
def moments(columns: Floats, time: int, times: int) -> tuple[float, float]:
    """The mean and the variance at one time, over one row of `draw_layers`."""
    if columns.size == times:
        return columns[time], 0.0
    total = squares = 0.0
    for first in (time * PAIRS, (times + time) * PAIRS):
        for s in range(PAIRS):
            value = np.float64(columns[np.uint64(first + s)])
            total, squares = total + value, squares + value * value
    mean = total / (2 * PAIRS)
    return mean, max(squares / (2 * PAIRS) - mean * mean, 0.0)
