"""Whether a quantity rises or falls through the measured window, beyond what its noise would do."""

from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from lte_sim.support.arrays import Floats

# Between neighbouring subwindows. 0 is white noise, and 1 is a random walk.
_CORRELATIONS = np.array([0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0])
_PLAUSIBLE_DEVIANCE = 2.7  # It gives a 90 % interval of the correlation.
_SHORT_CORRELATION = 0.7  # It leaves room for an outer loop's own wandering.


class Memory(Enum):
    """What is known beforehand of how long a steady quantity's noise lasts."""

    SHORT = "nothing random in the cell outlasts a subwindow"
    UNKNOWN = "the data alone must tell"
    ACCUMULATES = "it may be a random walk whatever the data say, as a queue may"


class Trend(NamedTuple):
    lag: float  # How far the fitted curve's end lies above its mean over the window.
    p_value: float  # The chance of as clear a trend in a steady quantity.


def trend(series: Floats, shape: Floats, memory: Memory = Memory.UNKNOWN) -> Trend:
    """Fit a multiple of the `shape` to `series`, which is (runs, subwindows).

    The runs may each have a level of their own. A slow fade or an outer loop wanders, and a plain
    regression would take that for a trend. So the noise is taken to be autoregressive. The multiple
    gets Student's test under each correlation that the data allow, and the weakest result counts.
    """
    runs, subwindows = series.shape
    shape = shape - shape.mean()
    lags = series @ shape / (shape @ shape) * shape[-1]
    steps = np.diff(series, axis=1)  # These do not depend on a run's level.
    if not steps.any() or not _runs_agree(lags):
        return Trend(float(lags.mean()), 1.0)
    whiteners, log_determinants = _noise_models(subwindows)
    white = whiteners @ steps.T / np.abs(steps).max()  # (correlations, steps, runs)
    slope = whiteners @ np.diff(shape)
    information = runs * (slope**2).sum(axis=1)
    explained = np.einsum("cs,csr->c", slope, white) ** 2 / information
    squares = (white**2).sum(axis=(1, 2))
    freedom = steps.size - 1
    residual = np.maximum(squares - explained, 1e-12 * squares)
    # Twice the negative logarithm of each correlation's restricted likelihood.
    deviance = freedom * np.log(residual) + runs * log_determinants + np.log(information)
    if memory is Memory.SHORT:
        deviance[_CORRELATIONS > _SHORT_CORRELATION] = np.inf
    is_plausible = deviance <= deviance.min() + _PLAUSIBLE_DEVIANCE
    is_plausible[-1] |= memory is Memory.ACCUMULATES
    least_t = np.sqrt(freedom * explained / residual)[is_plausible].min()
    return Trend(float(lags.mean()), float(2 * stdtr(freedom, -least_t)))


def _runs_agree(lags: Floats) -> bool:
    """A fade that outlasts the window is a smooth trend too, but goes either way in each run."""
    if lags.size < 2:
        return True
    standard_error = lags.std(ddof=1) / np.sqrt(lags.size)
    return bool(abs(lags.mean()) > stdtrit(lags.size - 1, 0.9) * standard_error)


@cache
def _noise_models(subwindows: int) -> tuple[Floats, Floats]:
    """For each correlation, the matrix that whitens the steps, and their log-determinant."""
    lags = np.abs(np.subtract.outer(np.arange(subwindows), np.arange(subwindows)))
    difference = np.diff(np.eye(subwindows), axis=0)
    # Half the mean square change over a lag of h is in proportion to 1 + c + ... + c^(h - 1).
    powers = _CORRELATIONS[:, None] ** np.arange(subwindows - 1)
    variogram = np.pad(powers.cumsum(axis=1), ((0, 0), (1, 0)))[:, lags]
    roots = np.linalg.cholesky(-difference @ variogram @ difference.T)
    return np.linalg.inv(roots), 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
