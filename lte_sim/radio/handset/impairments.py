"""What a real handset adds to the noise: its estimation error, and inter-carrier interference.

Both follow the signal's mean power S, as it is sent. With a share e of the channel's power left
unknown, and a share p leaking from other subcarriers, the mean SINR becomes
S (1 - e) (1 - p) / (1 + S (e + p)).
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.phy.coding.grid import PilotGrid
from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.messages.reports import InterferenceReport
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK, Numerology
from lte_sim.phy.standards.profiles import Profile
from lte_sim.radio.fading.channel import Channel
from lte_sim.support.arrays import Complexes, Floats, read_only


def leaked_share(doppler: Floats, k_factor: Floats, ray_doppler: Floats) -> Floats:
    """`doppler` is the highest, over the subcarrier spacing. The handset tracks the mean shift."""
    variance = 0.5 / (1 + k_factor) + k_factor * (ray_doppler / (1 + k_factor)) ** 2
    return -np.expm1(-((np.pi * doppler) ** 2) / 3 * variance)


class Ray(NamedTuple):
    """A steady ray on a profile's earliest tap."""

    k_factor: float = 0.0
    doppler_hz: float = 0.0

    def rounded(self) -> "Ray":
        """To 0.25 dB and 10 Hz, so that a moving user seldom needs a new estimator."""
        if not self.k_factor:
            return Ray()
        return Ray(10 ** (round(40 * math.log10(self.k_factor)) / 40), round(self.doppler_hz, -1))


def estimation_error(
    profile: Profile,
    numerology: Numerology,
    doppler_hz: float,
    grid: PilotGrid,
    snr: float,
    ray: Ray,
) -> float:
    """The MMSE estimate's error variance, as a mean over the data elements and the ports.

    Each port's pilots have the whole power, which gives them this `snr`. The scatter has Clarke's
    spectrum. The `ray` has a single frequency shift, which the handset tracks.
    """
    sizes, seen = _spectrum(profile, numerology, round(doppler_hz), grid, ray.rounded())
    return max(1 - float(np.sum(seen / (sizes + 1 / snr))), 0.0)


@lru_cache(maxsize=4096)
def _spectrum(
    profile: Profile, numerology: Numerology, doppler_hz: int, grid: PilotGrid, ray: Ray
) -> tuple[Floats, Floats]:
    """The eigenvalues of each port's pilots' covariance, and the data's power along each."""
    blocks = min(grid.bundle, numerology.blocks)
    offsets = SUBCARRIERS_PER_BLOCK * np.arange(blocks)
    apart = np.arange(-offsets[-1] - SUBCARRIERS_PER_BLOCK, offsets[-1] + SUBCARRIERS_PER_BLOCK)
    turns = np.outer(np.fft.ifftshift(apart) * numerology.spacing_hz, profile.delays_s)
    phases = np.exp(-2j * np.pi * turns)
    of_scatter = phases @ profile.with_k_factor(0).powers
    of_ray = phases[:, profile.ray_tap]

    def tiled(elements: tuple[tuple[int, int], ...]) -> np.ndarray:
        return np.array([(symbol, k + first) for symbol, k in elements for first in offsets])

    def covariance(first: np.ndarray, second: np.ndarray) -> Complexes:
        symbols, subcarriers = (first[:, None] - second).transpose(2, 0, 1)
        lags_s = numerology.symbol_s * symbols
        scatter = j0(2 * np.pi * doppler_hz * lags_s) * of_scatter[subcarriers]
        steady = np.exp(2j * np.pi * ray.doppler_hz * lags_s) * of_ray[subcarriers]
        return (scatter + ray.k_factor * steady) / (1 + ray.k_factor)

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
        self._users = np.arange(channel.snr.size)
        numerology = channel.modes.numerology
        self._rbg_of = np.arange(numerology.blocks) // numerology.blocks_per_group
        self._rank = np.ones(channel.snr.size, np.int64)  # That each user was last sent.
        self._kept, self._noise = np.zeros((2, 2, channel.snr.size, 1))  # By rank.

    def update(self) -> None:
        """Follow the users' mean SINR and speed."""
        channel, numerology = self._channel, self._channel.modes.numerology
        transmit = channel.antennas.transmit
        leaked = np.zeros(channel.snr.size)
        error = np.zeros((2, channel.snr.size))
        _, _, k_factor, ray_doppler = channel.statistics()
        if grid := self._grid:
            for m, profile in enumerate(channel.modes.profiles):
                doppler_hz = channel.doppler_hz[m]
                snr = transmit * channel.snr[m]
                ray = Ray(float(k_factor[m]), float(ray_doppler[m] * doppler_hz))
                error_at = partial(estimation_error, profile, numerology, doppler_hz, grid)
                error[:, m] = error_at(snr, ray)
                if grid.is_precoded:  # Two layers share the pilots' power.
                    error[1, m] = error_at(snr / 2, ray)
        if self._leaks:
            leaked[:] = leaked_share(
                channel.doppler_hz / numerology.spacing_hz, k_factor, ray_doppler
            )
        self._kept[..., 0] = (1 - error) * (1 - leaked)
        self._noise[..., 0] = transmit * (error + leaked)

    def under(self, grant: Grant, ideal: InterferenceReport) -> InterferenceReport:
        """At the ranks and the powers of this grant."""
        cell, rbg = np.nonzero(grant.assignment.user >= 0)
        user = grant.assignment.user[cell, rbg]
        power = np.ones((self._users.size, grant.assignment.user.shape[1]))
        self._rank[user], power[user, rbg] = grant.rank[user], grant.assignment.power[cell, rbg]
        report = self.apply(ideal, power.take(self._rbg_of, axis=1))
        return report._replace(covariance=read_only(report.covariance))

    def apply(self, ideal: InterferenceReport, power: Floats | float = 1.0) -> InterferenceReport:
        """Add the handset's own noise, which is white. `power` is (users, resource blocks)."""
        own = (self._rank - 1, self._users)
        antennas = ideal.covariance.shape[-1]
        added = self._noise[own] * ideal.snr * power
        white = added[..., None, None]
        return InterferenceReport(
            snr=ideal.snr * self._kept[own] / (1 + added),
            covariance=(ideal.covariance + white * np.eye(antennas)) / (1 + white),
            own_noise=(added / (1 + added)).mean(axis=1),
        )
