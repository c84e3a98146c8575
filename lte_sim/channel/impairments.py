"""What a real handset adds to the noise: its estimation error, and inter-carrier interference.

Both follow the signal's mean power S. With a share e of the channel's power left unknown, and a
share p leaking from other subcarriers, the mean SINR becomes S (1 - e) (1 - p) / (1 + S (e + p)).
"""

from functools import lru_cache

import numpy as np
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.base import Channel
from lte_sim.coding.grid import PilotGrid
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, Numerology
from lte_sim.standards.profiles import Profile

_BLOCKS = 3  # A handset estimates so many resource blocks together, from one subframe's pilots.


def leaked_share(doppler: Floats, k_factor: Floats, ray_doppler: Floats) -> Floats:
    """`doppler` is the highest, over the subcarrier spacing. The handset tracks the mean shift."""
    variance = 0.5 / (1 + k_factor) + k_factor * (ray_doppler / (1 + k_factor)) ** 2
    return -np.expm1(-((np.pi * doppler) ** 2) / 3 * variance)


def estimation_error(
    profile: Profile, numerology: Numerology, doppler_hz: float, grid: PilotGrid, snr: float
) -> float:
    """The MMSE estimate's error variance, as a mean over the data elements and the ports.

    Each port's pilots have the whole power, which gives them this `snr`.
    """
    sizes, seen = _spectrum(profile, numerology, round(doppler_hz), grid)
    return max(1 - float(np.sum(seen / (sizes + 1 / snr))), 0.0)


@lru_cache(maxsize=4096)
def _spectrum(
    profile: Profile, numerology: Numerology, doppler_hz: int, grid: PilotGrid
) -> tuple[Floats, Floats]:
    """The eigenvalues of each port's pilots' covariance, and the data's power along each."""
    blocks = min(_BLOCKS, numerology.blocks)
    offsets = SUBCARRIERS_PER_BLOCK * np.arange(blocks)
    apart = np.arange(-offsets[-1] - SUBCARRIERS_PER_BLOCK, offsets[-1] + SUBCARRIERS_PER_BLOCK)
    turns = np.outer(np.fft.ifftshift(apart) * numerology.spacing_hz, profile.delays_s)
    by_subcarriers = np.exp(-2j * np.pi * turns) @ profile.powers

    def tiled(elements: tuple[tuple[int, int], ...]) -> np.ndarray:
        return np.array([(symbol, k + first) for symbol, k in elements for first in offsets])

    def covariance(first: np.ndarray, second: np.ndarray) -> Complexes:
        symbols, subcarriers = (first[:, None] - second).transpose(2, 0, 1)
        by_time = j0(2 * np.pi * doppler_hz * numerology.symbol_s * symbols)
        return by_time * by_subcarriers[subcarriers]

    sizes, seen = [], []
    for pilots in map(tiled, grid.ports):
        values, axes = np.linalg.eigh(covariance(pilots, pilots))
        sizes.append(np.maximum(values, 0))
        seen.append((np.abs(covariance(tiled(grid.data), pilots) @ axes) ** 2).mean(axis=0))
    return np.concatenate(sizes), np.concatenate(seen) / len(grid.ports)


class Impairments:
    """The handset estimates from the pilots of `grid`, if there is one, and `leaks` if told to."""

    def __init__(self, channel: Channel, grid: PilotGrid | None, leaks: bool) -> None:
        self._channel, self._grid, self._leaks = channel, grid, leaks

    def update(self) -> None:
        """Follow the users' mean SINR and speed."""
        channel, numerology = self._channel, self._channel.modes.numerology
        transmit, (error, leaked) = channel.antennas.transmit, np.zeros((2, channel.snr.size))
        if self._grid:
            for m, profile in enumerate(channel.modes.profiles):
                doppler_hz, snr = channel.doppler_hz[m], transmit * channel.snr[m]
                error[m] = estimation_error(profile, numerology, doppler_hz, self._grid, snr)
        if self._leaks:
            _, _, k_factor, ray_doppler = channel.statistics()
            leaked[:] = leaked_share(
                channel.doppler_hz / numerology.spacing_hz, k_factor, ray_doppler
            )
        self._kept = ((1 - error) * (1 - leaked))[:, None]
        self._noise = transmit * (error + leaked)[:, None]

    def apply(self, snr: Floats, covariance: Complexes) -> None:
        """Change these two arrays of an `Interference`, by noise that is white."""
        added = self._noise * snr
        snr *= self._kept / (1 + added)
        if covariance.size:
            covariance += added[..., None, None] * np.eye(covariance.shape[2])
            covariance /= 1 + added[..., None, None]
