"""A channel of the user's own: each path's gain over time, and its delay."""

import base64
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lte_sim.scenario.files.array_files import is_matlab, read_arrays
from lte_sim.scenario.files.reading import Reading, between, cached, counted
from lte_sim.scenario.files.request import Usage
from lte_sim.scenario.files.text import read_bytes
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.errors import InputError

CHANNEL_LIMIT_MB, MOST_GAINS = 100, 12_500_000
_LONGEST_DELAY_S = 1e-3
_MOST_ANTENNAS = 8
# J0(2 pi / 10): what Clarke's fading has at ten samples to a cycle of its largest Doppler shift.
_LEAST_CORRELATION = 0.9
_MOST_LEVEL_SPREAD_DB = 6  # Users of one mean power differ by less over a short recording.
_SHAPES = "(times, paths), (users, times, paths) or (users, branches, times, paths)"


class ChannelFile(NamedTuple):
    """`gains` is (users, branches, times, paths) and `delays_s` is (users, paths). Read-only."""

    gains: Complexes
    delays_s: Floats
    interval_s: float

    @property
    def span_s(self) -> float:
        """The longest time from a user's first path to its last."""
        heard = np.asarray(self.gains.any(axis=(1, 2)))
        return max(np.ptp(own[used]) for own, used in zip(self.delays_s, heard, strict=True))

    def since(self, start_s: float) -> "ChannelFile":
        """From the sample that is nearest to this time."""
        return self._replace(gains=self.gains[:, :, round(start_s / self.interval_s) :])


def channel_text(path: Path) -> str:
    """As base 64, since inputs travel as text."""
    return base64.b64encode(read_bytes(path, CHANNEL_LIMIT_MB)).decode()


@cached
def read_channel(text: str) -> ChannelFile:
    try:
        data = base64.b64decode(text, validate=True)
    except ValueError:
        raise InputError("it is neither .npz nor .mat") from None
    gains, delays_s, interval_s = read_arrays(data, ("gains", "delays_s", "interval_s"))
    for name, values in ("gains", gains), ("delays_s", delays_s), ("interval_s", interval_s):
        if values.size > MOST_GAINS:
            raise InputError(f"{name} has {values.size:,} values, and the limit is {MOST_GAINS:,}")
        if not (finite := np.isfinite(values)).all():
            place = tuple(map(int, np.unravel_index(finite.argmin(), values.shape)))
            raise InputError(f"{name} is not finite at index {place}, counting from 0")
        if name != "gains" and np.iscomplexobj(values):
            raise InputError(f"{name} must be real")
    if interval_s.size != 1 or not 0 < interval_s.item() <= 3600:
        raise InputError("interval_s must be one number in (0, 3600]: the seconds between samples")
    _refuse_other_programs_axes(gains, delays_s, is_matlab(data))
    if is_matlab(data):
        gains, delays_s = _unsqueezed(gains, delays_s)
    gains, delays_s = _shaped(gains, delays_s)
    if np.abs(gains).max() > 1e100:
        raise InputError("gains are amplitudes, and cannot be above 1e100")
    used = gains.any(axis=(1, 2))
    if not (heard := _energy(gains) > 0).all():
        whose = f" for user {heard.argmin()}" if heard.any() else ""
        raise InputError(f"gains are all zero{whose}")
    delays_s = np.where(~used & (delays_s < 0), 0.0, delays_s)  # Ray tracers pad with -1.
    if delays_s.min() < 0 or delays_s.max() > _LONGEST_DELAY_S:
        found = between(delays_s.min(), delays_s.max())
        raise InputError(f"delays_s must be seconds, from 0 to {_LONGEST_DELAY_S:g}, not {found}")
    gains.flags.writeable = delays_s.flags.writeable = False
    return ChannelFile(gains, delays_s, float(interval_s.item()))


def _refuse_other_programs_axes(gains: np.ndarray, delays_s: np.ndarray, is_mat: bool) -> None:
    """With the lines that put them in our order."""
    start = f"gains must be (users, branches, times, paths), but {gains.shape} looks like"
    if gains.ndim in (6, 7):
        batch = "    a, tau = a[:, 0], tau[:, 0]\n" if gains.ndim == 7 else ""
        raise InputError(
            f"{start} Sionna's axes. From its a and tau, save these:\n{batch}"
            "    gains = a[:, :, 0].reshape(len(a), -1, *a.shape[-2:]).swapaxes(2, 3)\n"
            "    delays_s = tau[:, 0]"
        )
    has_paths_second = gains.ndim in (3, 4) and gains.shape[1] == delays_s.size
    if is_mat and has_paths_second and max(gains.shape[2:]) <= _MOST_ANTENNAS < len(gains):
        raise InputError(
            f"{start} the MATLAB toolbox's (times, paths, transmit, receive). Before saving:\n"
            "    [times, paths, ~] = size(gains);\n"
            "    gains = reshape(permute(gains, [5 3 4 1 2]), 1, [], times, paths);"
        )


