"""What an agent observes and what its action means, in the environment and in a study alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lte_sim.station.schedulers.own.view import View
from lte_sim.support.arrays import Floats

FEATURES = (
    "waiting",
    "average_mbps",
    "mean_bits",
    "best_bits",
    "uncertainty",
    "queue_mbits",
    "delay_s",
)
HIGHEST = (1.0, 1e4, 100.0, 100.0, 1.0, 1e3, 3600.0)
_LEAST_WEIGHT = 1e-25  # Of the largest.


def observe(view: View, users: int) -> Floats:
    """One row of `FEATURES` for each user. Those who cannot be served now have zeros."""
    snr, rows = view.cnr + view.error_ratio, np.empty((len(FEATURES), view.users.size))
    bits = np.log2(1 + snr)
    rows[0], rows[1] = 1.0, view.average_bps / 1e6
    rows[2], rows[3] = bits @ view.width / view.width.sum(), bits.max(axis=1)
    rows[4] = view.error_ratio.sum(axis=1) / (snr.sum(axis=1) + 1e-300)
    rows[5], rows[6] = view.queue_bits / 1e6, view.delay_s
    observation = np.zeros((users, len(FEATURES)), np.float32)
    observation[view.users] = np.clip(rows.T, 0, HIGHEST)
    return observation


def as_weights(action: Any, users: int) -> Floats:
    weights = np.array(action, float)
    if weights.shape != (users,):
        raise ValueError(f"an action must have shape ({users},), not {weights.shape}")
    if not 0 <= weights.min() <= weights.max() < np.inf:
        raise ValueError(f"an action's weights must be finite and not negative, not {weights}")
    # Nobody is shut out, so what the favoured cannot use goes to the others.
    return np.maximum(weights / (weights.max() or 1.0), _LEAST_WEIGHT)


class Agent:
    """A weight rule that asks `act(observation)` for the `users`' weights every `step_ms`.

    A step is `SchedulerEnv`'s, except that it observes only once somebody has data.
    """

    def __init__(self, act: Callable[[Floats], Any], users: int, step_ms: float = 1) -> None:
        self._act, self._users, self._step_s = act, users, step_ms / 1000
        self._step = -1
        self._weights: Floats = np.ones(users)

    def __call__(self, view: View) -> Floats:
        if view.users.max() >= self._users:
            raise ValueError(f"the agent was made for {self._users} users, and there are more")
        if (step := int(view.time_s / self._step_s + 1e-6)) != self._step:
            self._step = step
            self._weights = as_weights(self._act(observe(view, self._users)), self._users)
        return self._weights[view.users]
