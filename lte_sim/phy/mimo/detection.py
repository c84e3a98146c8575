"""From one user's channels and precoders to its SINR, for the receiver, the CQI and the forecast.

With one layer and white noise, `Mmse` comes to maximum-ratio combining. `Mrc` does that alone,
which is faster.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.basis.synthesis import as_columns, sum_columns
from lte_sim.phy.mimo.layers import Detector, layer_sinr, make_detector, set_noise
from lte_sim.phy.mimo.sinr import diversity_sinr_at
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import kernel, method
from lte_sim.support.lanes import LANES, spread, store


class Channels(NamedTuple):
    """One user's channels side by side, as columns: the symbols of a slot, or a forecast's draws.

    If there is an `estimate`, they are its errors. Each is added to it, and also taken from it,
    and each time has `LANES` of them. The SINR's columns are then (sign * times * lanes).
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
        columns = as_columns(gains)
        no_estimate = np.empty((0, 0, 0, 0, 0))
        channels = Channels(columns, shapes, no_estimate, places, snr, covariance)
        layers = np.empty((2, 2, shapes.shape[2], columns.shape[4]), np.float32)
        _separate_layers(self, channels, precoders, (rank, rank), _make_scratch(channels), layers)
        sinr = np.empty((rank, len(gains) * places.size), np.float32)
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
        _sum_antennas(channels, sinr[0, 0])

    @method
    def received_sinr(self, symbols: Symbols, precoders: Complexes, rank: int) -> Floats:
        gains, shapes, places, snr, _ = symbols
        sinr = np.empty((1, len(gains) * places.size), np.float32)
        diversity_sinr_at(gains, shapes, places, snr, sinr[0])
        return sinr


Combiner = Mmse | Mrc


@kernel
def _make_scratch(channels: Channels) -> tuple[Detector, Floats]:
    """For the detector, and for H as (signs, receive, real or imaginary, transmit, lanes)."""
    _, _, receive, transmit, _ = channels.columns.shape
    signs = 2 if channels.estimate.size else 1
    return make_detector(receive), np.empty((signs, receive, 2, transmit, LANES), np.float32)


@kernel(allocates=False)
def _put_times_first(layers: Floats, places: Integers, sinr: Floats) -> None:
    for layer in range(len(sinr)):
        for k, f in enumerate(places):
            own = layers[layer, f]
            for t in range(sinr.shape[1] // places.size):
                sinr[layer, np.uint64(t * places.size + k)] = own[t]


@kernel(allocates=False)
def _sum_antennas(channels: Channels, sinr: Floats) -> None:
    _, _, receive, transmit, count = channels.columns.shape
    for k, f in enumerate(channels.places):
        snr = np.float32(channels.snr[k])
        for c in range(0, count, LANES):
            added, taken = spread(np.float32(0.0)), spread(np.float32(0.0))
            for r in range(receive):
                for t in range(transmit):
                    a, b = sum_columns(channels.columns, channels.shapes, f, r, t, c)
                    x, y = _estimate(channels.estimate, c, r, t, k)
                    added += (x + a) * (x + a) + (y + b) * (y + b)
                    taken += (x - a) * (x - a) + (y - b) * (y - b)
            store(sinr[f], c, snr * added)
            if channels.estimate.size:
                store(sinr[f], count + c, snr * taken)


@kernel(allocates=False)
def _separate_layers(
    mmse: Mmse,
    channels: Channels,
    precoders: Complexes,
    ranks: tuple[int, int],
    scratch: tuple[Detector, Floats],
    sinr: Floats,
) -> None:
    detector, responses = scratch
    rejects, is_white = mmse.rejects_interference, not channels.covariance.size
    samples_per_rb, count = sinr.shape[2] // mmse.band.size, channels.columns.shape[4]
    for k, f in enumerate(channels.places):
        block, snr = f // samples_per_rb, channels.snr[k]
        if not is_white and f % samples_per_rb == 0:
            noise = channels.covariance[min(block, len(channels.covariance) - 1)]
            set_noise(detector, noise, rejects)
        for c in range(0, count, LANES):
            _respond(channels, k, c, responses)
            for rank in range(ranks[0], ranks[1] + 1):
                precoder = precoders[rank - ranks[0], mmse.band[block], f % precoders.shape[2]]
                for sign in range(len(responses)):
                    response = responses[sign]
                    layers = layer_sinr(detector, response, precoder, rank, is_white, rejects, snr)
                    for layer in range(rank):
                        store(sinr[rank - 1, layer, f], sign * count + c, layers[layer])


@kernel(allocates=False)
def _respond(channels: Channels, k: int, c: int, responses: Floats) -> None:
    """At the k-th place, from column c on: the estimate plus each error, and then less each."""
    for r in range(responses.shape[1]):
        for t in range(responses.shape[3]):
            a, b = sum_columns(channels.columns, channels.shapes, channels.places[k], r, t, c)
            x, y = _estimate(channels.estimate, c, r, t, k)
            store(responses[0, r, 0, t], 0, x + a)
            store(responses[0, r, 1, t], 0, y + b)
            if len(responses) > 1:
                store(responses[1, r, 0, t], 0, x - a)
                store(responses[1, r, 1, t], 0, y - b)


@kernel(allocates=False)
def _estimate(estimate: Floats, c: int, r: int, t: int, k: int) -> tuple[np.float32, np.float32]:
    """Its real and imaginary part at column c's time, or 0 if there is none."""
    if not estimate.size:
        return np.float32(0.0), np.float32(0.0)
    own = estimate[c // LANES, r, t]
    return np.float32(own[0, k]), np.float32(own[1, k])
