"""The SNR that each subcarrier's user receives, on the links that decide every symbol."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.mimo.sinr import diversity_sinr_of_modes
from lte_sim.radio.fading.channel import Channel
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import kernel


class SymbolChannel(NamedTuple):
    gains: Complexes  # (symbols, users, receive, transmit, modes), from `Channel.first` on.
    basis: Basis  # The shape of each mode across the subcarriers.
    mean_snr: Floats  # (users,), on one pair of antennas.
    snr: Floats  # (subcarriers,): a scratch array for `received_snr`.

    @classmethod
    def of(cls, channel: Channel) -> "SymbolChannel":
        snr = np.zeros(channel.modes.numerology.subcarriers)
        return cls(channel.gains, channel.basis, channel.snr, snr)


@kernel(allocates=False)
def received_snr(channel: SymbolChannel, row: int, user: Integers, power: Floats) -> None:
    """Fill `channel.snr` from this row of the gains. Idle subcarriers get 0."""
    gains, (shapes, profile), mean_snr, snr = channel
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
