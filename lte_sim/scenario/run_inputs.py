"""What a run gets from users' files: arrays for each user, and the source of plug-ins."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lte_sim.arrays import Complexes, Floats


class UserInputs(NamedTuple):
    """None stands for a file that the user's group does not name.

    Runs share these arrays, and must not write to them. Times are in order.
    """

    snr: tuple[Floats, Floats] | None  # Times in s, and mean SNRs in dB.
    track: tuple[Floats, Floats, Floats] | None  # Times in s, and x and y in m.
    packets: tuple[Floats, Floats] | None  # Times in s, and sizes in bytes.
    # Gains as (branches, times, paths), each path's delay in s, and the s between samples.
    paths: tuple[Complexes, Floats, float] | None
    join_s: float
    leave_s: float  # Infinity for never. It equals `join_s` for a user who never comes.
    top_speed_kph: float


class RunInputs(NamedTuple):
    users: Sequence[UserInputs]  # In the order of `Settings.members`.
    sources: Mapping[str, str]  # The code of each .py file, by the name that the scenario gives it.
