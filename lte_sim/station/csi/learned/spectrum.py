"""Across time: an autoregressive model of each mode, and the Wiener filters that follow from it.

The taps are complex, because a steady ray or a narrow cluster has a one-sided Doppler spectrum.
Lags count pilot intervals.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import kernel

_REACH = 16  # Of the interpolator between whole lags, on each side.
_LOADING = 1e-9  # Of a mode's power. It keeps a channel without noise well conditioned.


class AutoregressiveModel(NamedTuple):
    """One user's modes, noise included. Tap p predicts a report from the one p + 1 before it."""

    taps: Complexes  # (modes, order)
    correlation: Complexes  # (modes, order + 1): E y[n + lag] y*[n]
    noise_variance: float
    overfit: float  # How far the error on new reports exceeds that on the fitted ones (Akaike).

    @property
    def powers(self) -> Floats:
        """The power of each mode, without noise."""
        return np.maximum(self.correlation[:, 0].real - self.noise_variance, 1e-200)

    @property
    def step_error(self) -> float:
        """The channel's expected squared error one pilot ahead, over all modes."""
        left = self.correlation[:, 0] - (self.taps * self.correlation[:, 1:].conj()).sum(axis=1)
        floor = (self.overfit - 1) * self.noise_variance
        return float(np.maximum(self.overfit * left.real - self.noise_variance, floor).sum())


def fit(series: Complexes, order: int, noise_variance: float) -> AutoregressiveModel:
    """Burg's method on (modes, pairs, reports), oldest first. Pairs of antennas share one model."""
    share = (order + 1) / series[0].size
    taps = np.zeros((len(series), order), complex)
    correlation = np.zeros((len(series), order + 1), complex)
    _burg(np.ascontiguousarray([series.real, series.imag], float), taps, correlation)
    return AutoregressiveModel(taps, correlation, noise_variance, (1 + share) / (1 - share))


@kernel
def _burg(series: Floats, taps: Complexes, correlation: Complexes) -> None:
    _, modes, pairs, count = series.shape
    backward = series.copy()
    earlier = np.empty(taps.shape[1], np.complex128)
    for i in range(modes):
        error = 0.0
        for p in range(-1, taps.shape[1]):
            # Forward errors from p + 1 on meet the backward errors that start at 0.
            length = count - p - 1
            real = 0.0
            imaginary = 0.0
            energy = 1e-300
            for b in range(pairs):
                fx, fy = series[0, i, b, p + 1 :], series[1, i, b, p + 1 :]
                bx, by = backward[0, i, b], backward[1, i, b]
                for n in range(length):
                    real += fx[n] * bx[n] + fy[n] * by[n]
                    imaginary += fy[n] * bx[n] - fx[n] * by[n]
                    energy += fx[n] ** 2 + fy[n] ** 2 + bx[n] ** 2 + by[n] ** 2
            if p < 0:
                correlation[i, 0] = error = energy / (2 * pairs * count)
                continue
            energy += 2 * _LOADING * correlation[i, 0].real * pairs * count
            x, y = 2 * real / energy, 2 * imaginary / energy
            for b in range(pairs):
                fx, fy = series[0, i, b, p + 1 :], series[1, i, b, p + 1 :]
                bx, by = backward[0, i, b], backward[1, i, b]
                for n in range(length):
                    u, v, s, t = fx[n], fy[n], bx[n], by[n]
                    fx[n], fy[n] = u - x * s + y * t, v - x * t - y * s
                    bx[n], by[n] = s - x * u - y * v, t - x * v + y * u
            reflection = complex(x, y)
            correlation[i, p + 1] = reflection * error
            for j in range(p):
                earlier[j] = taps[i, j]
                correlation[i, p + 1] += taps[i, j] * correlation[i, p - j]
            for j in range(p):
                taps[i, j] -= reflection * earlier[p - 1 - j].conjugate()
            taps[i, p], error = reflection, error * (1.0 - x * x - y * y)


@kernel(allocates=False)
def _at(correlation: Complexes, lag: int) -> complex:
    return correlation[lag] if lag >= 0 else correlation[-lag].conjugate()


@kernel(allocates=False)
def _between(correlation: Complexes, whole: int, weights: Floats) -> complex:
    total = 0j
    for j in range(weights.size):
        total += weights[j] * _at(correlation, whole + j + 1 - _REACH)
    return total


class Horizon(NamedTuple):
    """The ages that are wanted, then the steps between them, each as a whole lag and weights."""

    whole: np.ndarray
    weights: Floats


@lru_cache(maxsize=256)
def horizon(ages: tuple[float, ...]) -> Horizon:
    lags = np.concatenate([ages, np.diff(ages)])
    offsets = np.arange(1 - _REACH, _REACH + 1) - (lags % 1)[:, None]
    window = np.i0(8 * np.sqrt(1 - (offsets / _REACH) ** 2)) / np.i0(8)
    return Horizon(np.floor(lags).astype(np.int64), np.sinc(offsets) * window)


@kernel
def design(
    model: AutoregressiveModel, horizon: Horizon, filters: Complexes, roots: Complexes
) -> None:
    """Fill `filters` (modes, times, order) and the error's `roots` (modes, times, times).

    Errors at successive times are taken as a Markov chain, which a noisy fit cannot make invalid.
    """
    modes, order = model.taps.shape
    times = roots.shape[1]
    noise = model.noise_variance
    whole, weights = horizon
    signal = np.empty(np.abs(whole).max() + order + _REACH + 1, np.complex128)
    factor = np.empty((order + times, order), np.complex128)
    for i in range(modes):
        for lag in range(signal.size):
            signal[lag] = model.correlation[i, lag] if lag <= order else 0j
            for p in range(order if lag > order else 0):
                signal[lag] += model.taps[i, p] * signal[lag - 1 - p]
        power = signal[0].real
        signal[0] -= noise
        # Cholesky's rows: the reports from newest to oldest, and then the times that are wanted.
        for row in range(order + times):
            for column in range(min(row + 1, order)):
                if row < order:
                    total = model.correlation[i, row - column].conjugate()
                else:
                    total = _between(signal, whole[row - order] + column, weights[row - order])
                for inner in range(column):
                    total -= factor[row, inner] * factor[column, inner].conjugate()
                if row == column:
                    factor[row, row] = math.sqrt(max(total.real, 0.0) + _LOADING * power)
                else:
                    factor[row, column] = total / factor[column, column].real
        last = 1.0
        for t in range(times):
            own, variance, shared = factor[order + t], power, 0j
            if t:
                shared = _between(signal, whole[times + t - 1], weights[times + t - 1])
            for p in range(order - 1, -1, -1):
                total = own[p]
                for later in range(p + 1, order):
                    total -= filters[i, t, later] * factor[later, p]
                filters[i, t, p] = total / factor[p, p].real
                variance -= own[p].real ** 2 + own[p].imag ** 2
                shared -= own[p] * factor[order + t - 1, p].conjugate() * (t > 0)
            variance = max(model.overfit * variance - noise, (model.overfit - 1) * noise) + 1e-200
            coefficient = shared / math.sqrt(variance * last)
            coefficient /= max(abs(coefficient), 1.0)
            carried = coefficient * math.sqrt(variance / last)
            for earlier in range(t):
                roots[i, t, earlier] = carried * roots[i, t - 1, earlier]
            roots[i, t, t] = math.sqrt(variance * max(1.0 - abs(coefficient) ** 2, 0.0))
            last = variance
