"""Expected capacity and equation 12's power, for a gain g of mean 1, summed over branches.

With M(t) = E exp(-t g), E ln(1 + p g) is the integral of exp(-s) (1 - M(p s)) over ln s. The
integrand is analytic, so the trapezoid rule converges geometrically, and neither a Bessel function
nor the paper's incomplete Gamma function, which overflows, is needed.
"""

import math

import numpy as np

from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel

_STEP = 0.3
_SHRINK = math.exp(-_STEP)


@kernel
def _variance(uncertainty: float, branches: int) -> float:
    return uncertainty * (2.0 - uncertainty) / branches


@kernel
def _transform(
    t: float, uncertainty: float, gamma: bool, branches: int
) -> tuple[float, float, float]:
    """ln M, -M'/M and M''/M, for equation 6's density or for its Gamma fit (equation 16)."""
    if gamma:
        variance = _variance(uncertainty, branches)
        first = 1.0 / (1.0 + t * variance)
        return -math.log1p(t * variance) / variance, first, first * first * (1.0 + variance)
    each = uncertainty / branches
    shrink = 1.0 / (1.0 + t * each)
    known, unknown = (1.0 - uncertainty) * shrink, uncertainty * shrink
    first = known * shrink + unknown
    second = first * first + each * shrink * (2.0 * known * shrink + unknown)
    return -t * known - branches * math.log1p(t * each), first, second


@kernel
def capacity_and_slopes(
    power: float, uncertainty: float, gamma: bool, branches: int
) -> tuple[float, float, float]:
    """E ln(1 + p g), its derivative in p, and minus its second derivative."""
    if uncertainty < 1e-14:
        return math.log1p(power), 1.0 / (1.0 + power), 1.0 / (1.0 + power) ** 2
    capacity = slope = bend = 0.0
    s = 40.0
    while s * max(power, 1.0) > 1e-7:
        log_transform, first, second = _transform(power * s, uncertainty, gamma, branches)
        damped = math.exp(log_transform - s)
        capacity -= math.exp(-s) * math.expm1(log_transform)
        slope += damped * s * first
        bend += damped * s * s * second
        s *= _SHRINK
    tail = s / (1.0 - _SHRINK)  # Below here the integrands are linear in s.
    return _STEP * (capacity + power * tail), _STEP * (slope + tail), _STEP * bend


@kernel
def best_power(
    cutoff: float, uncertainty: float, gamma: bool, branches: int
) -> tuple[float, float, float]:
    """Solve E[g / (1 + p g)] = cutoff. Returns p, E ln(1 + p g), and dp / d(1 / cutoff).

    Newton's method runs on the reciprocal, which is concave and nearly linear in p.
    """
    if cutoff >= 1.0:
        return 0.0, 0.0, 0.0
    power = (1.0 / cutoff - 1.0) / (1.0 + _variance(uncertainty, branches))
    capacity = growth = 0.0
    for _ in range(30):
        capacity, slope, bend = capacity_and_slopes(power, uncertainty, gamma, branches)
        growth = slope * slope / bend
        step = (1.0 / cutoff - 1.0 / slope) * growth
        if abs(step) < 1e-11:  # The quadrature's own error.
            break
        power += step
        capacity += slope * step
        if abs(step) < 1e-7 * power:
            break
    return power, capacity, growth


@kernel
def capacities(snr: Floats, uncertainty: Floats, branches: int) -> Floats:
    """E ln(1 + snr g) for each element of two vectors."""
    result = np.empty(snr.size)
    for i in range(snr.size):
        result[i] = capacity_and_slopes(snr[i], uncertainty[i], False, branches)[0]
    return result


@kernel
def best_powers(cutoff: Floats, uncertainty: Floats, gamma: bool, branches: int) -> Floats:
    """`best_power` for each element of two vectors, as three columns."""
    result = np.empty((cutoff.size, 3))
    for i in range(cutoff.size):
        found = best_power(cutoff[i], uncertainty[i], gamma, branches)
        result[i, 0], result[i, 1], result[i, 2] = found
    return result
