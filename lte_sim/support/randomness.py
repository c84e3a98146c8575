"""Random streams keyed by seed, replication, user and purpose, so that none disturbs another."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import kernel


class Purpose(IntEnum):
    """What a stream is for. The numbers are part of every result: add, but never renumber."""

    FADING = 0
    PILOT_NOISE = 1
    DECODING = 2
    PLACEMENT = 3
    SHADOWING = 4
    TRAFFIC = 5
    SNAPSHOTS = 6
    BEARING = 10
    STEADY_RAY = 11
    CLUSTER_RAYS = 12
    LINE_OF_SIGHT = 20
    PENETRATION = 21
    INTERFERENCE = 30


@dataclass(frozen=True)
class Streams:
    """One user's randomness in one replication."""

    seed: int
    replication: int
    user: int

    def generator(self, purpose: Purpose, chunk: int = 0) -> np.random.Generator:
        """A fresh generator. `chunk` may be negative, and lets a process be read at any time."""
        folded = 2 * chunk if chunk >= 0 else -2 * chunk - 1
        key = (self.replication, self.user, int(purpose), folded)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def complex_normal(generator: np.random.Generator, *shape: int) -> Complexes:
    """Circular Gaussian samples of unit variance."""
    return _halves(generator, 2 * math.prod(shape)).view(np.complex128).reshape(shape)


@kernel
def _halves(generator: np.random.Generator, count: int) -> Floats:
    """Normals of variance 1/2. Numba draws the same ones as NumPy, three times as fast."""
    parts = np.empty(count)
    for i in range(count):
        parts[i] = math.sqrt(0.5) * generator.standard_normal()
    return parts


def single_complex_normal(generator: np.random.Generator, *shape: int) -> np.ndarray:
    """The same in single precision, by Box and Muller's method, which is far quicker in bulk."""
    power, turns = generator.random((2, *shape), np.float32)
    size = np.sqrt(-np.log(1 - power))
    angle = np.float32(2 * np.pi) * turns
    samples = np.empty(shape, np.complex64)
    samples.real, samples.imag = size * np.cos(angle), size * np.sin(angle)
    return samples
