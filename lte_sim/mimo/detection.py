"""From one user's channels and precoders to its SINR, for the receiver, the CQI and the forecast.

Wherever `mmse` is None, the SINR is a plain sum over the antennas, which is 2.4 times as fast.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import copy
from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.coding.forecast_risk import PAIRS
from lte_sim.compiled import kernel, stack_array
from lte_sim.mimo.layers import Detector, layer_sinr, make_detector, set_noise
from lte_sim.mimo.sinr import diversity_sinr, diversity_sinr_at
from lte_sim.modes.synthesis import as_columns, sum_columns

_LANES = 8  # The singles in a vector register.


class Mmse(NamedTuple):
    """How a handset separates layers."""

    band: Integers  # Of each resource block. A band has precoders of its own.
    rejects_interference: bool


class Channels(NamedTuple):
    """One user's channels side by side, as columns: the symbols of a slot, or a forecast's draws.

    If they `are_errors`, each is added to the `estimate` and also taken from it.
    """

    columns: Floats  # (receive, transmit, modes, real or imaginary, columns)
    shapes: Floats  # The user's row of their `Basis`.
    are_errors: bool
    estimate: Complexes  # (times, receive, transmit, modes)
    estimate_shapes: Floats
    covariance: Complexes  # The user's row of `Measurement.covariance`.


@kernel
def fill_sinr(
    mmse: Mmse | None,
    channels: Channels,
    precoders: Complexes,
    ranks: tuple[int, int],
    places: Integers,
    snr: Floats,
    sinr: Floats,
) -> None:
    """Fill `sinr`, (2 ranks, 2 layers, frequencies, columns), from the lowest to the highest rank.

    `precoders` begin with the lowest rank's. `places` must make up whole resource blocks, and `snr`
    is the mean SINR of one pair of antennas at each of them.
    """
    (receive, transmit), count = channels.columns.shape[:2], sinr.shape[3]
    response = np.empty((receive, transmit, 2, count), np.float32)
    if mmse is None:
        _sum_antennas(channels, places, snr, response, sinr[0, 0])
    else:
        room = make_detector(receive, count), response, np.empty((2, count), np.float32)
        _separate_layers(mmse, channels, precoders, ranks, places, snr, room, sinr)


@kernel
def received_sinr(
    mmse: Mmse | None,
    gains: Complexes,
    shapes: Floats,
    covariance: Complexes,
    precoders: Complexes,
    rank: int,
    places: Integers,
    snr: Floats,
) -> Floats:
    """As (layers, times * places), for known `gains` of (times, receive, transmit, modes)."""
    times, count = len(gains), places.size
    sinr = np.empty((rank, times * count))
    if mmse is None:
        diversity_sinr_at(gains, shapes, places, snr, sinr[0])
    else:
        columns = as_columns(gains, times + -times % _LANES)
        layers = np.empty((2, 2, shapes.shape[2], columns.shape[4]), np.float32)
        unused = np.empty((0, 1, 0, 0, 0), np.complex128)[:, 0]  # Of a forecast's own type.
        channels = Channels(columns, shapes, False, unused, shapes, covariance)
        fill_sinr(mmse, channels, precoders, (rank, rank), places, snr, layers)
        _put_times_first(layers[rank - 1], places, sinr)
    return sinr


@kernel(allocates=False)
def _put_times_first(layers: Floats, places: Integers, sinr: Floats) -> None:
    for layer in range(len(sinr)):
        for k, f in enumerate(places):
            own = layers[layer, f]
            for t in range(sinr.shape[1] // places.size):
                sinr[layer, np.uint64(t * places.size + k)] = own[t]


@kernel(allocates=False)
def _sum_antennas(
    channels: Channels, places: Integers, snr: Floats, response: Floats, sinr: Floats
) -> None:
    for k, f in enumerate(places):
        _respond(channels, f, response)
        diversity_sinr(response, np.float32(snr[k]), sinr[f])


@kernel(allocates=False)
def _separate_layers(
    mmse: Mmse,
    channels: Channels,
    precoders: Complexes,
    ranks: tuple[int, int],
    places: Integers,
    snr: Floats,
    room: tuple[Detector, Floats, Floats],
    sinr: Floats,
) -> None:
    (detector, response, layers), rejects = room, mmse.rejects_interference
    per_block = sinr.shape[2] // mmse.band.size
    for k, f in enumerate(places):
        _respond(channels, f, response)
        noise = channels.covariance[min(f // per_block, len(channels.covariance) - 1)]
        if f % per_block == 0:
            set_noise(detector, noise, rejects)
        for rank in range(ranks[0], ranks[1] + 1):
            precoder = precoders[rank - ranks[0], mmse.band[f // per_block], f % precoders.shape[2]]
            layer_sinr(detector, response, precoder, rank, noise, rejects, snr[k], layers)
            for layer in range(rank):
                copy(layers[layer], sinr[rank - 1, layer, f])


@kernel(allocates=False)
def _respond(channels: Channels, f: int, response: Floats) -> None:
    """Fill `response`, (receive, transmit, real or imaginary, columns), at frequency f.

    Errors give twice as many columns, as (sign * times * pairs).
    """
    sum_columns(channels.columns, channels.shapes, f, response)
    if not channels.are_errors:
        return
    shapes, half = channels.estimate_shapes, channels.columns.shape[4]
    for r, t in np.ndindex(response.shape[:2]):
        real, imaginary = response[r, t, 0], response[r, t, 1]
        for time in range(len(channels.estimate)):
            mean = 0j
            for i, mode in enumerate(channels.estimate[time, r, t]):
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
