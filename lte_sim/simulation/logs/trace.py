"""The opt-in trace: truth, forecast and power for every symbol, user and subcarrier."""

import numpy as np

from lte_sim.phy.basis.synthesis import responses
from lte_sim.phy.csi.forecast import CsiSource, Samples
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant, SymbolGrant
from lte_sim.radio.fading.channel import Channel
from lte_sim.results.writer import Writer
from lte_sim.support.arrays import Complexes, Floats, Integers

_BUFFER_ROWS = 1 << 17


class Tracer:
    """Has a forecast of its own, so that tracing changes no result. It stops at symbol `end`.

    Each resource covers the subcarriers between two `edges`.
    """

    def __init__(
        self,
        channel: Channel,
        csi: CsiSource,
        edges: Integers,
        end: int,
        writer: Writer,
        has_branches: bool,
    ) -> None:
        self._channel, self._edges, self._writer = channel, edges, writer
        self._end, self._has_branches = end, has_branches
        self._places = np.arange(edges[-1])
        self._forecast = csi.forecast(Samples(self._places, [0]))
        self._symbols: list[tuple[int, Complexes, Complexes, Floats, Floats]] = []

    def add(self, grant: Grant | SymbolGrant, acks: Acknowledgements) -> None:
        """Record a step. All its symbols get the forecast that was possible at its start."""
        if (first := acks.sent_at) >= self._end:
            return
        channel, forecast = self._channel, self._forecast
        user, power = grant.assignment
        holds = user == np.arange(channel.snr.size)[:, None, None]
        power = (holds * power).sum(axis=1).repeat(np.diff(self._edges), axis=1)
        for symbol, gains in enumerate(channel.at(first, channel.step), first):
            forecast.update(symbol)
            (estimate,), (variance,) = forecast.estimate(channel.snr, self._places)
            self._symbols.append((symbol, gains.copy(), estimate, variance, power))
            if len(self._symbols) * variance.size >= _BUFFER_ROWS:
                self.flush()

    def flush(self) -> None:
        if not self._symbols:
            return
        symbol, gains, estimate, variance, power = map(np.array, zip(*self._symbols, strict=True))
        self._symbols.clear()
        truth = responses(gains, self._channel.basis, self._places)
        by_branch = *truth.shape[:2], -1, self._places.size
        row, user, branch, subcarrier = np.indices(truth.reshape(by_branch).shape)
        columns = {
            "symbol": symbol[row],
            "user": user,
            **({"branch": branch} if self._has_branches else {}),
            "subcarrier": subcarrier,
            "h_re": truth.real,
            "h_im": truth.imag,
            "estimate_re": estimate.real,
            "estimate_im": estimate.imag,
            "error_variance": variance,
            "power": power[row, user, subcarrier],
        }
        self._writer.write("trace", {name: column.ravel() for name, column in columns.items()})
