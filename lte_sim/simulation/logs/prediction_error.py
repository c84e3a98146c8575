"""Sets a sample of the forecasts beside the channel that they were made for."""

import itertools
import math
from collections import defaultdict

import numpy as np

from lte_sim.phy.basis.synthesis import responses
from lte_sim.phy.coding.frame import Frame
from lte_sim.results.metrics import Totals
from lte_sim.results.writer import Writer
from lte_sim.simulation.wiring.feedback import Predictions
from lte_sim.simulation.wiring.system import System
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, Records, float_record
from lte_sim.support.clock import LOG, Clock, Process
from lte_sim.support.compiled import bind, kernel

_SUMS = ("squared_error", "stated_error", "channel_power")
_PLACES, _ENOUGH = 8, 100
_SYMBOLS_APART = 70, 280  # The least, and the most in a run that has enough samples anyway.


class ErrorMeter:
    """Each user's sums of squared error, of stated error and of the channel's power, by age."""

    def __init__(self, system: System, frame: Frame) -> None:
        self._channel, self._present = system.environment.channel, system.users.present
        self._timing, self._pilots = system.timing, system.feedback.pilots
        self._is_uplink = frame.is_uplink
        blank = np.zeros(self._present.size, float_record(*_SUMS))
        self._by_age: dict[int, Records] = defaultdict(blank.copy)

    def finish(self, writer: Writer) -> Totals:
        """Write the `forecasts` table, and return the sums over all ages."""
        ages = sorted(self._by_age)
        sums = np.array([self._by_age[age] for age in ages or [0]])
        row, user = np.nonzero(sums["channel_power"])
        if user.size:
            own, age_s = sums[row, user], np.take(ages, row) * self._timing.symbol_s
            with np.errstate(divide="ignore"):
                measured, stated = (
                    10 * np.log10(own[name] / own["channel_power"]) for name in _SUMS[:2]
                )
            columns = {"user": user, "age_s": age_s, "weight": own["channel_power"]}
            writer.write(
                "forecasts", columns | {"prediction_nmse_db": measured, "stated_nmse_db": stated}
            )
        return {name: sums[name].sum(axis=0) for name in _SUMS}

    def watch(self, clock: Clock, predictions: Predictions) -> Process:
        """The updates that are looked at meet every age of a pilot."""
        (forecast, samples, updates), spacing = predictions, self._timing.pilot_spacing
        least = np.clip(len(updates) * updates.step / _ENOUGH, *_SYMBOLS_APART) / updates.step
        stride = next(n for n in itertools.count(math.ceil(least)) if math.gcd(n, spacing) == 1)
        basis, count = self._channel.modes.basis(samples.subcarriers), samples.subcarriers.size
        gap, offsets = math.ceil(count / _PLACES), np.array(samples.offsets)
        ahead = updates.start % self._channel.step + offsets.max() >= self._channel.step
        add = bind(_add)

        def compare(message: tuple[Complexes, Floats, Integers, Integers, int]) -> None:
            estimate, variance, symbols, places, newest = message
            truth = responses(self._channel.gains[symbols - self._channel.first], basis, places)
            counted = self._present & self._channel.modes.fades
            estimate, variance = estimate.copy(), variance.copy()
            for time, symbol in enumerate(symbols.tolist()):
                add(estimate, variance, truth, time, counted, self._by_age[symbol - newest])

        for turn, symbol in enumerate(updates[::stride]):
            if not ahead and self._is_uplink(symbol):  # No decision rests on it.
                continue
            yield clock.until(symbol, LOG)
            places = np.arange(turn % gap, count, gap)
            estimate, variance = forecast.estimate(self._channel.snr, places)
            newest = self._newest_pilot(symbol)
            if ahead:  # One of its times is enough, when the channel gets there.
                time = turn % offsets.size
                own = [time % len(estimate)]
                message = estimate[own], variance[own], symbol + offsets[[time]], places, newest
                clock.deliver(symbol + int(offsets[time]), LOG, compare, message)
            else:
                compare((estimate, variance, symbol + offsets, places, newest))

    def _newest_pilot(self, symbol: int) -> int:
        """The last that has arrived by then."""
        assert self._pilots
        sent, delay = self._pilots.symbols, self._pilots.delay
        return sent[(symbol - delay - sent.start) // sent.step]


@kernel(allocates=False)
def _add(
    estimate: Complexes,
    variance: Floats,
    truth: Complexes,
    time: int,
    counted: Flags,
    sums: Records,
) -> None:
    """Add one time's part of each user's means. A forecast may have just one time."""
    for m, r, t, k in np.ndindex(truth.shape[1:]):
        share, own = counted[m] * len(counted) / truth.size, min(time, len(estimate) - 1)
        gain = truth[time, m, r, t, k]
        error = gain - estimate[own, m, r, t, k]
        user = sums[int(m)]
        user.squared_error += share * (error.real**2 + error.imag**2)
        user.stated_error += share * variance[own, m, r, t, k]
        user.channel_power += share * (gain.real**2 + gain.imag**2)
