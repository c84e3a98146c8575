"""What does not fade: a steady ray beside the scatter, and the channel of `awgn`."""

import math

import numpy as np

from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.channel.base import Motion, UserGroup
from lte_sim.channel.travel import Compass, Odometer
from lte_sim.compiled import kernel
from lte_sim.randomness import Purpose
from lte_sim.standards.profiles import Profile


class NoFading:
    """A `Fading` whose response is 1 on every subcarrier, between all antennas."""

    def __init__(self, group: UserGroup) -> None:
        self._users = group.users
        self._gains = np.sqrt(group.modes.variances[group.users, None, None])

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        pass

    def fill(self, first: int, gains: Complexes) -> None:
        gains[:, self._users] = self._gains


class SteadyRay:
    """A `Fading` that gives K / (K + 1) of the power to a ray, and the rest to what was written.

    K is the profile's own, or the path loss's for the users of the group who `follow_los`.
    """

    def __init__(self, group: UserGroup, follow_los: Flags) -> None:
        users, modes, streams, antennas = group
        profiles = [modes.profiles[user] for user in users]
        self._users, self._follow_los, self._compass = users, follow_los, Compass(group)
        self._k_factor = self._own_k_factor = np.array([p.k_factor for p in profiles])
        self._own_doppler = np.array([p.ray_doppler for p in profiles], float)  # None gives NaN.
        self._own_elevation = np.array([_elevation(p) for p in profiles])
        self._turns = Odometer.at_rest(users.size)
        self._rays = np.zeros((users.size, *antennas, modes.count), np.complex128)
        for ray, user in zip(self._rays, users, strict=True):
            turns = streams[user].generator(Purpose.STEADY_RAY).random((*antennas, 1))
            ray[..., : modes.counts[user]] = np.exp(2j * np.pi * turns) * modes.of_ray(user)

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        users = self._users
        seen = np.nan_to_num(motion.mast_elevation[users])
        elevation = np.where(np.isnan(self._own_elevation), seen, self._own_elevation)
        doppler = np.cos(elevation) * np.cos(self._compass.azimuth(motion))
        tabled = np.isnan(motion.mast_azimuth[users]) & ~np.isnan(self._own_doppler)
        doppler = np.where(tabled, self._own_doppler, doppler)
        self._turns.change(symbol, wavelengths[users] * doppler)
        self._k_factor = np.where(self._follow_los, motion.los_k_factor[users], self._own_k_factor)

    def fill(self, first: int, gains: Complexes) -> None:
        rays, out = self._rays.reshape(self._users.size, -1), gains.reshape(*gains.shape[:2], -1)
        _add_rays(rays, self._k_factor, self._turns.read(first), self._turns.rate, self._users, out)


def _elevation(profile: Profile) -> float:
    """The ray's elevation in radians, or NaN where the table leaves it open."""
    zenith_deg = profile.clusters.ray_zenith_deg if profile.clusters else None
    return math.nan if zenith_deg is None else math.radians(90 - zenith_deg)


@kernel(allocates=False)
def _add_rays(
    rays: Complexes, k_factor: Floats, turns: Floats, rate: Floats, users: Integers, out: Complexes
) -> None:
    for i in range(users.size):
        if k_factor[i] == 0:
            continue
        scatter = math.sqrt(1 / (1 + k_factor[i]))
        phasor = scatter * math.sqrt(k_factor[i]) * np.exp(2j * np.pi * (turns[i] % 1))
        step, ray = np.exp(2j * np.pi * rate[i]), rays[i]
        for n in range(out.shape[0]):
            row = out[n, users[i]]
            for j in range(row.size):
                row[j] = complex(scatter * row[j].real, scatter * row[j].imag) + phasor * ray[j]
            phasor *= step
