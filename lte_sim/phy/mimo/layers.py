"""The SINR of each layer after a linear MMSE receiver, on one frequency.

With G = H W, and interference and noise of covariance Q, a receiver that rejects interference gives
layer l the SINR 1 / [(I + G^H Q^-1 G)^-1]_ll - 1. One that does not takes Q as white when it makes
its filter, and then meets the true Q. The receiver, the CQI, the forecast and the
choice of a precoder all come here.

Arrays end in an axis of columns, which are symbols or draws. Real and imaginary parts lie apart,
so that columns can be taken `LANES` at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.lanes import LANES, Lanes, at_least, at_most, load, spread, store, weighted_sum

_HIGHEST_SINR = 1e10


class Detector(NamedTuple):
    """Scratch arrays. With weights X, a Gram matrix is (X G)^H (X G).

    The first weights give the Gram matrix that the filter is made from, and the second that of the
    noise which it passes.
    """

    weights: Complexes  # (2, receive, receive)
    layers: Floats  # G, as (layer, real or imaginary, receive, lanes).


class _Gram(NamedTuple):
    """A Hermitian matrix of two rows: its diagonal, and the entry above that."""

    first: Lanes
    second: Lanes
    real: Lanes
    imaginary: Lanes


@kernel
def make_detector(receive: int) -> Detector:
    return Detector(
        np.zeros((2, receive, receive), np.complex128), np.empty((2, 2, receive, LANES))
    )


@kernel(allocates=False)
def layer_sinr(
    detector: Detector,
    response: Floats,
    precoder: Complexes,
    rank: int,
    is_white: bool,
    rejects: bool,
    snr: float,
) -> tuple[Lanes, Lanes]:
    """Each layer's SINR. Under rank 1 both are the one layer's.

    `response` is H, as (receive, real or imaginary, transmit, lanes), and `precoder` is W.
    `snr` is the mean SINR of one pair of antennas, when they all share the power. Unless Q
    `is_white`, `set_noise` must have been given it.
    """
    for layer in range(2):
        for r in range(len(response)):
            real, imaginary = weighted_sum(precoder[:, layer], response[r, 0], response[r, 1], 0)
            store(detector.layers[layer, 0, r], 0, real)
            store(detector.layers[layer, 1, r], 0, imaginary)
    assumed = passed = _gram(detector, 0, rejects and not is_white)
    if not (rejects or is_white):
        passed = _gram(detector, 1, not is_white)
    return _mmse_sinr(assumed, passed, rank, snr * response.shape[2])


@kernel(allocates=False)
def matched_sinr(grams: Floats, rank: int, sinr: Floats) -> None:
    """Fill `sinr` (layers, columns) from G^H Q^-1 G, as (the fields of `_Gram`, columns)."""
    for c in range(0, grams.shape[1], LANES):
        gram = _Gram(load(grams[0], c), load(grams[1], c), load(grams[2], c), load(grams[3], c))
        layers = _mmse_sinr(gram, gram, rank, 1.0)
        for layer in range(rank):
            store(sinr[layer], c, layers[layer])


@kernel(allocates=False)
def _gram(detector: Detector, number: int, is_weighted: bool) -> _Gram:
    g = detector.layers
    first = second = real = imaginary = spread(0.0)
    for r, weights in enumerate(detector.weights[number]):
        if is_weighted:
            x, y = weighted_sum(weights, g[0, 0], g[0, 1], 0)
            u, v = weighted_sum(weights, g[1, 0], g[1, 1], 0)
        else:
            x, y = load(g[0, 0, r], 0), load(g[0, 1, r], 0)
            u, v = load(g[1, 0, r], 0), load(g[1, 1, r], 0)
        first, second = first + x * x + y * y, second + u * u + v * v
        real, imaginary = real + x * u + y * v, imaginary + x * v - y * u
    return _Gram(first, second, real, imaginary)


@kernel(allocates=False)
def _mmse_sinr(a: _Gram, n: _Gram, rank: int, scale: float) -> tuple[Lanes, Lanes]:
    """The filter is made from `a` and passes the noise `n`, at `scale` times their power."""
    if rank == 1:
        # Alamouti's code adds up its two ports. Otherwise the second column is zero.
        gain = a.first + a.second
        sinr = at_most(scale * gain * gain / (n.first + n.second + 1e-300), _HIGHEST_SINR)
        return sinr, sinr
    swapped_a = _Gram(a.second, a.first, a.real, a.imaginary)
    swapped_n = _Gram(n.second, n.first, n.real, n.imaginary)
    return _first_layer(a, n, scale), _first_layer(swapped_a, swapped_n, scale)


@kernel(allocates=False)
def _first_layer(a: _Gram, n: _Gram, scale: float) -> Lanes:
    """Its filter is its own column times `keep`, less the other's times the entry between them."""
    keep, cross = 1.0 / scale + a.second, a.real * a.real + a.imaginary * a.imaginary
    amplitude = keep * a.first - cross
    noise = keep * keep * n.first + cross * n.second
    noise -= 2.0 * keep * (a.real * n.real + a.imaginary * n.imaginary)
    unwanted = cross * (1.0 / scale) + at_least(noise, 0.0) + 1e-300
    return at_most(scale * amplitude * amplitude / unwanted, _HIGHEST_SINR)


@inlined
def set_noise(detector: Detector, covariance: Complexes, rejects: bool) -> None:
    """Set the weights for a `covariance`, which is Q over its mean diagonal entry.

    With Cholesky's Q = U^H U, the second are U. The first are U^-H, if the receiver rejects.
    """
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
