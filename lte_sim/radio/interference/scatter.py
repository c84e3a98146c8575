"""The Rayleigh fading of interferers, which all read one long record of it."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from lte_sim.phy.basis.decomposition import Basis, Modes
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import bind, kernel

_RECORD_SAMPLES = 1 << 18
SAMPLES_PER_WAVELENGTH = 32
_WEAKEST_MODE = 1e-3  # Of the whole channel's power.


@cache
def clarke_record() -> Complexes:
    """One long, periodic record of Clarke fading. Each mode reads it from a place of its own."""
    edges = np.fft.fftfreq(_RECORD_SAMPLES)[:, None] + np.array([-0.5, 0.5]) / _RECORD_SAMPLES
    power = np.diff(np.arcsin(np.clip(edges * SAMPLES_PER_WAVELENGTH, -1, 1)))[:, 0] / np.pi
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(_RECORD_SAMPLES))
    return np.fft.fft(np.sqrt(power) * phases).astype(np.complex64)


class Scatter:
    """Each link has some independent components of unit power, on its user's own delay profile.

    `read(cells, driven)` fills `gains`, which is (users, faded cells, components, modes). The users
    then drive on by so many samples of the record.
    """

    def __init__(
        self,
        modes: Modes,
        basis: Basis,
        cells: int,
        faded: int,
        components: int,
        generators: Sequence[np.random.Generator],
    ) -> None:
        users = len(generators)
        subcarriers = modes.numerology.subcarriers
        starts = np.zeros((users, cells, components, modes.count), np.int32)
        for own, random, count in zip(starts, generators, modes.counts, strict=True):
            own[..., :count] = random.integers(_RECORD_SAMPLES, size=(cells, components, count))
        strong = modes.variances * (modes.variances > _WEAKEST_MODE * subcarriers)
        strong *= subcarriers / strong.sum(axis=1, keepdims=True)
        kept = strong.any(axis=0).sum()
        frequencies = basis.shapes.shape[3]
        self.gains = np.zeros((users, faded, components, kept), np.complex64)
        self._response = np.zeros((users, faded, components, 2, frequencies), np.float32)
        self.read = bind(
            _read,
            clarke_record(),
            starts,
            np.sqrt(strong, dtype=np.float32),
            np.zeros(users),
            self.gains,
        )
        # Users who follow one another with the same profile share a matrix product.
        edges = [0, *np.flatnonzero(np.diff(basis.profile)) + 1, users]
        self._products = [
            (
                self.gains[first:end].view(np.float32).reshape(-1, 2 * kept),
                _as_real_matrix(basis.of(first)[:kept]),
                self._response[first:end].reshape(-1, 2 * frequencies),
            )
            for first, end in itertools.pairwise(edges)
        ]

    def response(self) -> Floats:
        """The response of `gains`: (users, faded cells, components, 2 parts, frequencies)."""
        for gains, shapes, response in self._products:
            np.matmul(gains, shapes, out=response)
        return self._response


def _as_real_matrix(shapes: Complexes) -> Floats:
    """It takes each mode's real and imaginary part to all real and then all imaginary parts."""
    by_part = np.stack([shapes, 1j * shapes], axis=1).reshape(2 * len(shapes), -1)
    return np.hstack([by_part.real, by_part.imag], dtype=np.float32)


@kernel(allocates=False)
def _read(
    record: Complexes,
    starts: Integers,
    deviations: Floats,
    position: Floats,
    gains: Complexes,
    cells: Integers,
    driven: Floats,
) -> None:
    last = np.uint64(record.size - 1)
    for m in range(len(gains)):
        whole = int(position[m])
        part = np.float32(position[m] - whole)
        for nth, cell in enumerate(cells[m]):
            for component in range(gains.shape[2]):
                own, places = gains[m, nth, component], starts[m, cell, component]
                for i in range(own.size):
                    place, size = np.uint64(places[i] + whole), deviations[m, i]
                    before, after = record[place & last], record[(place + np.uint64(1)) & last]
                    real = before.real + part * (after.real - before.real)
                    imaginary = before.imag + part * (after.imag - before.imag)
                    own[i] = complex(size * real, size * imaginary)
        position[m] += driven[m]
