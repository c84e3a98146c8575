"""Interferers as matrices, each sending with its own cell's precoders."""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.base import Channel
from lte_sim.channel.interference.base import Sent
from lte_sim.channel.interference.scheduled import (
    SAMPLES_PER_WAVELENGTH,
    Interferers,
    Links,
    ScheduledInterference,
    add_mode,
    scatter_gain,
)
from lte_sim.compiled import bind, kernel
from lte_sim.mimo.correlation import square_root


class _Antennas(NamedTuple):
    mixing: Complexes  # (users, pairs, pairs): the square root of the scatter's correlation.
    steering: Complexes  # (users, cells, transmit): turns each mast's array towards the user.


class MatrixInterference(ScheduledInterference):
    """Their antennas are correlated as the serving mast's are.

    A serving array faces its user. An interfering one sees that user from a random direction, so
    that its beams do not all point at the users of other cells.
    """

    def _sizes(self, channel: Channel) -> tuple[int, int]:
        return channel.antennas.pairs, channel.antennas.receive

    def _set_up(self) -> None:
        channel = self._channel
        along = np.sin(self._bearings)[..., None] * channel.arrays.mast_places
        antennas = _Antennas(square_root(channel.statistics().scatter), np.exp(2j * np.pi * along))
        self._add = bind(_add, self._interferers, antennas, self._snr, self._covariance)

    def _add_faded(self, symbol: int, sent: Sent, power: Floats, driven: Floats) -> None:
        assert sent.precoding
        user, blocks = sent.grant.user.take(self._rbg_of, axis=1), np.arange(self._rbg_of.size)
        matrices, rank = sent.precoding.matrices, np.maximum(sent.rank[user], 1)
        precoders = matrices[user, rank - 1, sent.precoding.band, blocks % matrices.shape[3]]
        precoders = (precoders * np.sqrt(power)[..., None, None]).transpose(0, 3, 2, 1)
        parts = np.stack([precoders.real, precoders.imag], axis=3).astype(np.float32, order="C")
        self._add(self._links, driven, parts)


@kernel(allocates=False)
def _respond(
    interferers: Interferers,
    antennas: _Antennas,
    m: int,
    cell: int,
    k_factor: float,
    white: Complexes,
    response: Floats,
) -> None:
    """Fill `response` (pairs, real or imaginary, resource blocks), with a power of 1 + K."""
    shapes = interferers.basis.shapes[interferers.basis.profile[m]]
    transmit = antennas.steering.shape[2]
    for pair in range(white.size):
        r, t = divmod(pair, transmit)
        ray = np.sqrt(k_factor) * interferers.rays[m, cell, r, t] * antennas.steering[m, cell, t]
        for k in range(response.shape[2]):
            response[pair, 0, k], response[pair, 1, k] = ray.real, ray.imag
    for i, deviation in enumerate(interferers.deviations[m]):
        if deviation == 0.0:
            break
        for pair in range(white.size):
            white[pair] = scatter_gain(interferers, m, cell, pair, i)
        for pair in range(white.size):
            gain = 0j
            for other in range(white.size):
                gain += antennas.mixing[m, pair, other] * white[other]
            gain *= antennas.steering[m, cell, pair % transmit]
            add_mode(gain, shapes, i, response[pair, 0], response[pair, 1])


@kernel(allocates=False)
def _add_layer(
    response: Floats, precoder: Floats, level: float, heard: Floats, sums: Floats
) -> None:
    """Add level * g g^H to the upper triangle of `sums`, where g is the response to a precoder."""
    transmit, blocks = len(precoder), response.shape[2]
    for r in range(len(heard)):
        x, y = heard[r, 0], heard[r, 1]
        for k in range(blocks):
            x[k] = y[k] = 0.0
        for t in range(transmit):
            h, w = response[r * transmit + t], precoder[t]
            for k in range(blocks):
                x[k] += h[0, k] * w[0, k] - h[1, k] * w[1, k]
                y[k] += h[0, k] * w[1, k] + h[1, k] * w[0, k]
        for s in range(r + 1):
            u, v, real, imaginary = heard[s, 0], heard[s, 1], sums[s, r, 0], sums[s, r, 1]
            for k in range(blocks):  # Double precision keeps the noise beside a strong interferer.
                a, b = np.float64(x[k]), np.float64(y[k])
                real[k] += level * (u[k] * a + v[k] * b)
                imaginary[k] += level * (v[k] * a - u[k] * b)


@kernel
def _add(
    interferers: Interferers,
    antennas: _Antennas,
    snr: Floats,
    covariance: Complexes,
    links: Links,
    driven: Floats,
    precoders: Floats,
) -> None:
    """`precoders` is (cells, layers, transmit, real or imaginary, resource blocks), at power."""
    (users, blocks, receive, _), pairs = covariance.shape, antennas.mixing.shape[1]
    response = np.empty((pairs, 2, blocks), np.float32)
    heard = np.empty((receive, 2, blocks), np.float32)
    white, sums = np.empty(pairs, np.complex128), np.empty((receive, receive, 2, blocks))
    for m in range(users):
        sums.fill(0.0)
        for nth, cell in enumerate(links.faded_cells[m]):
            k_factor = links.k_factor[m, nth]
            _respond(interferers, antennas, m, cell, k_factor, white, response)
            for precoder in precoders[cell]:
                _add_layer(response, precoder, links.faded[m, nth] / (1.0 + k_factor), heard, sums)
            turns = links.ray_doppler[m, nth] * driven[m] / SAMPLES_PER_WAVELENGTH
            turn = np.exp(2j * np.pi * turns)
            for r, t in np.ndindex(receive, pairs // receive):
                interferers.rays[m, cell, r, t] *= turn
        for k in range(blocks):
            mean = even = 1.0 + snr[m, k]
            for r in range(receive):
                mean += sums[r, r, 0, k] / receive
            snr[m, k], share = links.signal[m] / mean, 1.0 / mean
            for r in range(receive):
                covariance[m, k, r, r] = share * (even + sums[r, r, 0, k])
                for s in range(r):
                    x, y = share * sums[s, r, 0, k], share * sums[s, r, 1, k]
                    covariance[m, k, s, r], covariance[m, k, r, s] = complex(x, y), complex(x, -y)
        interferers.driven[m] += driven[m]
