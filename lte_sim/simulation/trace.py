"""The opt-in trace: truth, forecast and power for every symbol, user and subcarrier."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.channel.modes import responses
from lte_sim.results.writer import RunWriter
from lte_sim.simulation.radio import Radio

_BUFFER_ROWS = 1 << 17


class Tracer:
    """Has a forecast of its own, so that tracing changes no result."""

    def __init__(self, radio: Radio, edges: Integers, writer: RunWriter) -> None:
        self._radio, self._sizes, self._writer = radio, np.diff(edges), writer
        self._forecast = radio.forecast(radio.basis, [0])
        self._symbols: list[tuple[int, Complexes, Complexes, Floats, Integers, Floats]] = []

    def add(self, first: int, user: Integers, power: Floats) -> None:
        """Record a step. All its symbols get the forecast that was possible at its start."""
        channel, forecast = self._radio.channel, self._forecast
        user, power = user.repeat(self._sizes), power.repeat(self._sizes)
        for offset, gains in enumerate(channel.gains):
            if self._radio.csi == "perfect":
                estimate, variance = gains, np.zeros((len(gains), user.size))
            else:
                forecast.update(first + offset, channel.mean_snr)
                estimate = forecast.modes[0].copy()
                variance = forecast.error_ratio / channel.mean_snr[:, None]
            self._symbols.append((first + offset, gains, estimate, variance, user, power))
            if len(self._symbols) * variance.size >= _BUFFER_ROWS:
                self.flush()

    def flush(self) -> None:
        if not self._symbols:
            return
        symbol, gains, estimates, variance, holder, power = map(
            np.array, zip(*self._symbols, strict=True)
        )
        self._symbols.clear()
        truth, estimate = (responses(modes, self._radio.basis) for modes in (gains, estimates))
        row, user, subcarrier = np.indices(variance.shape)
        columns = {
            "symbol": symbol[row],
            "user": user,
            "subcarrier": subcarrier,
            "h_re": truth.real,
            "h_im": truth.imag,
            "estimate_re": estimate.real,
            "estimate_im": estimate.imag,
            "error_variance": variance,
            "power": power[:, None] * (holder[:, None] == user),
        }
        self._writer.write("trace", {name: column.ravel() for name, column in columns.items()})
