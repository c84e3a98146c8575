"""What a run gets from users' files: arrays for each user, and the source of plug-ins."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lte_sim.support.arrays import Complexes, Floats
from lte_sim.traffic.models import PacketTrace


class UserInputs(NamedTuple):
    """None stands for a file that the user's group does not name.

    Runs share these arrays, and must not write to them. Times are the run's, and in order.
    """

    snr: tuple[Floats, Floats] | None  # Times in s, and mean SNRs in dB.
    track: tuple[Floats, Floats, Floats] | None  # Times in s, and x and y in m.
    speeds_mps: Floats | None  # At the times of `snr` or `track`, if that file states them.
    packets: Sequence[PacketTrace | None]  # For each of its flows.
    # Gains as (branches, times, paths), each path's delay in s, and the s between samples.
    paths: tuple[Complexes, Floats, float] | None
    stays_s: Sequence[tuple[float, float]]  # When it joins and leaves. Infinity is never.
    top_speed_kph: float


class RunInputs(NamedTuple):
    users: Sequence[UserInputs]  # In the order of `Settings.members`.
    sources: Mapping[str, str]  # The code of each .py file, by the name that the scenario gives it.
