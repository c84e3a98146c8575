"""What handsets measure, and report to the base station without quantising it."""

from typing import NamedTuple

from lte_sim.support.arrays import Complexes, Floats


class PilotReport(NamedTuple):
    """One pilot symbol as every handset measured it, with its noise and the mean SINR."""

    symbol: int
    modes: Complexes  # (users, receive, transmit, modes), on the predictor's `pilot_basis`.
    noise_variance: Floats
    snr: Floats


class InterferenceReport(NamedTuple):
    """The interference and noise that every handset meets."""

    snr: Floats  # (users, resource blocks): the mean SINR of one pair of antennas.
    # (users, resource blocks, receive, receive): the covariance of interference plus noise, over
    # its mean power. The antenna axes are empty if it is white.
    covariance: Complexes
    # (users,): the share of the noise that the handset makes itself, and that grows with the power
    # it is sent. It is empty for an ideal handset.
    own_noise: Floats
