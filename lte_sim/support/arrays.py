"""Names for the array types in signatures, and the one rule for arrays that change.

An array that changes has one owner, which changes it in place. Everybody else gets it as an
argument, or holds a `read_only` view. docs/architecture.md lists the three that are replaced.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]  # An array of a `record_type`.


def sum_by(group: Integers, values: Floats) -> Floats:
    """The sum of the values in each group. Groups are numbered from 0."""
    return np.bincount(group, values).astype(float, copy=False)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that follows the array. Writing to it is an error, in Python and in a kernel."""
    view = array.view()
    view.setflags(write=False)
    return view


def record_type(**fields: DTypeLike) -> np.dtype:
    """For `Records`. An element's fields are its attributes in plain Python, as in a kernel."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def float_record(*names: str) -> np.dtype:
    return record_type(**dict.fromkeys(names, np.float64))
