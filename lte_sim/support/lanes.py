"""Sixteen numbers side by side, for the innermost loops.

A compiler turns only long loops into vector instructions, and ours are short: the symbols of a
slot, or the frequencies of one user. So those loops take `LANES` values at a time. `Lanes` add,
subtract, multiply and divide as NumPy's arrays do, and in plain Python they are such arrays.
"""

from functools import partial

import numpy as np

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.compiled.vector_type import (
    LANES,
    choose,
    compile_as_vectors,
    compile_operation,
)

Lanes = Floats


def spread(value: float | np.float32) -> Lanes:
    """The same value in every lane, in its own precision."""
    return np.full(LANES, value)


def load(row: Floats, first: int) -> Lanes:
    """From `first` on. Lanes past the row's end are 0."""
    return np.pad(row[first : first + LANES], (0, max(first + LANES - row.size, 0)))


def store(row: Floats, first: int, values: Lanes) -> None:
    """From `first` on, as far as the row goes."""
    row[first : first + LANES] = values[: row.size - first]


def at_most(values: Lanes, limit: float | np.float32) -> Lanes:
    return np.where(values < limit, values, limit)


def at_least(values: Lanes, limit: Lanes | float) -> Lanes:
    return np.where(values > limit, values, limit)


compile_as_vectors(spread, load, store)
compile_operation(at_most, partial(choose, "<"))
compile_operation(at_least, partial(choose, ">"))


@kernel(allocates=False)
def weighted_sum(
    weights: Complexes, real: Floats, imaginary: Floats, first: int
) -> tuple[Lanes, Lanes]:
    """The parts of the sum of weights[i] * matrix[i, first:], in the matrix's own precision."""
    number = real.dtype.type
    ax = by = ay = bx = spread(number(0.0))  # Four sums, so that none waits for another.
    for i in range(weights.size):
        a, b = number(weights[i].real), number(weights[i].imag)
        x, y = load(real[i], first), load(imaginary[i], first)
        ax, by, ay, bx = ax + a * x, by + b * y, ay + a * y, bx + b * x
    return ax - by, ay + bx
