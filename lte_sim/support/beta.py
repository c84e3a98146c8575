"""The tail of a beta distribution, for kernels, which cannot call SciPy's."""

import math

from lte_sim.support.compiled import kernel

_NEAR_NORMAL = 3000.0  # With both shapes above this, the fraction is slow and the normal is close.
_TOLERANCE = 1e-5
_MOST_TERMS = 100


@kernel(allocates=False)
def beta_tail(mean: float, variance: float, x: float) -> float:
    """The chance that a beta variable with these moments is above x."""
    if x <= 0.0 or x >= 1.0 or variance < 1e-30 or mean * (1.0 - mean) < 1e-30:
        return 1.0 if x <= 0.0 or mean > x else 0.0
    size = max(mean * (1.0 - mean) / variance - 1.0, 1e-3)
    a, b = size * mean, size * (1.0 - mean)
    if min(a, b) > _NEAR_NORMAL:
        return 0.5 * math.erfc((x - mean) / math.sqrt(2.0 * variance))
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(size)
    front = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta)
    if x > (a + 1.0) / (size + 2.0):
        return front * _fraction(b, a, 1.0 - x) / b
    return max(1.0 - front * _fraction(a, b, x) / a, 0.0)


@kernel(allocates=False)
def _fraction(a: float, b: float, x: float) -> float:
    """1 / (1 + d1 / (1 + d2 / ...)), the continued fraction of the incomplete beta function.

    Its terms are those of Abramowitz and Stegun, 26.5.8. Each convergent is top / bottom.
    """
    top, last_top, bottom, last_bottom = 1.0, 0.0, 1.0, 1.0
    for n in range(1, 2 * _MOST_TERMS):
        m = n // 2
        term = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        term *= x / ((a + n - 1.0) * (a + n))
        top, last_top = top + term * last_top, top
        bottom, last_bottom = bottom + term * last_bottom, bottom
        change = top * last_bottom - last_top * bottom
        if n % 2 and abs(change) < _TOLERANCE * abs(top * last_bottom):
            break
    return top / bottom
