"""Where a decision meets the true channel, on the links that decide every symbol."""

from typing import NamedTuple

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import kernel
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import combined_gain


class Reception(NamedTuple):
    """One symbol's grant, and the SNR that each subcarrier's own user gets from it."""

    basis: Basis
    grant: Grant
    snr: Floats


@kernel(allocates=False)
def receive(reception: Reception, gains: Complexes, mean_snr: Floats) -> None:
    """Fill `reception.snr` from one symbol of a `Channel`'s gains. Idle subcarriers get 0."""
    (shapes, profile), (user, power), snr = reception
    first = 0
    for k in range(user.size):
        m = user[k]
        if k + 1 == user.size or user[k + 1] != m:
            if m >= 0:
                combined_gain(gains[m], shapes[profile[m]], first, mean_snr[m], snr[first : k + 1])
            first = k + 1
    for k in range(user.size):
        snr[k] *= power[k]
