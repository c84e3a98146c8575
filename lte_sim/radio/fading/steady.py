"""What does not fade: a steady ray beside the scatter, and the channel of `awgn`."""

import math

import numpy as np

from lte_sim.phy.mimo.correlation import Statistics
from lte_sim.phy.standards.profiles import Profile
from lte_sim.radio.fading.channel import Motion, UserGroup
from lte_sim.radio.fading.travel import MastAzimuth, Odometer
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.randomness import Purpose


class NoFading:
    """A `Fading` whose response has a size of 1 on every subcarrier, between all antennas.

    With several at both ends it is the static channel of TS 36.101 B.1, which has full rank.
    """

    def __init__(self, group: UserGroup) -> None:
        self._users = group.users
        receive, transmit = group.antennas
        matrix = np.ones((receive, transmit, 1), complex)
        if receive > 1 and transmit > 1:
            matrix[0::2, transmit // 2 :], matrix[1::2, transmit // 2 :] = 1j, -1j
        if transmit >= 4:  # Receive antennas 2 and 3 negate the second and fourth quarter of ports.
            matrix[2:, 4 * np.arange(transmit) // transmit % 2 == 1] *= -1
        self._gains = matrix * np.sqrt(group.modes.variances[group.users, None, None])

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        pass

    def fill(self, first: int, gains: Complexes) -> None:
        gains[:, self._users] = self._gains

    def describe(self, statistics: Statistics) -> None:
        pass


class SteadyRay:
    """A `Fading` that gives K / (K + 1) of the power to a ray, and the rest to what was written.

    K is the profile's own, or the path loss's for the users of the group who `follow_los`.
    """

    def __init__(self, group: UserGroup, follow_los: Flags) -> None:
        users, modes, streams, arrays = group
        profiles = [modes.profiles[user] for user in users]
        self._users = users
        self._follow_los = follow_los
        self._compass = MastAzimuth(group)
        self._k_factor = self._own_k_factor = np.array([p.k_factor for p in profiles])
        self._own_doppler = np.array([p.ray_doppler for p in profiles], float)  # None gives NaN.
        self._own_elevation = np.array([_elevation(p) for p in profiles])
        self._turns = Odometer.at_rest(users.size)
        sources = (streams[user].generator(Purpose.STEADY_RAY) for user in users)
        self._at_origin = arrays.ray(np.array([s.random(arrays.antennas) for s in sources]))
        self._places = arrays.places
        self._modes = np.zeros((users.size, modes.count), complex)
        for own, user in zip(self._modes, users, strict=True):
            own[: modes.counts[user]] = modes.of_ray(user)
        self._aim(np.zeros(users.size))

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        users = self._users
        seen = np.nan_to_num(motion.mast_elevation[users])
        elevation = np.where(np.isnan(self._own_elevation), seen, self._own_elevation)
        doppler = np.cos(elevation) * np.cos(self._compass.azimuth(motion))
        tabled = np.isnan(motion.mast_azimuth[users]) & ~np.isnan(self._own_doppler)
        doppler = np.where(tabled, self._own_doppler, doppler)
        self._turns.change(symbol, wavelengths[users] * doppler)
        if self._places.any():
            self._aim(doppler)
        self._doppler = doppler
        self._k_factor = np.where(self._follow_los, motion.los_k_factor[users], self._own_k_factor)

    def fill(self, first: int, gains: Complexes) -> None:
        turns = self._turns
        out = gains.reshape(*gains.shape[:2], -1)
        _add_rays(self._rays, self._k_factor, turns.read(first), turns.rate, self._users, out)

    def describe(self, statistics: Statistics) -> None:
        statistics.ray[self._users], statistics.k_factor[self._users] = self._gains, self._k_factor
        statistics.ray_doppler[self._users] = self._doppler

    def _aim(self, doppler: Floats) -> None:
        """An antenna further along the road meets the ray's phase earlier."""
        ahead = np.exp(2j * np.pi * np.outer(doppler, self._places))
        self._gains = (self._at_origin * ahead[..., None]).reshape(doppler.size, -1)
        self._rays = (self._gains[..., None] * self._modes[:, None]).reshape(doppler.size, -1)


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
