"""Sets a sample of the forecasts beside the channel that they were made for."""

import itertools
import math

import numpy as np

from lte_sim.arrays import Complexes, Flags, Floats, Integers, Records, float_record
from lte_sim.channel.base import Channel
from lte_sim.clock import LOG, Clock, Process
from lte_sim.coding.frame import Frame
from lte_sim.compiled import kernel
from lte_sim.modes.synthesis import responses
from lte_sim.results.metrics import Totals
from lte_sim.simulation.wiring.feedback import Predictions

_SUMS = ("squared_error", "stated_error", "channel_power")
_PLACES, _ENOUGH = 8, 100
_SYMBOLS_APART = 70, 280  # The least, and the most in a run that has enough samples anyway.


class ErrorMeter:
    """Each user's `sums` of squared error, of stated error and of the channel's power."""

    def __init__(self, channel: Channel, present: Flags, pilot_spacing: int, frame: Frame) -> None:
        self._is_uplink = frame.is_uplink
        self._channel, self._present, self._spacing = channel, present, pilot_spacing
        self._sums = np.zeros(present.size, float_record(*_SUMS))
        self.sums: Totals = {name: self._sums[name] for name in _SUMS}

    def watch(self, clock: Clock, predictions: Predictions) -> Process:
        """The updates that are looked at meet every age of a pilot."""
        (forecast, samples, updates), spacing = predictions, self._spacing
        least = np.clip(len(updates) * updates.step / _ENOUGH, *_SYMBOLS_APART) / updates.step
        stride = next(n for n in itertools.count(math.ceil(least)) if math.gcd(n, spacing) == 1)
        basis, count = self._channel.modes.basis(samples.subcarriers), samples.subcarriers.size
        gap, offsets = math.ceil(count / _PLACES), np.array(samples.offsets)
        ahead = updates.start % self._channel.step + offsets.max() >= self._channel.step

        def compare(message: tuple[Complexes, Floats, Integers, Integers]) -> None:
            estimate, variance, symbols, places = message
            truth = responses(self._channel.gains[symbols - self._channel.first], basis, places)
            counted = self._present & self._channel.modes.fades
            _add(estimate.copy(), variance.copy(), truth, counted, self._sums)

        for turn, symbol in enumerate(updates[::stride]):
            if not ahead and self._is_uplink(symbol):  # No decision rests on it.
                continue
            yield clock.until(symbol, LOG)
            places = np.arange(turn % gap, count, gap)
            estimate, variance = forecast.estimate(self._channel.snr, places)
            if ahead:  # One of its times is enough, when the channel gets there.
                time = turn % offsets.size
                own = [time % len(estimate)]
                message = estimate[own], variance[own], symbol + offsets[[time]], places
                clock.deliver(symbol + int(offsets[time]), LOG, compare, message)
            else:
                compare((estimate, variance, symbol + offsets, places))


@kernel(allocates=False)
def _add(
    estimate: Complexes, variance: Floats, truth: Complexes, counted: Flags, sums: Records
) -> None:
    """Add each user's means over times, antennas and places. A forecast may have just one time."""
    for time, m, r, t, k in np.ndindex(truth.shape):
        share, own = counted[m] * len(counted) / truth.size, min(time, len(estimate) - 1)
        gain = truth[time, m, r, t, k]
        error = gain - estimate[own, m, r, t, k]
        user = sums[int(m)]
        user.squared_error += share * (error.real**2 + error.imag**2)
        user.stated_error += share * variance[own, m, r, t, k]
        user.channel_power += share * (gain.real**2 + gain.imag**2)
