"""The handsets' measurement of a pilot symbol: the true channel in white noise."""

from collections.abc import Sequence

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.radio.fading.channel import Channel
from lte_sim.support.arrays import Complexes, Flags, Floats
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.randomness import Purpose, Streams, complex_normal, single_complex_normal

LEAST_PILOT_NOISE = 1e-7  # Pilot SNR stops at 70 dB, which keeps the filters well conditioned.
_PILOTS_AHEAD, _MOST_MODES = 256, 64  # Noise is drawn so far ahead; less far for more modes.


@kernel(allocates=False)
def pilot_noise_variance(fades: bool, pilot_snr: float) -> float:
    """1 / pilot SNR. A channel that does not fade is known exactly."""
    return max(1.0 / pilot_snr, LEAST_PILOT_NOISE) * fades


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
        users = range(len(streams))
        own = channel.basis
        self._counts = [int(basis.shapes[p].any(axis=(0, 2)).sum()) for p in basis.profile]
        self._projection = np.zeros((0, 0, 0), np.complex128)  # None is needed on the same basis.
        if not all(map(np.array_equal, basis, own)):
            self._projection = np.stack([own.of(m) @ basis.of(m).conj().T for m in users])
        self._ahead = _PILOTS_AHEAD if basis.shapes.shape[2] <= _MOST_MODES else 16
        self._chunk: int | None = None
        shape = self._ahead, len(streams), *channel.antennas, basis.shapes.shape[2]
        self._noise = np.zeros(shape, np.complex128)
        boost = 10 ** (snr_offset_db / 10)
        fades = channel.modes.fades
        self._measure = bind(_measure, channel.snr, boost, fades, self._projection)

    def measure(self, symbol: int) -> PilotReport:
        channel = self._channel
        chunk, index = divmod(symbol // self._spacing, self._ahead)
        if chunk != self._chunk:
            self._draw(chunk)
        noisy = self._noise[index].copy()
        variance = np.empty(len(self._streams))
        self._measure(channel.gains[symbol - channel.first], noisy, variance)
        return PilotReport(symbol, noisy, variance, channel.snr.copy())

    def _draw(self, chunk: int) -> None:
        self._chunk = chunk
        normal = single_complex_normal if self._projection.size else complex_normal
        for user, (streams, count) in enumerate(zip(self._streams, self._counts, strict=True)):
            generator = streams.generator(Purpose.PILOT_NOISE, chunk)
            noise = normal(generator, *self._channel.antennas, self._ahead, count)
            self._noise[:, user, ..., :count] = noise.transpose(2, 0, 1, 3)


@kernel(allocates=False)
def _measure(
    snr: Floats,
    boost: float,
    fades: Flags,
    projection: Complexes,
    gains: Complexes,
    noisy: Complexes,
    variance: Floats,
) -> None:
    """Bring the unit noise in `noisy` to its `variance`, and add the gains on its basis."""
    for m in range(snr.size):
        variance[m] = pilot_noise_variance(fades[m], boost * snr[m])
        deviation = np.sqrt(variance[m])
        for r, t in np.ndindex(gains.shape[1:3]):
            for d in range(noisy.shape[3]):
                noisy[m, r, t, d] *= deviation
            for i in range(gains.shape[3]):
                gain = gains[m, r, t, i]
                if projection.size:
                    for d in range(noisy.shape[3]):
                        noisy[m, r, t, d] += gain * projection[m, i, d]
                else:
                    noisy[m, r, t, i] += gain
