"""How alike the antennas' fading is (TS 36.101, B.2.3). Matrices are over pairs of antennas."""

from typing import NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.support.arrays import Complexes, Floats

# Between the two ends of the mast's array, and of the handset's. An "array" follows from angles.
_ENDS = {"low": (0, 0), "medium": (0.3, 0.9), "high": (0.9, 0.9), "cross-polarised": (0.9, 0.9)}
CORRELATIONS = (*_ENDS, "array")
# A ray's gain by the handset's polarisation (0 or 90 degrees) and the mast's (+45 or -45).
_POLARISED_RAY = np.array([[1.0, -1.0], [1.0, 1.0]])
_POLARISED_SCATTER = 0.3  # Between the mast's two polarisations, with the ray's sign.


class Arrays(NamedTuple):
    """The antennas at both ends. A `row` takes the place of the handset's own correlation."""

    antennas: Antennas
    correlation: str = "low"
    row: tuple[float, ...] = ()  # Each receive antenna's place along the car, in wavelengths.
    row_correlation: float = 1.0

    @property
    def are_independent(self) -> bool:
        return self.correlation == "low" and not self.row

    @property
    def places(self) -> Floats:
        """The receive antennas' places, in wavelengths ahead of the row's middle."""
        row = np.array(self.row or [0.0] * self.antennas.receive)
        return row - (row.max() + row.min()) / 2

    @property
    def mast_places(self) -> Floats:
        """The transmit antennas' places, in wavelengths. Two polarisations share a place."""
        transmit = self.antennas.transmit
        count = transmit // 2 if self.correlation == "cross-polarised" else transmit
        return np.arange(transmit) % count / 2

    def at_one_place(self) -> Floats:
        """The correlation of scatter, if a row's antennas were all at the same place."""
        receive, transmit = self.antennas
        mast, handset = _ENDS.get(self.correlation, (0, 0))
        if self.correlation == "cross-polarised":
            return _cross_polarised(self.antennas, mast, handset)
        within = np.where(np.eye(receive), 1.0, self.row_correlation)
        return np.kron(within if self.row else _line(receive, handset), _line(transmit, mast))

    def at_one_time(self) -> Floats:
        """The correlation of Clarke's scatter."""
        places = self.places.repeat(self.antennas.transmit)
        return self.at_one_place() * j0(2 * np.pi * (places - places[:, None]))

    def ray(self, turns: Floats) -> Complexes:
        """A steady ray's gains, from random `turns` of shape (..., receive, transmit).

        Between antennas of one polarisation it has rank one. Uncorrelated antennas lie far apart,
        and so have random phases. The others face the ray.
        """
        phasors = np.exp(2j * np.pi * turns)
        receive, transmit = self.antennas
        first = phasors[..., :1, :1]
        far_apart = self.correlation == "low"
        ray = np.broadcast_to(phasors[..., :1, :] if far_apart else first, turns.shape)
        if self.correlation == "cross-polarised":
            return ray * _POLARISED_RAY[np.ix_(_polarisation(receive), _polarisation(transmit))]
        return ray * (phasors[..., :1] / first if far_apart and not self.row else 1.0)


class Statistics(NamedTuple):
    """What lasts of each user's fading."""

    scatter: Complexes  # (users, pairs, pairs): its correlation between pairs of antennas.
    ray: Complexes  # (users, pairs): the steady ray's gains.
    k_factor: Floats  # The ray's power over that of the scatter.
    ray_doppler: Floats  # As a share of the highest.

    def correlation(self) -> Complexes:
        """The antennas' correlation, for the scatter and the ray together."""
        k_factor, ray = self.k_factor[:, None, None], self.ray[..., None]
        return (self.scatter + k_factor * ray * ray.conj().swapaxes(1, 2)) / (1 + k_factor)


def of_mast(correlation: Complexes, antennas: Antennas) -> Complexes:
    """From (users, pairs, pairs) to the mean over receive antennas, (users, transmit, transmit)."""
    return np.einsum("mrtru->mtu", correlation.reshape(-1, *antennas, *antennas)) / antennas.receive


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The square roots of Hermitian matrices, which may be singular."""
    sizes, axes = np.linalg.eigh(matrices)
    return (axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ axes.conj().swapaxes(-1, -2)


def _line(count: int, ends: float) -> Floats:
    places = np.linspace(0, 1, count)
    return ends ** ((places - places[:, None]) ** 2)


def _polarisation(count: int) -> np.ndarray:
    """The first half of an array has one, and the second half the other."""
    return 2 * np.arange(count) // count


def _cross_polarised(antennas: Antennas, mast: float, handset: float) -> Floats:
    receive, transmit = antennas
    r, t = np.indices(antennas).reshape(2, -1)
    r_half, t_half = max(receive // 2, 1), max(transmit // 2, 1)
    places = _line(r_half, handset)[np.ix_(r % r_half, r % r_half)]
    places *= _line(t_half, mast)[np.ix_(t % t_half, t % t_half)]
    r, t = _polarisation(receive)[r], _polarisation(transmit)[t]
    signs = np.outer(_POLARISED_RAY[r, t], _POLARISED_RAY[r, t])
    return places * (r == r[:, None]) * np.where(t == t[:, None], 1.0, _POLARISED_SCATTER * signs)
