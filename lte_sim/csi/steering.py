"""Precoders from a forecast: the best in a codebook (PMI), or the strongest beams.

Both rest on the mean of H^H H, which is the estimate's own plus that of the error. So they follow
the estimate where it is good, and the channel's lasting correlation where it is not.
"""

import numpy as np

from lte_sim.arrays import Complexes, Integers
from lte_sim.csi.forecast import Gaussian
from lte_sim.mimo.codebooks import by_rank
from lte_sim.mimo.transmission import Precoding, Transmission


def mean_gram(belief: Gaussian, rejects_interference: bool) -> Complexes:
    """E[H^H Q^-1 H] over the forecast's times, as (users, frequencies, transmit, transmit)."""
    (times, users, receive, transmit, _), (shapes, profile) = belief.modes.shape, belief.basis
    modes = belief.modes.swapaxes(0, 1).reshape(users, times * receive * transmit, -1)
    gains = (shapes[:, 0] + 1j * shapes[:, 1])[profile].swapaxes(1, 2) @ modes.swapaxes(1, 2)
    weighted, weight = gains, 1.0
    if rejects_interference and belief.covariance.size:
        inverse = np.linalg.inv(belief.covariance)
        inverse = inverse.repeat(gains.shape[1] // inverse.shape[1], axis=1)
        weighted = inverse[:, :, None] @ gains.reshape(users, -1, times, receive, transmit)
        weight = np.einsum("mfrr->mf", inverse).real[..., None, None] / receive
    rows = users, -1, times * receive, transmit
    gram = gains.reshape(rows).conj().swapaxes(2, 3) @ weighted.reshape(rows) / times
    if belief.error_roots.size:
        pairs = receive * transmit
        mixing = belief.mixing if belief.mixing.size else np.eye(pairs)
        parts = mixing.reshape(-1, receive, transmit, pairs)
        grams = np.einsum("mrtj,mruj->mjtu", parts.conj(), parts).reshape(len(parts), pairs, -1)
        variances = belief.error_variances(slice(None)).mean(axis=2) * np.ones((pairs, 1))
        gram += weight * (variances.swapaxes(1, 2) @ grams).reshape(gram.shape)
    return gram * (transmit * belief.snr[:, None] * belief.relative_sinr)[..., None, None]


class Steering:
    """`update` sets each user's precoders for both ranks. The rank itself is left to its owner.

    `pmi` is (users, 2 ranks, bands): their places in the codebook, if there is one.
    """

    def __init__(self, transmission: Transmission, users: int, frequencies: int) -> None:
        self._mode, edges = transmission.mode, transmission.edges
        self.precoding: Precoding = transmission.first_precoding(users)
        self._starts = edges[:-1] * (frequencies // edges[-1])
        self.pmi: Integers = np.zeros((users, 2, self._starts.size), np.int64)
        if self._mode.codebook:
            self._codebook = one, two = self._mode.codebook(transmission.antennas.transmit)
            left = np.stack([one[..., 0], two[..., 0], two[..., 1], two[..., 0]])
            right = np.stack([one[..., 0], two[..., 0], two[..., 1], two[..., 1]])
            self._forms = np.einsum("kct,kcu->ktuc", left.conj(), right).reshape(4, -1, len(one))

    def update(self, belief: Gaussian) -> None:
        if self._mode.cycle:
            return
        gram = mean_gram(belief, self.precoding.rejects_interference)
        chosen = self._best_in_codebook(gram) if self._mode.codebook else self._beams(gram)
        self.precoding.matrices[:, :, :, 0] = chosen

    def _beams(self, gram: Complexes) -> Complexes:
        _, axes = np.linalg.eigh(np.add.reduceat(gram, self._starts, axis=1))
        return by_rank(axes[:, None, ..., :-3:-1])

    def _best_in_codebook(self, gram: Complexes) -> Complexes:
        """Those with the most bits, log(1 + SINR) after MMSE, over the layers and a band."""
        users, frequencies = gram.shape[:2]
        forms = gram.reshape(users * frequencies, -1) @ self._forms  # Entries of W^H gram W.
        alone, first, second = 1 + np.abs(forms[:3].real)
        both = first * second
        determinant = np.maximum(both - forms[3].real ** 2 - forms[3].imag ** 2, 1.0)
        bits = np.log([alone, determinant**2 / both]).reshape(2, users, frequencies, -1)
        self.pmi = np.add.reduceat(bits, self._starts, axis=2).argmax(axis=3).swapaxes(0, 1)
        return self._codebook[np.arange(2)[:, None], self.pmi]
