"""Interferers under transmit diversity and maximum-ratio combining, on independent antennas.

The combiner leaves one Rayleigh component of each antenna that interferes, however many antennas
receive, so no matrix is needed. Of a steady ray it passes what lies along the user's own channel.
"""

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


class CombinedInterference(ScheduledInterference):
    def _sizes(self, channel: Channel) -> tuple[int, int]:
        return channel.antennas.transmit, 0

    def _set_up(self) -> None:
        self._divide = bind(_divide, self._interferers, self._snr)

    def _add_faded(self, symbol: int, sent: Sent, power: Floats, driven: Floats) -> None:
        (own,) = self._channel.at(symbol + self._channel.step // 2)
        self._divide(self._links, own, driven, power)


@kernel
def _combiner(own: Complexes, shapes: Floats) -> Complexes:
    """Maximum-ratio weights of unit length, as (receive, transmit antennas, resource blocks)."""
    (receivers, antennas, _), blocks = own.shape, shapes.shape[2]
    weights = np.zeros((receivers, antennas, blocks), np.complex128)
    for antenna in range(antennas):
        for r in range(receivers):
            for i, mode in enumerate(own[r, antenna]):
                for k in range(blocks):
                    weights[r, antenna, k] += mode * complex(shapes[0, i, k], shapes[1, i, k])
        for k in range(blocks):
            length = 1e-100
            for r in range(receivers):
                length += weights[r, antenna, k].real ** 2 + weights[r, antenna, k].imag ** 2
            first = weights[0, antenna, k] + 1e-100  # The first antenna's weight is made real.
            scale = first / np.sqrt(length * (first.real**2 + first.imag**2))
            for r in range(receivers):
                weights[r, antenna, k] = weights[r, antenna, k].conjugate() * scale
    return weights


@kernel
def _divide(
    fading: Interferers,
    snr: Floats,
    links: Links,
    own: Complexes,
    driven: Floats,
    power: Floats,
) -> None:
    """`own` is the users' own channel."""
    blocks, antennas = snr.shape[1], fading.starts.shape[2]
    real, imaginary = np.empty(blocks, np.float32), np.empty(blocks, np.float32)
    for m in range(snr.shape[0]):
        shapes = fading.basis.shapes[fading.basis.profile[m]]
        combiner = np.zeros((0, 0, 0), np.complex128)
        for nth, cell in enumerate(links.faded_cells[m]):
            k_factor = links.k_factor[m, nth]
            if k_factor > 0.0 and not combiner.size:
                combiner = _combiner(own[m], shapes)
            for antenna in range(antennas):
                for k in range(blocks):
                    real[k] = imaginary[k] = 0.0
                for r in range(combiner.shape[0] if k_factor > 0.0 else 0):
                    ray = np.sqrt(k_factor) * fading.rays[m, cell, r, antenna]
                    for k in range(blocks):
                        real[k] += (ray * combiner[r, antenna, k]).real
                        imaginary[k] += (ray * combiner[r, antenna, k]).imag
                    turns = links.ray_doppler[m, nth] * driven[m] / SAMPLES_PER_WAVELENGTH
                    fading.rays[m, cell, r, antenna] *= np.exp(2j * np.pi * turns)
                for i, deviation in enumerate(fading.deviations[m]):
                    if deviation == 0.0:
                        break
                    add_mode(scatter_gain(fading, m, cell, antenna, i), shapes, i, real, imaginary)
                level = links.faded[m, nth] / (antennas * (1.0 + k_factor))
                for k in range(blocks):
                    snr[m, k] += level * power[cell, k] * (real[k] ** 2 + imaginary[k] ** 2)
        for k in range(blocks):
            snr[m, k] = links.signal[m] / (1.0 + snr[m, k])
        fading.driven[m] += driven[m]
