"""Interferers under transmit diversity and maximum-ratio combining, on independent antennas.

The combiner leaves one Rayleigh component of each antenna that interferes, however many antennas
receive, so no matrix is needed. Of a steady ray it passes what lies along the user's own channel.
"""

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.interference.scheduled import Links, ScheduledInterference
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.lanes import LANES, load, spread, store


class CombinedInterference(ScheduledInterference):
    def _sizes(self, channel: Channel) -> tuple[int, int]:
        return channel.antennas.transmit, 0

    def _set_up(self, transmission: Transmission) -> None:
        self._add_rays = bind(_add_rays, self._rays, self._basis)
        self._divide = bind(_divide, self._snr)

    def _add_faded(self, symbol: int, grant: Grant, power: Floats) -> None:
        response = self._scatter.response()
        if self._has_rays:
            (own,) = self._channel.at(symbol + self._channel.step // 2)
            self._add_rays(self._links, own, response)
        self._divide(self._links, response, power)


@kernel
def _combiner(own: Complexes, shapes: Floats) -> Complexes:
    """Maximum-ratio weights of unit length, as (receive, transmit antennas, resource blocks)."""
    receivers, antennas, _ = own.shape
    blocks = shapes.shape[2]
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
def _add_rays(
    rays: Complexes, basis: Basis, links: Links, own: Complexes, response: Floats
) -> None:
    """`own` is the users' own channel."""
    for m in range(len(response)):
        combiner = np.zeros((0, 0, 0), np.complex128)
        for nth, cell in enumerate(links.faded_cells[m]):
            if links.k_factor[m, nth] == 0.0:
                continue
            if not combiner.size:
                combiner = _combiner(own[m], basis.shapes[basis.profile[m]])
            for r, antenna in np.ndindex(combiner.shape[:2]):
                ray = np.sqrt(links.k_factor[m, nth]) * rays[m, cell, r, antenna]
                for k, weight in enumerate(combiner[r, antenna]):
                    response[m, nth, antenna, 0, k] += (ray * weight).real
                    response[m, nth, antenna, 1, k] += (ray * weight).imag
                rays[m, cell, r, antenna] *= links.ray_turn[m, nth]


@kernel(allocates=False)
def _divide(snr: Floats, links: Links, response: Floats, power: Floats) -> None:
    """`snr` holds the steady interference at first."""
    _, _, components, _, blocks = response.shape
    for m in range(len(snr)):
        for k in range(0, blocks, LANES):
            unwanted = 1.0 + load(snr[m], k)
            for nth, cell in enumerate(links.faded_cells[m]):
                gain = spread(np.float32(0.0))
                for c in range(components):
                    real, imaginary = (
                        load(response[m, nth, c, 0], k),
                        load(response[m, nth, c, 1], k),
                    )
                    gain += real * real + imaginary * imaginary
                level = links.faded[m, nth] / (components * (1.0 + links.k_factor[m, nth]))
                unwanted += level * load(power[cell], k) * gain
            store(snr[m], k, links.signal[m] / unwanted)
