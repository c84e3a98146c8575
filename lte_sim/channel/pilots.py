"""The handsets' measurement of a pilot symbol: the true channel in white noise."""

from collections.abc import Sequence

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.base import Channel
from lte_sim.compiled import kernel, specialise
from lte_sim.csi.predictor import Report
from lte_sim.modes.decomposition import Basis, Modes
from lte_sim.randomness import Purpose, Streams, complex_normal, single_complex_normal

LEAST_PILOT_NOISE = 1e-7  # Pilot SNR stops at 70 dB, which keeps the filters well conditioned.
_PILOTS_AHEAD, _MOST_MODES = 256, 64  # Noise is drawn so far ahead; less far for more modes.


def pilot_noise_variance(modes: Modes, pilot_snr: Floats) -> Floats:
    """1 / pilot SNR. A channel that does not fade is known exactly."""
    return np.maximum(1 / pilot_snr, LEAST_PILOT_NOISE) * modes.fades


class PilotReceiver:
    """Reports on a predictor's own `basis`. Pilot i has the same noise in every run.

    Noise that is white across subcarriers is white on any orthonormal basis, so it is drawn there.
    """

    def __init__(
        self,
        channel: Channel,
        basis: Basis,
        streams: Sequence[Streams],
        spacing: int,
        snr_offset_db: float,
    ) -> None:
        self._channel, self._streams, self._spacing = channel, streams, spacing
        self._gain = 10 ** (snr_offset_db / 10)
        users, own = range(len(streams)), channel.basis
        self._counts = [int(basis.shapes[p].any(axis=(0, 2)).sum()) for p in basis.profile]
        self._projection = None  # Not needed where the predictor's basis is the channel's own.
        if not all(map(np.array_equal, basis, own)):
            self._projection = np.stack([own.of(m) @ basis.of(m).conj().T for m in users])
            self._project = specialise(_project, *[self._projection] * 3)
        self._ahead = _PILOTS_AHEAD if basis.shapes.shape[2] <= _MOST_MODES else 16
        self._chunk: int | None = None
        self._snr: Floats | None = None
        shape = self._ahead, len(streams), channel.branches, basis.shapes.shape[2]
        self._noise = np.zeros(shape, np.complex128)

    def measure(self, symbol: int) -> Report:
        channel = self._channel
        chunk, index = divmod(symbol // self._spacing, self._ahead)
        if chunk != self._chunk:
            self._draw(chunk)
        if channel.snr is not self._snr:
            self._snr = channel.snr
            self._variance = pilot_noise_variance(channel.modes, channel.snr * self._gain)
            self._deviation = np.sqrt(self._variance)[:, None, None] + 0 * self._noise[0]
        noisy, gains = self._noise[index] * self._deviation, channel.gains[symbol - channel.first]
        if self._projection is None:
            noisy += gains
        else:
            self._project(gains, self._projection, noisy)
        return Report(symbol, noisy, self._variance, channel.snr)

    def _draw(self, chunk: int) -> None:
        self._chunk = chunk
        normal = complex_normal if self._projection is None else single_complex_normal
        for user, (streams, count) in enumerate(zip(self._streams, self._counts, strict=True)):
            generator = streams.generator(Purpose.PILOT_NOISE, chunk)
            noise = normal(generator, self._channel.branches, self._ahead, count)
            self._noise[:, user, :, :count] = noise.swapaxes(0, 1)


@kernel(allocates=False)
def _project(gains: Complexes, projection: Complexes, out: Complexes) -> None:
    """out += gains @ projection, for each user."""
    for m in range(gains.shape[0]):
        for branch in range(gains.shape[1]):
            for i in range(gains.shape[2]):
                gain = gains[m, branch, i]
                for d in range(out.shape[2]):
                    out[m, branch, d] += gain * projection[m, i, d]
