"""Fading from a record of path gains: another simulator's, or a sounder's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.standards.profiles import Profile
from lte_sim.radio.fading.channel import Motion, UserGroup
from lte_sim.radio.fading.interpolation import CHUNK, LEAD, SPAN, SampledFading
from lte_sim.support.arrays import Complexes, Floats

_MARGIN = SPAN // 2  # The interpolator reads this far past either end.
_ORDER, _FITTED = 16, 256  # Of the linear predictor that supplies those samples.


class RecordedChannel(NamedTuple):
    """One user's paths. Sample 0 is at time 0."""

    gains: Complexes  # (branches, times, paths)
    delays_s: Floats
    interval_s: float

    def powers(self) -> Floats:
        """Each path's mean. Those of 0 are padding."""
        return np.mean(np.abs(self.gains) ** 2, axis=(0, 1), dtype=float)

    def correlation(self) -> Complexes:
        """Between branches, scaled so that their mean power is 1."""
        gains = self.gains.reshape(len(self.gains), -1)
        products = (gains @ gains.conj().T).astype(complex)
        return products * len(gains) / products.trace().real

    def profile(self) -> Profile:
        powers = self.powers()
        delays_s = self.delays_s[powers > 0]
        shares = powers[powers > 0] / powers.sum()
        return Profile(tuple(delays_s.tolist()), tuple(shares.tolist()))


class RecordedFading(SampledFading):
    """A `Fading` that follows the clock, since the record holds its own motion.

    The group's profiles must be those of the `recordings`.
    """

    def __init__(self, group: UserGroup, recordings: Sequence[RecordedChannel]) -> None:
        modes = group.modes
        if any(len(recording.gains) != group.antennas.pairs for recording in recordings):
            raise ValueError(f"each recording must have {group.antennas.pairs} branches")
        super().__init__(group, np.array([recording.correlation() for recording in recordings]))
        self._antennas = group.antennas
        self._players = {
            user: _Player(recording, modes.from_taps[user], modes.numerology.subcarriers)
            for user, recording in zip(group.users.tolist(), recordings, strict=True)
        }
        intervals_s = np.array([recording.interval_s for recording in recordings])
        self.position.change(0, modes.numerology.symbol_s / intervals_s)

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        pass

    def samples(self, user: int, chunk: int) -> Complexes:
        return self._players[user].samples(chunk).reshape(*self._antennas, -1, CHUNK + SPAN)


class _Player:
    """A recording as modes, with a mean power of 1 on the subcarriers, and without an end."""

    def __init__(self, recording: RecordedChannel, from_taps: Complexes, subcarriers: int) -> None:
        self._gains = recording.gains
        powers = recording.powers()
        mixing = np.zeros((powers.size, len(from_taps)), np.complex128)
        mixing[powers > 0] = (from_taps / np.sqrt(powers[powers > 0])).T
        # The paths' powers would not do: a record's paths need not be uncorrelated.
        energy = sum(np.linalg.norm(branch @ mixing) ** 2 for branch in self._gains)
        self._mixing = mixing * np.sqrt(subcarriers * self._gains[..., 0].size / energy)
        self._before = _predict(self._gains[:, :_FITTED][:, ::-1])[:, ::-1]
        self._after = _predict(self._gains[:, -_FITTED:])

    def samples(self, chunk: int) -> Complexes:
        """Beyond its predicted margins the record is mirrored, which keeps its power."""
        count = self._gains.shape[1]
        last = count + 2 * _MARGIN - 1
        padded = np.arange(CHUNK + SPAN) + chunk * CHUNK - LEAD + _MARGIN
        times = last - np.abs(padded % (2 * last) - last) - _MARGIN
        paths = self._gains.take(times, axis=1, mode="clip").astype(np.complex128)
        paths[:, times < 0] = self._before[:, times[times < 0]]
        paths[:, times >= count] = self._after[:, times[times >= count] - count]
        return (paths @ self._mixing).swapaxes(1, 2)


def _predict(gains: Complexes) -> Complexes:
    """The next samples of (branches, times, paths), by Burg's method, which cannot diverge."""
    forward = backward = gains = gains.astype(np.complex128)
    taps = np.ones_like(gains[:, :1])
    for _ in range(min(_ORDER, gains.shape[1] // 2)):
        forward, backward = forward[:, 1:], backward[:, :-1]
        cross = (forward * backward.conj()).sum(axis=1, keepdims=True)
        energy = (np.abs(forward) ** 2 + np.abs(backward) ** 2).sum(axis=1, keepdims=True)
        reflection = -2 * cross / np.where(energy > 1e-290, energy, np.inf)
        forward, backward = forward + reflection * backward, backward + reflection.conj() * forward
        taps = np.pad(taps, ((0, 0), (0, 1), (0, 0)))
        taps = taps + reflection * taps[:, ::-1].conj()
    for _ in range(_MARGIN):
        newest_first = gains[:, ::-1][:, : taps.shape[1] - 1]
        gains = np.hstack([gains, -(taps[:, 1:] * newest_first).sum(axis=1, keepdims=True)])
    return gains[:, -_MARGIN:].copy()  # A view would keep all the samples, for each user.
