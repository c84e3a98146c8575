"""The SINR of each layer after a linear MMSE receiver, on one frequency.

With G = H W, and interference and noise of covariance Q, a receiver that rejects interference gives
layer l the SINR 1 / [(I + G^H Q^-1 G)^-1]_ll - 1. One that does not takes Q as white when it makes
its filter, and then meets the true Q. The receiver, the CQI, the forecast and the
choice of a precoder all come here.

Arrays end in an axis of columns, which are symbols or draws. Real and imaginary parts lie apart,
so that the loops over columns vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import inlined, kernel

_HIGHEST_SINR = 1e10


class Detector(NamedTuple):
    """Scratch arrays. With weights X, a Gram matrix is (X G)^H (X G).

    The first weights give the Gram matrix that the filter is made from, and the second that of the
    noise which it passes. Each matrix is kept as its two diagonal entries and the one above them.
    """

    weights: Complexes  # (2, receive, receive)
    layers: Floats  # G, as (real or imaginary, layer, receive, columns).
    weighted: Floats  # X G, as (real or imaginary, layer, receive, columns).
    grams: Floats  # (2, 4, columns)


@kernel
def make_detector(receive: int, columns: int) -> Detector:
    weights = np.zeros((2, receive, receive), np.complex128)
    layers = np.empty((2, 2, receive, columns))
    return Detector(weights, layers, np.empty_like(layers), np.zeros((2, 4, columns)))


@inlined
def layer_sinr(
    detector: Detector,
    response: Floats,
    precoder: Complexes,
    rank: int,
    covariance: Complexes,
    rejects: bool,
    snr: float,
    sinr: Floats,
) -> None:
    """Fill `sinr`, which is (layers, columns).

    `response` is H, as (real or imaginary, receive, transmit, columns), and `precoder` is W.
    `snr` is the mean SINR of one pair of antennas, when they all share the power. `covariance` is Q
    over its mean diagonal entry, or empty if Q is white. `set_noise` must have been given it.
    """
    g = detector.layers
    for layer in range(2):
        for r in range(response.shape[1]):
            _combine(response, r, precoder[:, layer], g[0, layer, r], g[1, layer, r])
    is_matched = rejects or not covariance.size
    for number in range(1 if is_matched else 2):
        _gram(detector, number, covariance.size > 0 and (rejects or number == 1))
    passed = detector.grams[0 if is_matched else 1]
    mmse_sinr(detector.grams[0], passed, rank, snr * response.shape[2], sinr)


@kernel(allocates=False)
def mmse_sinr(a: Floats, n: Floats, rank: int, scale: float, sinr: Floats) -> None:
    """The same from the two Gram matrices of a `Detector`, at `scale` times their power."""
    columns = a.shape[1]
    if rank == 1:
        # Alamouti's code adds up its two ports. Otherwise the second column is zero.
        for c in range(columns):
            gain = (a[0, c] + a[1, c]) ** 2 / (n[0, c] + n[1, c] + 1e-300)
            sinr[0, c] = min(scale * gain, _HIGHEST_SINR)
        return
    for own in range(2):
        for c in range(columns):
            # The filter is the layer's own column times `keep`, less the other's times `cross`.
            keep, cross = 1.0 / scale + a[1 - own, c], a[2, c] ** 2 + a[3, c] ** 2
            signal = (keep * a[own, c] - cross) ** 2
            noise = keep * keep * n[own, c] + cross * n[1 - own, c]
            noise -= 2.0 * keep * (a[2, c] * n[2, c] + a[3, c] * n[3, c])
            unwanted = cross / scale + max(noise, 0.0) + 1e-300
            sinr[own, c] = min(scale * signal / unwanted, _HIGHEST_SINR)


@kernel(allocates=False)
def _combine(matrix: Floats, row: int, weights: Complexes, real: Floats, imaginary: Floats) -> None:
    """The sum of weights[i] * matrix[row, i]. The first axis of `matrix` is real or imaginary."""
    u, v = matrix[0, row], matrix[1, row]
    x, y = weights[0].real, weights[0].imag
    for c in range(real.size):
        real[c] = x * u[0, c] - y * v[0, c]
        imaginary[c] = x * v[0, c] + y * u[0, c]
    for i in range(1, weights.size):
        x, y = weights[i].real, weights[i].imag
        if weights[i] == 0.0:
            continue
        for c in range(real.size):
            real[c] += x * u[i, c] - y * v[i, c]
            imaginary[c] += x * v[i, c] + y * u[i, c]


@inlined
def _gram(detector: Detector, number: int, is_weighted: bool) -> None:
    gram = detector.grams[number]
    g = detector.weighted if is_weighted else detector.layers
    if is_weighted:
        for layer in range(2):
            for r, weights in enumerate(detector.weights[number]):
                _combine(detector.layers, layer, weights, g[0, layer, r], g[1, layer, r])
    for r in range(g.shape[2]):
        kept = 1.0 if r else 0.0  # The first antenna starts the sums afresh.
        for c in range(gram.shape[1]):
            x, y, u, v = g[0, 0, r, c], g[1, 0, r, c], g[0, 1, r, c], g[1, 1, r, c]
            gram[0, c] = kept * gram[0, c] + x * x + y * y
            gram[1, c] = kept * gram[1, c] + u * u + v * v
            gram[2, c] = kept * gram[2, c] + x * u + y * v
            gram[3, c] = kept * gram[3, c] + x * v - y * u


@inlined
def set_noise(detector: Detector, covariance: Complexes, rejects: bool) -> None:
    """With Cholesky's Q = U^H U, the second is U. The first is U^-H, if the receiver rejects."""
    whitener = detector.weights[0]
    upper = detector.weights[1]
    size = len(covariance)
    for row in range(size):
        for column in range(row, size):
            total = complex(covariance[row, column])
            for inner in range(row):
                total -= upper[inner, row].conjugate() * upper[inner, column]
            if column == row:
                upper[row, row] = math.sqrt(max(total.real, 1e-12))
            else:
                upper[row, column] = total * (1.0 / upper[row, row].real)
    if rejects:
        for row in range(size):
            for column in range(row + 1):
                total = 1.0 + 0j if row == column else 0j
                for inner in range(column, row):
                    total -= upper[inner, row].conjugate() * whitener[inner, column]
                whitener[row, column] = total * (1.0 / upper[row, row].real)
