"""The truth of a run: where the users are, and the channel that they have there."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lte_sim.propagation.mobility import UPDATE_S
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.channel import make_channel
from lte_sim.simulation.wiring.propagation import make_tracks


class Radio:
    """`move_on` keeps `places` (users; x, y and SINR in dB) and the channel's mean SNR current.

    It then calls each of the `listeners`.
    """

    def __init__(
        self, settings: Settings, inputs: Mapping[str, str], streams: Sequence[Streams]
    ) -> None:
        grid = settings.carrier.grid
        self.channel = make_channel(settings, inputs, streams)
        self.update_symbols = grid.symbols(UPDATE_S)
        self.moves = any(g.snr_file or (g.placed and g.speed_kph) for g in settings.users)
        self.listeners: list[Callable[[], None]] = []
        tracks = make_tracks(settings, inputs, streams, self.update_symbols * grid.symbol_s)
        batches = (np.stack(batch, axis=1) for batch in zip(*tracks, strict=True))
        self._updates = (places for batch in batches for places in batch)
        self.move_on()

    def move_on(self) -> None:
        self.places = next(self._updates)
        self.channel.set_sinr(10 ** (self.places[:, 2] / 10))
        for listener in self.listeners:
            listener()
