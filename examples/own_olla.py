"""Outer-loop link adaptation as your own rate control: rate_control = "own_olla.py:Olla"."""

from collections import defaultdict

import numpy as np


class Olla:
    def __init__(self, target=0.1, step=0.5):
        self.target, self.step = target, step
        self.offset = defaultdict(float)  # Each user's, in steps of the MCS.

    def __call__(self, view, user, power):
        for ack in view.acks[view.acks.attempt == 1]:
            moved = self.offset[ack.user] + self.step * (self.target - (not ack.decoded))
            self.offset[ack.user] = np.clip(moved, -28, 28)
        mcs = np.zeros(view.users.size, int)
        for row in np.unique(user[user >= 0]):
            safe = view.error_probability(row, user == row, np.arange(29)) <= 0.1
            mcs[row] = np.clip(safe.sum() - 1 + round(self.offset[view.users[row]]), 0, 28)
        return mcs
