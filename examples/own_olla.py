"""Outer-loop link adaptation as your own rate control: rate_control = "own_olla.py:Olla"."""

from collections import defaultdict

import numpy as np


class Olla:
    def __init__(self, target=0.1, step_db=0.5):
        self.target, self.step_db = target, step_db
        self.offset_db = defaultdict(float)  # By user, rank and codeword.

    def __call__(self, view, user, power):
        for ack in view.acks[view.acks.attempt == 1]:
            if not (ack.at_highest if ack.decoded else ack.mcs == 0):
                loop = ack.user, ack.rank, ack.codeword
                self.offset_db[loop] += self.step_db * (self.target - (not ack.decoded))
        mcs, every = np.zeros((view.users.size, 2), int), np.arange(view.mcs_count)
        for row in np.unique(user[user >= 0]):
            rank, columns = view.rank[row], user == row
            bits = view.block_bits(columns, every, layers=max(rank // view.codewords, 1))
            for word in range(min(rank, view.codewords)):
                db = self.offset_db[view.users[row], rank, word]
                risk = view.error_probability(row, columns, every, codeword=word, offset_db=db)
                mcs[row, word] = (bits * (risk <= 0.1)).argmax()
        return mcs
