"""Whose packets choose their RBGs next.

In strict order of deadline, users are served in their fades, and the last of a slot get RBGs that
nobody chose for them. So a user whose free RBGs are better than usual may go first, which keeps the
cell's multi-user diversity in time and in frequency.
Where forecasts are flat, as without CSI, the order is that of the deadlines.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from lte_sim.station.adaptation.base import SinrForecast
from lte_sim.station.schedulers.deadline.admission import Job
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.compiled import kernel

# A user's claim is the gain of its free RBGs to this power, over the slots that its packet has
# left. Near a cell's limit, powers of 4 and 8 lost more packets, and 32 no fewer.
GAIN_POWER = 16
_USUAL_SLOTS = 100  # As in proportional fairness, it is long enough to average over fast fading.
_CLEARLY_MORE = 1.01  # Claims that are closer than this stay in order of deadline.


class TurnOrder:
    """It remembers the rate that each user's forecast has usually promised."""

    def __init__(self, users: int) -> None:
        self._usual_rates, self._slots_seen = np.zeros(users), np.zeros(users)

    def in_turn(self, jobs: list[Job], csi: SinrForecast, is_taken: Flags) -> Iterator[list[Job]]:
        """Yield the jobs, which are in order of deadline, in batches that are each of one flow.

        The caller marks in `is_taken` what each batch takes. Jobs that were turned away come last.
        """
        admitted = _batches(job for job in jobs if job.is_admitted)
        pending = list(range(len(admitted)))
        if len(admitted) > 1:
            users = np.array([batch[0].user for batch in admitted])
            slots_left = np.array([batch[0].packet.slots_left for batch in admitted], float)
            costs = np.array([batch[0].cost for batch in admitted])
            gains = self._gains(users, csi)
            best_first, is_pending = np.argsort(-gains), np.ones(users.size, bool)
            while len(pending) > 1 and not is_taken.all():
                place = pending[0]
                if _can_wait(admitted[place][0]):
                    place = _highest_claim(
                        users, slots_left, costs, gains, best_first, is_pending, is_taken
                    )
                pending.remove(place)
                is_pending[place] = False
                yield admitted[place]
        yield from (admitted[place] for place in pending)
        yield from _batches(job for job in jobs if not job.is_admitted)

    def _gains(self, users: Integers, csi: SinrForecast) -> Floats:
        """Shannon's rate on each RBG, over the user's usual rate, which it also updates."""
        rates = np.log1p(csi.cnr[users] + csi.error_ratio[users])
        seen = np.minimum(self._slots_seen[users] + 1, _USUAL_SLOTS)
        usual = self._usual_rates[users]
        usual += (rates.mean(axis=1) - usual) / seen
        self._slots_seen[users], self._usual_rates[users] = seen, usual
        return rates / (usual[:, None] + 1e-30)


def _batches(jobs: Iterable[Job]) -> list[list[Job]]:
    return [list(batch) for _, batch in itertools.groupby(jobs, attrgetter("flow"))]


def _can_wait(job: Job) -> bool:
    """Nobody goes before a packet that would need over half of the slots after this one.

    The other half is for fading. Without it, three fast users missed 3.5 % in place of 2.3 %.
    """
    return job.cost <= (job.packet.slots_left - 1) / 2


@kernel
def _highest_claim(
    users: Integers,
    slots_left: Floats,
    costs: Floats,
    gains: Floats,
    best_first: Integers,
    is_pending: Flags,
    is_taken: Flags,
) -> int:
    """The place of the batch that goes next. One user's batches keep their order."""
    chosen, highest, last_user = -1, 0.0, 0
    for user in users:
        last_user = max(last_user, user)
    has_claimed = np.zeros(last_user + 1, np.bool_)
    for place, user in enumerate(users):
        if is_pending[place] and not has_claimed[user]:
            has_claimed[user] = True
            rbgs = max(math.ceil(min(costs[place], 1.0) * is_taken.size), 1)
            gain = _mean_gain(gains[place], best_first[place], rbgs, is_taken)
            claim = math.pow(gain, GAIN_POWER) / slots_left[place]
            if chosen < 0 or claim > _CLEARLY_MORE * highest:
                chosen, highest = place, claim
    return chosen


@kernel(allocates=False)
def _mean_gain(gains: Floats, best_first: Integers, rbgs: int, is_taken: Flags) -> float:
    """On so many of the best free RBGs."""
    count, total = 0, 0.0
    for g in best_first:
        if count < rbgs and not is_taken[g]:
            count, total = count + 1, total + gains[g]
    return total / count
