"""The two link models that decide each subcarrier of each symbol on its own."""

from lte_sim.allocation.goodput.outage import ON_THRESHOLD
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline
from lte_sim.link import ERRORS, EXPECTED_ERRORS, RATE_INDEX, TRANSMISSIONS
from lte_sim.vectormath import LN2, log


@inline
def deliver_capacity(snr: Floats, user: Integers, bits: Floats) -> None:
    """Credit each user with log2(1 + snr) on its subcarriers. Overwrites snr (1, subcarriers)."""
    for k in range(user.size):
        snr[0, k] = log(1.0 + snr[0, k]) / LN2
    for m in range(bits.size):
        bits[m] = 0.0
    for k in range(user.size):
        if user[k] >= 0:
            bits[user[k]] += snr[0, k]


@inline
def deliver_discrete(
    snr: Floats,
    user: Integers,
    cqi: Integers,
    risk: Floats,
    ladder: Floats,
    bits: Floats,
    lost_bits: Floats,
    outcome: Floats,
    counts: Floats,
) -> None:
    """Credit a subcarrier's rate only if its SNR reaches that rate's threshold.

    `risk` is the predicted chance of failure. `outcome` gets each user's transmissions and errors.
    """
    for m in range(bits.size):
        bits[m] = lost_bits[m] = outcome[TRANSMISSIONS, m] = outcome[ERRORS, m] = 0.0
    for k in range(user.size):
        m, j = user[k], cqi[k] - 1
        if m >= 0:
            failed = snr[0, k] < ladder[1, j] * ON_THRESHOLD * ON_THRESHOLD
            bits[m] += ladder[0, j] * (not failed)
            lost_bits[m] += ladder[0, j] * failed
            outcome[TRANSMISSIONS, m] += 1.0
            outcome[ERRORS, m] += failed
            counts[EXPECTED_ERRORS, m] += risk[k]
            counts[RATE_INDEX, m] += cqi[k]
    for m in range(bits.size):
        counts[TRANSMISSIONS, m] += outcome[TRANSMISSIONS, m]
        counts[ERRORS, m] += outcome[ERRORS, m]
