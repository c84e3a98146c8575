"""From one user's channels and precoders to its SINR, for the receiver, the CQI and the forecast.

With one layer and white noise, `Mmse` comes to maximum-ratio combining. `Mrc` does that alone,
which is 2.4 times as fast.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.basis.synthesis import as_columns, sum_columns
from lte_sim.phy.coding.forecast_risk import PAIRS
from lte_sim.phy.mimo.layers import Detector, layer_sinr, make_detector, set_noise
from lte_sim.phy.mimo.sinr import diversity_sinr, diversity_sinr_at
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import inlined, kernel, method
from lte_sim.support.vectormath import copy

_COLUMNS = 16  # A slot's symbols, rounded up to whole vector registers.


class Channels(NamedTuple):
    """One user's channels side by side, as columns: the symbols of a slot, or a forecast's draws.

    If there is an `estimate`, they are its errors. Each is added to it, and also taken from it.
    """

    columns: Floats  # (modes, real or imaginary, receive, transmit, columns)
    shapes: Floats  # The user's row of their `Basis`.
    estimate: Floats  # (times, receive, transmit, real or imaginary, places), or empty.
    places: Integers  # The frequencies that are wanted. They make up whole resource blocks.
    snr: Floats  # The mean SINR of one pair of antennas, at each place.
    # (resource blocks, receive, receive): of the interference and noise, over their mean power.
    covariance: Complexes


class Symbols(NamedTuple):
    """What one user's symbols meet in a slot."""

    gains: Complexes  # (times, receive, transmit, modes)
    shapes: Floats  # The user's basis, as (real or imaginary, modes, frequencies).
    places: Integers  # The frequencies that are wanted. They make up whole resource blocks.
    snr: Floats  # The mean SINR of one pair of antennas, at each place.
    # (resource blocks, receive, receive): of the interference and noise, over their mean power.
    covariance: Complexes


class _Response(NamedTuple):
    """Scratch arrays for one frequency, as (real or imaginary, receive, transmit, columns)."""

    sums: Floats  # Over the modes. Without an estimate, this is `gains` itself.
    gains: Floats  # Errors give twice as many columns, as (sign * times * pairs).


class Mmse(NamedTuple):
    """A handset that separates layers."""

    band: Integers  # Of each resource block. A band has precoders of its own.
    rejects_interference: bool

    @method
    def fill_sinr(
        self, channels: Channels, precoders: Complexes, ranks: tuple[int, int], sinr: Floats
    ) -> None:
        """Fill `sinr`, which is (2 ranks, 2 layers, frequencies, columns).

        `ranks` are the lowest and the highest, and `precoders` begin with the lowest one's.
        """
        _separate_layers(self, channels, precoders, ranks, _make_scratch(channels), sinr)

    @method
    def received_sinr(self, symbols: Symbols, precoders: Complexes, rank: int) -> Floats:
        """As (layers, times * places)."""
        gains, shapes, places, snr, covariance = symbols
        columns = as_columns(gains, _COLUMNS)
        no_estimate = np.empty((0, 0, 0, 0, 0))
        channels = Channels(columns, shapes, no_estimate, places, snr, covariance)
        layers = np.empty((2, 2, shapes.shape[2], _COLUMNS), np.float32)
        _separate_layers(self, channels, precoders, (rank, rank), _make_scratch(channels), layers)
        sinr = np.empty((rank, len(gains) * places.size))
        _put_times_first(layers[rank - 1], places, sinr)
        return sinr


class Mrc(NamedTuple):
    """Maximum-ratio combining: a handset that adds up its antennas, for one layer."""

    receive: int  # Numba cannot call the methods of a record that has no fields.
    transmit: int

    @method
    def fill_sinr(
        self, channels: Channels, precoders: Complexes, ranks: tuple[int, int], sinr: Floats
    ) -> None:
        _sum_antennas(channels, _response(channels), sinr[0, 0])

    @method
    def received_sinr(self, symbols: Symbols, precoders: Complexes, rank: int) -> Floats:
        gains, shapes, places, snr, _ = symbols
        sinr = np.empty((1, len(gains) * places.size))
        diversity_sinr_at(gains, shapes, places, snr, sinr[0])
        return sinr


Combiner = Mmse | Mrc


@inlined
def _response(channels: Channels) -> _Response:
    _, _, receive, transmit, count = channels.columns.shape
    sums = gains = np.empty((2, receive, transmit, count), np.float32)
    if channels.estimate.size:
        gains = np.empty((2, receive, transmit, 2 * count), np.float32)
    return _Response(sums, gains)


@kernel
def _make_scratch(channels: Channels) -> tuple[Detector, _Response, Floats]:
    """For the detector, and for the response and the layers' SINR at one frequency."""
    response = _response(channels)
    _, receive, _, count = response.gains.shape
    return make_detector(receive, count), response, np.empty((2, count), np.float32)


@kernel(allocates=False)
def _put_times_first(layers: Floats, places: Integers, sinr: Floats) -> None:
    for layer in range(len(sinr)):
        for k, f in enumerate(places):
            own = layers[layer, f]
            for t in range(sinr.shape[1] // places.size):
                sinr[layer, np.uint64(t * places.size + k)] = own[t]


@kernel(allocates=False)
def _sum_antennas(channels: Channels, response: _Response, sinr: Floats) -> None:
    for k, f in enumerate(channels.places):
        _respond(channels, k, response)
        diversity_sinr(response.gains, np.float32(channels.snr[k]), sinr[f])


@kernel(allocates=False)
def _separate_layers(
    mmse: Mmse,
    channels: Channels,
    precoders: Complexes,
    ranks: tuple[int, int],
    scratch: tuple[Detector, _Response, Floats],
    sinr: Floats,
) -> None:
    detector, response, layers = scratch
    rejects = mmse.rejects_interference
    samples_per_rb = sinr.shape[2] // mmse.band.size
    snr = channels.snr
    for k, f in enumerate(channels.places):
        _respond(channels, k, response)
        noise = channels.covariance[min(f // samples_per_rb, len(channels.covariance) - 1)]
        if f % samples_per_rb == 0:
            set_noise(detector, noise, rejects)
        for rank in range(ranks[0], ranks[1] + 1):
            precoder = precoders[
                rank - ranks[0], mmse.band[f // samples_per_rb], f % precoders.shape[2]
            ]
            layer_sinr(detector, response.gains, precoder, rank, noise, rejects, snr[k], layers)
            for layer in range(rank):
                copy(layers[layer], sinr[rank - 1, layer, f])


@inlined
def _respond(channels: Channels, k: int, response: _Response) -> None:
    """Fill `response` at the k-th place: the estimate plus each error, and then less each."""
    sums, gains = response
    estimate = channels.estimate
    half = channels.columns.shape[4]
    sum_columns(channels.columns, channels.shapes, channels.places[k], sums)
    for time in range(len(estimate)):
        for r, t in np.ndindex(sums.shape[1:3]):
            x, y = np.float32(estimate[time, r, t, 0, k]), np.float32(estimate[time, r, t, 1, k])
            for s in range(PAIRS):
                c, mirrored = np.uint64(time * PAIRS + s), np.uint64(half + time * PAIRS + s)
                a, b = sums[0, r, t, c], sums[1, r, t, c]
                gains[0, r, t, c], gains[1, r, t, c] = x + a, y + b
                gains[0, r, t, mirrored], gains[1, r, t, mirrored] = x - a, y - b
