"""LTE's precoders (TS 36.211, 6.3.4), and NR's. Each is (ports, 2 layers), with a power of 1.

A precoder of rank 1 has zeros for its second layer, unless it is Alamouti's code. Each function
gives them by rank, as (2 ranks, how many, ports, 2 layers).
"""

import numpy as np

from lte_sim.phy.standards import read_records
from lte_sim.support.arrays import Complexes


def closed_loop(ports: int) -> Complexes:
    """The candidates of transmission mode 4. With two ports, rank 2 lists its two twice."""
    if ports == 2:
        phases = np.array([[1, -1, 1j, -1j], [1, 1j, 1, 1j]])
        first, second = (np.stack([np.ones((2, 4)), sign * phases], axis=-1) for sign in (1, -1))
        columns = np.stack([first, second], axis=-1) / np.sqrt(2)
    else:
        rows = read_records("codebook_4port")
        u = np.exp(1j * np.radians([rows[f"u{port}_deg"] for port in (1, 2, 3, 4)])).T
        householder = np.eye(4) - u[:, :, None] * u[:, None].conj() / 2
        second = householder[np.arange(16), :, rows["second_column"].astype(int) - 1]
        columns = np.stack([householder[..., 0], second], axis=-1)
    return by_rank(columns)


def type_one(ports: int) -> Complexes:
    """NR's Type I single-panel codebook in mode 1 (TS 38.214, 5.2.2.2.1), on a line of pairs.

    The co-phase changes fastest, through 4 values at rank 1 and 2 at rank 2. The rank that has
    fewer precoders lists them twice.
    """
    pairs = ports // 2
    count = 4 * pairs if pairs > 1 else 1
    beams = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(pairs)) / (4 * pairs))

    def column(beam: int, cophase: complex) -> Complexes:
        return np.kron([1, cophase], beams[beam % count]) / np.sqrt(ports)

    one = [[column(beam, 1j**n)] * 2 for beam, n in np.ndindex(count, 4)]
    two = [
        [column(beam, 1j**n), column(beam + 4 * m, -(1j**n))]
        for beam, m, n in np.ndindex(count, pairs, 2)
    ]
    shape = max(len(one), len(two)), 2, ports
    return by_rank(np.array([np.resize(own, shape) for own in (one, two)]).swapaxes(2, 3))


def by_rank(columns: Complexes) -> Complexes:
    """From two columns of unit length to precoders: the first alone, and both at half power."""
    return columns * np.array([[1, 0], [0.5**0.5] * 2]).reshape(2, 1, 1, 2)


def diversity(ports: int) -> Complexes:
    """The two ports that Alamouti's code uses on successive elements. Four take turns."""
    pairs = [[0, 2], [1, 3]] if ports == 4 else [[0, 1]]
    cycle = np.eye(4, ports, dtype=complex)[pairs].swapaxes(1, 2) / np.sqrt(min(ports, 2))
    return np.stack([cycle, cycle])


def open_loop(ports: int) -> Complexes:
    """What transmission mode 3 uses on successive elements: diversity, or W(i) D(i) U."""
    spread = np.array([[[1, 1], [1, -1]], [[1, 1], [-1, 1]]]) / np.sqrt(2)  # D(i) U
    base = closed_loop(4)[1, 12:] if ports == 4 else np.eye(2, dtype=complex)[None] / np.sqrt(2)
    cycle = (base[:, None] @ spread).reshape(-1, ports, 2)
    return np.stack([np.resize(diversity(ports)[0], cycle.shape), cycle])
