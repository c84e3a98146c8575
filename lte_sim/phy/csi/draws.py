"""Whole channels drawn from a forecast, with its error's correlation in time and frequency."""

from functools import lru_cache

import numpy as np

from lte_sim.phy.basis.synthesis import as_columns, response_at
from lte_sim.phy.coding.forecast_risk import DRAWS, MOST_SETS, PAIRS
from lte_sim.phy.csi.forecast import MOST_MODES, Forecast, Gaussian, SinrChange
from lte_sim.phy.mimo.detection import Channels, Combiner
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.lanes import load, spread, store

_NEGLIGIBLE_ERROR = 0.05  # Of the power.


@lru_cache(maxsize=8)
def _normals(receive: int, transmit: int, modes: int, times: int) -> Floats:
    """A Latin hypercube in power and phase, within each set and over all of them."""
    random = np.random.default_rng(0)
    shape = 2, MOST_SETS, receive, transmit, modes, times, PAIRS
    within = (random.random(shape).argsort(axis=1) + random.random(shape)) / MOST_SETS
    strata = random.random(shape).argsort(axis=-1)
    power, phase = (strata + np.take_along_axis(within, strata, axis=-1)) / PAIRS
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
    """User m's, as (modes, real or imaginary, receive, transmit, times * pairs)."""
    _, components, modes, times, _ = belief.error_roots.shape
    antennas = normals.shape[:2]
    errors = np.empty((modes, 2, *antennas, times * PAIRS), np.float32)
    for r, t in np.ndindex(antennas):
        roots = belief.error_roots[m, (r * antennas[1] + t) % components]
        _colour(roots, normals[r, t], r, t, errors)
    return _mixed(errors, belief.mixing[m]) if belief.mixing.size else errors


@kernel(allocates=False)
def _colour(roots: np.ndarray, normals: Floats, r: int, t: int, errors: Floats) -> None:
    """Give each mode's normals their correlation in time, for one pair of antennas."""
    for i in range(len(roots)):
        for time in range(roots.shape[1]):
            real = imaginary = spread(np.float32(0.0))
            for earlier in range(time + 1):
                root = roots[i, time, earlier]
                a, b = np.float32(root.real), np.float32(root.imag)
                x, y = load(normals[i, earlier, 0], 0), load(normals[i, earlier, 1], 0)
                real, imaginary = real + a * x - b * y, imaginary + a * y + b * x
            store(errors[i, 0, r, t], time * PAIRS, real)
            store(errors[i, 1, r, t], time * PAIRS, imaginary)


@kernel
def _mixed(components: Floats, mixing: Complexes) -> Floats:
    modes = len(components)
    pairs = len(mixing)
    columns = components.shape[4]
    errors = np.zeros((modes, 2, pairs, columns), np.float32)
    parts = components.reshape(modes, 2, pairs, columns)
    for i, pair, j in np.ndindex(modes, pairs, pairs):
        a, b = np.float32(mixing[pair, j].real), np.float32(mixing[pair, j].imag)
        for c in range(columns):
            errors[i, 0, pair, c] += a * parts[i, 0, j, c] - b * parts[i, 1, j, c]
            errors[i, 1, pair, c] += a * parts[i, 1, j, c] + b * parts[i, 0, j, c]
    return errors.reshape(components.shape)


@kernel
def empty_sinr(belief: Gaussian, is_drawn: bool) -> Floats:
    """A scratch array for `draw_sinr`. Columns are (sign * times * pairs), or the times alone."""
    columns = len(belief.modes) * (DRAWS if is_drawn else 1)
    return np.empty((2, 2, belief.relative_sinr.shape[1], columns), np.float32)


@inlined
def draw_sinr(
    combiner: Combiner,
    precoders: Complexes,
    belief: Gaussian,
    normals: Floats,
    m: int,
    ranks: tuple[int, int],
    places: Integers,
    power: Floats,
    sinr: Floats,
) -> None:
    """Fill user m's `sinr` at these `places`, each at its power. All ranks meet the same draws.

    `precoders` are the user's own for both ranks, and `ranks` are the lowest and the highest.
    `sinr` is (2 ranks, 2 layers, frequencies, columns).
    """
    estimate, shapes = belief.modes[:, m], belief.basis.shapes[belief.basis.profile[m]]
    if sinr.shape[3] > len(estimate):
        columns = draw_errors(belief, normals, m)
        means = response_at(estimate, shapes, places)
        shapes = belief.error_basis.shapes[belief.error_basis.profile[m]]
    else:
        columns = as_columns(estimate)
        means = np.empty((0, 0, 0, 0, 0))
    snr = np.empty(places.size)
    for k, f in enumerate(places):
        snr[k] = power[k] * belief.snr[m] * belief.relative_sinr[m, f]
    channels = Channels(columns, shapes, means, places, snr, belief.covariance[m])
    combiner.fill_sinr(channels, precoders[ranks[0] - 1 :], ranks, sinr)
    if belief.sinr_change.errors.size and sinr.shape[3] > len(estimate):
        _scale_draws(belief.sinr_change, m, ranks, places, sinr)


@kernel(allocates=False)
def _scale_draws(
    change: SinrChange, m: int, ranks: tuple[int, int], places: Integers, sinr: Floats
) -> None:
    """A draw's interference holds over the slot."""
    expected, errors = change.expected[m], change.errors[m]
    samples_per_rb, times = sinr.shape[2] // len(errors), sinr.shape[3] // DRAWS
    for rank in range(ranks[0], ranks[1] + 1):
        for layer in range(rank):
            for f in places:
                columns, factors = sinr[rank - 1, layer, f], errors[f // samples_per_rb]
                usual = expected[f // samples_per_rb]
                for row in range(2 * times):
                    first = row // times * PAIRS
                    for s in range(PAIRS):
                        columns[np.uint64(row * PAIRS + s)] *= usual * factors[np.uint64(first + s)]


@kernel(allocates=False)
def needs_draws(cnr: Floats, error_ratio: Floats) -> bool:
    """Whether one user's error is too large for the estimate to stand for its draws."""
    return error_ratio.sum() > _NEGLIGIBLE_ERROR * cnr.sum()


@kernel(allocates=False)
def moments(columns: Floats, time: int, times: int) -> tuple[float, float]:
    """The mean and the variance at one time, over one row of `draw_sinr`."""
    if columns.size == times:
        return np.float64(columns[time]), 0.0
    total = squares = 0.0
    for first in (time * PAIRS, (times + time) * PAIRS):
        for s in range(PAIRS):
            value = np.float64(columns[np.uint64(first + s)])
            total, squares = total + value, squares + value * value
    mean = total / (2 * PAIRS)
    return mean, max(squares / (2 * PAIRS) - mean * mean, 0.0)
