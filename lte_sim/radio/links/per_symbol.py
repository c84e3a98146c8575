"""Where a decision meets the true channel, on the links that decide every symbol."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.mimo.sinr import diversity_sinr_of_modes
from lte_sim.radio.fading.channel import Channel
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.compiled import kernel


class Reception(NamedTuple):
    """One symbol's assignment, and the SNR that each subcarrier's own user gets from it."""

    gains: Complexes  # These three are the `Channel`'s.
    basis: Basis
    mean_snr: Floats
    assignment: Assignment
    snr: Floats

    @classmethod
    def of(cls, channel: Channel, assignment: Assignment) -> "Reception":
        """For the one cell of this assignment."""
        snr = np.zeros(assignment.user.size)
        return cls(channel.gains, channel.basis, channel.snr, assignment.of(0), snr)


@kernel(allocates=False)
def receive(reception: Reception, row: int) -> None:
    """Fill `reception.snr` from this row of the gains. Idle subcarriers get 0."""
    gains, (shapes, profile), mean_snr, (user, power), snr = reception
    first = 0
    for k in range(user.size):
        m = user[k]
        if k + 1 == user.size or user[k + 1] != m:
            if m >= 0:
                modes, own = gains[row, m], snr[first : k + 1]
                diversity_sinr_of_modes(modes, shapes[profile[m]], first, mean_snr[m], own)
            first = k + 1
    for k in range(user.size):
        snr[k] *= power[k]
