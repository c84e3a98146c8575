"""Precoders from a forecast: the best in a codebook (PMI), or the strongest beams.

Both rest on the mean of H^H H, which is the estimate's own plus that of the error. So they follow
the estimate where it is good, and the channel's lasting correlation where it is not.
"""

import numpy as np

from lte_sim.phy.csi.forecast import Gaussian
from lte_sim.phy.mimo.codebooks import by_rank
from lte_sim.phy.mimo.layers import matched_sinr
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only
from lte_sim.support.compiled import kernel

_TIED, _TURN = 0.7, 0.4 * np.pi  # A share of the strongest beam, and the angle from band to band.
_RANDOM_SLOTS = 251  # Random precoders repeat after so many, and are the same in every run.


def mean_gram(belief: Gaussian, rejects_interference: bool, starts: Integers) -> Complexes:
    """E[H^H Q^-1 H] over the forecast's times, as (users, bands, transmit, transmit).

    It is summed over each band, from its first frequency in `starts`.
    """
    times, users, receive, transmit, _ = belief.modes.shape
    shapes, profile = belief.basis
    modes = belief.modes.swapaxes(0, 1).reshape(users, times * receive * transmit, -1)
    gains = (shapes[:, 0] + 1j * shapes[:, 1]).swapaxes(1, 2)[profile] @ modes.swapaxes(1, 2)
    weighted, weight = gains, 1.0
    if rejects_interference and belief.covariance.size:
        inverse = np.linalg.inv(belief.covariance)
        inverse = inverse.repeat(gains.shape[1] // inverse.shape[1], axis=1)
        weighted = inverse[:, :, None] @ gains.reshape(users, -1, times, receive, transmit)
        weight = np.einsum("mfrr->mf", inverse).real / receive
    rows = users, -1, times * receive, transmit
    snr = transmit * belief.snr[:, None] * belief.relative_sinr
    gram = _products(gains.reshape(rows), weighted.reshape(rows), snr / times, starts)
    if belief.error_roots.size:
        pairs = receive * transmit
        mixing = belief.mixing if belief.mixing.size else np.eye(pairs)
        parts = mixing.reshape(-1, receive, transmit, pairs)
        grams = np.einsum("mrtj,mruj->mjtu", parts.conj(), parts).reshape(len(parts), pairs, -1)
        variances = belief.error_variances(slice(None)).mean(axis=2) * (weight * snr)[:, None]
        by_band = np.add.reduceat(variances, starts, axis=2) * np.ones((pairs, 1))
        gram += (by_band.swapaxes(1, 2) @ grams).reshape(gram.shape)
    return gram


@kernel
def _products(left: Complexes, right: Complexes, scale: Floats, starts: Integers) -> Complexes:
    """Each band's sum of scale * left^H right. NumPy is slow on so many small matrices."""
    users, frequencies, rows, size = left.shape
    sums = np.zeros((users, starts.size, size, size), np.complex128)
    for m, band in np.ndindex(users, starts.size):
        own = sums[m, band]
        end = starts[band + 1] if band + 1 < starts.size else frequencies
        for t in range(size):
            for u in range(t + 1):
                total = 0j
                for f in range(starts[band], end):
                    a, b, part = left[m, f], right[m, f], 0j
                    for row in range(rows):
                        part += a[row, t].conjugate() * b[row, u]
                    total += complex(scale[m, f] * part.real, scale[m, f] * part.imag)
                own[t, u], own[u, t] = total, total.conjugate()
    return sums


def _gram_forms(codebook: Complexes) -> Floats:
    """These turn the real and imaginary parts of H^H H into W^H H^H H W, for `matched_sinr`.

    They are (2 ranks, its 4 entries, the parts, precoders).
    """
    left = codebook[..., [0, 1, 0, 0]]
    right = codebook[..., [0, 1, 1, 1]] * [1, 1, 1, -1j]
    forms = np.einsum("rcte,rcue->retuc", left.conj(), right)
    parts = np.stack([forms.real, -forms.imag], axis=4)
    return np.ascontiguousarray(parts).reshape(2, 4, -1, codebook.shape[1])


class Steering:
    """`update` sets each user's `precoders` for both ranks.

    They are (users, 2 ranks, bands, places in the cycle, transmit, 2 layers).
    `pmi` is (users, 2 ranks, bands): their places in the codebook, if there is one.
    """

    def __init__(self, transmission: Transmission, users: int, frequencies: int) -> None:
        self._mode, self._rejects = transmission.mode, transmission.rejects_interference
        self._precoders = transmission.first_precoders(users)
        self.precoders = read_only(self._precoders)
        self._starts = transmission.edges[:-1] * (frequencies // transmission.edges[-1])
        self.pmi: Integers = np.zeros((users, 2, self._starts.size), np.int64)
        if self._mode.codebook:
            self._codebook = self._mode.codebook(transmission.antennas.transmit)
            self._forms = _gram_forms(self._codebook)
        if self._mode.draws_from:
            self._codebook = self._mode.draws_from(transmission.antennas.transmit)
            shape = _RANDOM_SLOTS, 2, self._starts.size
            self._random = np.random.default_rng(0).integers(self._codebook.shape[1], size=shape)

    def draw(self, slot: int) -> None:
        """For a mode that `draws_from` a codebook."""
        self._precoders[:, :, :, 0] = self._codebook[[[0], [1]], self._random[slot % _RANDOM_SLOTS]]

    def update(self, belief: Gaussian, slot: int) -> None:
        if self._mode.draws_from:
            self.draw(slot)
        if not self._mode.steers:
            return
        choose = self._best_in_codebook if self._mode.codebook else self._beams
        self._precoders[:, :, :, 0] = choose(belief)

    def _beams(self, belief: Gaussian) -> Complexes:
        """If the two strongest are about equal, the bands take turns on them, for diversity."""
        sizes, axes = np.linalg.eigh(mean_gram(belief, self._rejects, self._starts))
        first, second = axes[..., -1], axes[..., -2]
        angle = _TURN * np.arange(self._starts.size) * (sizes[..., -2] > _TIED * sizes[..., -1])
        cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
        beams = np.stack([cos * first + sin * second, cos * second - sin * first], axis=-1)
        return by_rank(beams[:, None])

    def _best_in_codebook(self, belief: Gaussian) -> Complexes:
        """The precoders with the most log(1 + SINR) after MMSE, over the layers and a band."""
        users, frequencies = belief.relative_sinr.shape
        gram = mean_gram(belief, self._rejects, np.arange(frequencies))
        grams = (gram.reshape(users * frequencies, -1).view(float) @ self._forms).reshape(2, 4, -1)
        sinr = np.zeros((2, 2, grams.shape[2]))
        for rank in (1, 2):
            matched_sinr(np.ascontiguousarray(grams[rank - 1]), rank, sinr[rank - 1])
        bits = np.log((1 + sinr[:, 0]) * (1 + sinr[:, 1])).reshape(2, users, frequencies, -1)
        by_band = np.add.reduceat(bits, self._starts, axis=2)
        sizes = self._mode.subband_choices
        self.pmi = np.stack(list(map(_best_places, by_band, sizes or [bits.shape[3]] * 2)), axis=1)
        return self._codebook[np.arange(2)[:, None], self.pmi]


def _best_places(bits: Floats, size: int) -> Integers:
    """From (users, bands, precoders). All of a user's bands keep to one group of this `size`."""
    groups = bits.reshape(*bits.shape[:2], -1, size)
    group = groups.max(axis=3).sum(axis=1).argmax(axis=1)
    return size * group[:, None] + groups[np.arange(group.size), :, group].argmax(axis=2)
