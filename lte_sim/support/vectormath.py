"""Arithmetic for inner loops. A call to libm stops a loop from vectorising; these do not."""

import numpy as np

from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel

LN2 = 0.6931471805599453
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@kernel(allocates=False)
def log(x: float) -> float:
    """ln x for a positive, normal x, to rounding error: 2 artanh((m - 1) / (m + 1)) + e ln 2."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17)))
    series = 1.0 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    return exponent * LN2 + 2.0 * s * series


@kernel(allocates=False)
def expm1(x: float) -> float:
    """e^x - 1 for x from -700 to 700, to rounding error: 2^k e^r - 1, by the series of e^r."""
    k = np.floor(x / LN2 + 0.5)
    r, series = x - k * LN2, 0.0
    for n in range(13, 0, -1):
        series = r / n * (1.0 + series)
    scale = np.int64((np.int64(k) + 1023) << 52).view(np.float64)
    return scale * series + (scale - 1.0)


@kernel(allocates=False)
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """target[:] = source for vectors, which compiles many times faster than the slice."""
    for k in range(source.size):
        target[k] = source[k]


@kernel(allocates=False)
def multiply(product: Floats, first: np.ndarray, second: np.ndarray) -> None:
    """For short vectors in every step, where a call to NumPy costs several times as much."""
    for i in range(product.size):
        product[i] = first[i] * second[i]


@kernel(allocates=False)
def normal_cdf(x: float) -> float:
    """To within 1.5e-7 (Abramowitz and Stegun, 26.2.19)."""
    z = min(abs(x), 40.0)
    high = 0.0000380036 + z * (0.0000488906 + z * 0.0000053830)
    tail = 1.0 / (1.0 + z * (0.0498673470 + z * (0.0211410061 + z * (0.0032776263 + z * high))))
    for _ in range(4):
        tail *= tail
    return 1.0 - 0.5 * tail if x > 0.0 else 0.5 * tail


@kernel(allocates=False)
def locate(position: float, nodes: int) -> tuple[np.uint64, float]:
    """The cell of a grid 0 .. nodes - 1 that holds a position, and how far in. Ends clamp."""
    position = min(max(position, 0.0), nodes - 1.0)
    cell = min(np.int64(position), np.int64(nodes - 2))
    return np.uint64(cell), position - cell


@kernel(allocates=False)
def bilinear(
    table: Floats, row: tuple[np.uint64, float], column: tuple[np.uint64, float], layer: int
) -> float:
    """Interpolate table[:, :, layer] at a row and a column from `locate`."""
    i, down = row
    j, across = column
    one = np.uint64(1)
    top = table[i, j, layer] + across * (table[i, j + one, layer] - table[i, j, layer])
    left = table[i + one, j, layer]
    bottom = left + across * (table[i + one, j + one, layer] - left)
    return top + down * (bottom - top)
