"""Interferers as matrices, each sending with its own cell's precoders."""

import numpy as np

from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.mimo.correlation import square_root
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.interference.scheduled import Links, ScheduledInterference
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import bind, kernel


class MatrixInterference(ScheduledInterference):
    """Their antennas are correlated as the serving mast's are.

    A serving array faces its user. An interfering one sees that user from a random direction, so
    that its beams do not all point at the users of other cells.
    """

    def _sizes(self, channel: Channel) -> tuple[int, int]:
        return channel.antennas.pairs, channel.antennas.receive

    def _set_up(self, transmission: Transmission) -> None:
        channel, self._band = self._channel, transmission.band
        along = np.sin(self._bearings)[..., None] * channel.arrays.mast_places
        steering = np.exp(2j * np.pi * along)  # (users, cells, transmit): turns each mast's array.
        mixing = square_root(channel.statistics().scatter)
        self._correlate = bind(_correlate, mixing, steering, self._scatter.gains)
        self._add_rays = bind(_add_rays, self._rays, steering)
        self._add = bind(_add, self._snr, self._covariance)

    def _add_faded(self, symbol: int, grant: Grant, power: Floats) -> None:
        user = grant.assignment.user.take(self._rbg_of, axis=1)
        blocks = np.arange(self._band.size)
        precoders = grant.precoders[user, self._band, blocks % grant.precoders.shape[2]]
        precoders = (precoders * np.sqrt(power)[..., None, None]).transpose(0, 3, 2, 1)
        parts = np.stack([precoders.real, precoders.imag], axis=3).astype(np.float32, order="C")
        self._correlate(self._links.faded_cells)
        response = self._scatter.response()
        self._add_rays(self._links, response)
        self._add(self._links, response, parts)


@kernel
def _correlate(mixing: Complexes, steering: Complexes, gains: Complexes, cells: Integers) -> None:
    """Turn the independent components in `gains` into those of the pairs of antennas."""
    pairs, modes = gains.shape[2:]
    transmit = steering.shape[2]
    mixed = np.empty((pairs, modes), np.complex128)
    for m, nth in np.ndindex(cells.shape):
        mixed.fill(0.0)
        for pair, other in np.ndindex(pairs, pairs):
            if mixing[m, pair, other] != 0.0:
                weight = mixing[m, pair, other] * steering[m, cells[m, nth], pair % transmit]
                for i in range(modes):
                    mixed[pair, i] += weight * gains[m, nth, other, i]
        for pair, i in np.ndindex(pairs, modes):
            gains[m, nth, pair, i] = mixed[pair, i]


@kernel(allocates=False)
def _add_rays(rays: Complexes, steering: Complexes, links: Links, response: Floats) -> None:
    receive, transmit = rays.shape[2:]
    for m, nth, r, t in np.ndindex(*links.faded.shape, receive, transmit):
        cell, parts = links.faded_cells[m, nth], response[m, nth, r * transmit + t]
        if links.k_factor[m, nth] > 0.0:
            ray = np.sqrt(links.k_factor[m, nth]) * rays[m, cell, r, t] * steering[m, cell, t]
            for k in range(parts.shape[1]):
                parts[0, k] += ray.real
                parts[1, k] += ray.imag
        rays[m, cell, r, t] *= links.ray_turn[m, nth]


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
    snr: Floats, covariance: Complexes, links: Links, response: Floats, precoders: Floats
) -> None:
    """`precoders` is (cells, layers, transmit, real or imaginary, resource blocks), at power."""
    users, blocks, receive, _ = covariance.shape
    heard = np.empty((receive, 2, blocks), np.float32)
    sums = np.empty((receive, receive, 2, blocks))
    for m in range(users):
        sums.fill(0.0)
        for nth, cell in enumerate(links.faded_cells[m]):
            level = links.faded[m, nth] / (1.0 + links.k_factor[m, nth])
            for precoder in precoders[cell]:
                _add_layer(response[m, nth], precoder, level, heard, sums)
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
