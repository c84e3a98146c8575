"""A block's quality, sqrt(-ln equivocation), which is close to normal over a forecast's draws.

So the mean and the variance of a few draws give risks far below one in their number.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from lte_sim.support.arrays import Floats, Records, float_record
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import log

NORMAL = float_record("mean", "variance")


def needed_quality(formats: Records) -> Records:
    """What each format needs, as a normal threshold. Its mean is infinite if nothing is enough."""
    needed = np.zeros(formats.shape, NORMAL)
    usable = np.isfinite(formats["midpoint"])
    own = formats[usable]
    middle = own["midpoint"] + own["spread"] * ndtri(0.5 ** (1 / own["code_blocks"].clip(1)))
    half, safer = np.sqrt(-np.log(expit([-middle, -middle - own["spread"]])))
    needed["mean"] = np.inf
    needed["mean"][usable], needed["variance"][usable] = half, (safer - half) ** 2
    return needed


@kernel(allocates=False)
def quality_of(equivocation: Floats, share: float) -> tuple[float, float]:
    """The mean and the variance, over draws of `share` times these equivocations."""
    total = squares = 0.0
    for value in equivocation:
        square = max(-log(share * value + 1e-30), 0.0)
        total, squares = total + math.sqrt(square), squares + square
    mean = total / equivocation.size
    return mean, max(squares - total * mean, 0.0) / max(equivocation.size - 1, 1)


@kernel(allocates=False)
def tail(margin: float, variance: float) -> float:
    """The chance that a normal error undoes this margin."""
    if margin * margin > 49.0 * variance:
        return 0.0 if margin > 0.0 else 1.0
    return 0.5 * math.erfc(margin / math.sqrt(2.0 * variance + 1e-30))


@kernel(allocates=False)
def rare_failure(worst: Floats, form: Any) -> float:
    """From the equivocation of the `worst` code block in each draw."""
    mean, variance = quality_of(worst, 1.0)
    half = math.sqrt(math.log1p(math.exp(form.midpoint)))
    safer = math.sqrt(math.log1p(math.exp(form.midpoint + form.spread)))
    return tail(mean - half, variance + (safer - half) ** 2)