def _unsqueezed(gains: np.ndarray, delays_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """MATLAB gives a vector two axes, and drops a last axis of one path."""
    if delays_s.shape[1:] == (1,) and delays_s.size != gains.shape[-1]:
        if delays_s.size in (1, gains.shape[0]) and gains.shape[-1] > 1:
            gains = gains[..., None]
    elif delays_s.ndim == 2 and 1 in delays_s.shape:
        delays_s = delays_s.ravel()
    return gains, delays_s


def _shaped(gains: np.ndarray, delays_s: np.ndarray) -> tuple[Complexes, Floats]:
    given = gains.shape
    if not 2 <= gains.ndim <= 4 or not gains.size:
        raise InputError(f"gains must be {_SHAPES}, not {given}")
    gains = np.expand_dims(gains, {2: (0, 1), 3: (1,), 4: ()}[gains.ndim])
    users, _, times, paths = gains.shape
    if np.atleast_1d(delays_s).shape not in ((paths,), (1, paths), (users, paths)):
        raise InputError(
            f"delays_s must be (paths) or (users, paths), not {delays_s.shape}: gains is {given}, "
            f"which as {_SHAPES} has {counted(users, 'user')} and {counted(paths, 'path')}"
        )
    if times < 2:
        raise InputError(f"gains must have two times or more, but is {given}, read as {_SHAPES}")
    delays_s = np.broadcast_to(delays_s, (users, paths)).astype(float)
    return np.ascontiguousarray(gains, np.complex128), delays_s


def _energy(gains: Complexes) -> Floats:
    return np.array([np.vdot(user, user).real for user in gains])


@cached
def _statistics(text: str) -> tuple[Floats, float]:
    """Each user's mean power, and the lowest correlation from one sample to the next."""
    gains = read_channel(text).gains
    # The real part, so that a steady ray's turning phase counts as change.
    alike = np.array([sum(np.vdot(own[:-1], own[1:]).real for own in user) for user in gains])
    energy = _energy(gains)
    paired = energy - (_energy(gains[:, :, :1]) + _energy(gains[:, :, -1:])) / 2
    return energy / (gains.shape[1] * gains.shape[2]), float((alike / paired).min())


def channel_reading(text: str, usage: Usage) -> Reading:
    gains, delays_s, interval_s = file = read_channel(text)
    users, branches, times, paths = gains.shape
    length = f"{times:,} samples {interval_s:g} s apart cover {times * interval_s:g} s"
    left = file.since(usage.start_s).gains
    if left.shape[2] < 2 or left.shape[2] * interval_s < usage.duration_s * (1 - 1e-6):
        raise InputError(f"it is too short: {length}, for {usage.run_text}")
    if usage.start_s and not left.any(axis=(1, 2, 3)).all():
        raise InputError("a user's gains are all zero from start_s on")
    power, correlation = _statistics(text)
    power_db = np.round(10 * np.log10(power), 2)
    branch_noun = "branches" if branches > 1 else "branch"
    lines = [
        f"{counted(users, 'user')}, {branches} {branch_noun}, "
        f"{counted(paths, 'path')} at {between(1e9 * delays_s.min(), 1e9 * delays_s.max())} ns, "
        f"a mean power of {between(power_db.min(), power_db.max())} dB",
        f"{length}, for {usage.run_text}",
    ]
    warnings = []
    if correlation < _LEAST_CORRELATION:
        warnings.append(
            f"it is sampled too slowly: one sample correlates with the next by {correlation:.2f}, "
            f"below {_LEAST_CORRELATION}, so the channel between them is a guess. Export ten "
            "samples or more to a cycle of the largest Doppler shift"
        )
    if np.ptp(power_db) > _MOST_LEVEL_SPREAD_DB:
        warnings.append(
            f"its users' mean powers are up to {np.ptp(power_db):.0f} dB apart, and those levels "
            "are dropped: each user gets its group's snr_db, or what its snr_file or place gives. "
            "To keep them, give each user a level of its own in an snr_file"
        )
    return Reading(users, lines, warnings)
