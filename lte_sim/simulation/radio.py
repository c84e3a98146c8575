"""The truth of a run: where the users are, which cell serves them, and their channel to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.channel.base import Motion
from lte_sim.compiled import kernel
from lte_sim.propagation.mobility import UPDATE_S, Surroundings
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.channel import make_channel
from lte_sim.simulation.wiring.propagation import make_surroundings


class Radio:
    """`move_on` brings everything up to the next update, and then calls each of the `listeners`.

    It replaces `x_m`, `y_m` and `sinr_db`, which are (users,), and `received`, which is (users,
    sectors): each sector's mean power at full load, over the noise. `load` is the share of that
    power at which each sector interferes, and may be changed in place.
    """

    def __init__(
        self, settings: Settings, inputs: Mapping[str, str], streams: Sequence[Streams]
    ) -> None:
        grid, cell = settings.carrier.grid, settings.cell
        self.channel = make_channel(settings, streams)
        self.update_symbols = grid.symbols(UPDATE_S)
        self.moves = any(g.snr_file or (g.placed and g.speed_kph) for g in settings.users)
        self.listeners: list[Callable[[], None]] = []
        self.load = np.full(cell.sectors, cell.load)
        self.serving = np.zeros(len(streams), np.int64)
        self._users, self._site_sectors = np.arange(len(streams)), cell.pattern.sectors
        self._unplaced = np.flatnonzero([not group.placed for group, _ in settings.members])
        update_s = self.update_symbols * grid.symbol_s
        self._updates = _each_update(make_surroundings(settings, inputs, streams, update_s))
        self.move_on()

    def sinr(self, load: Floats) -> Floats:
        """Each user's mean SINR on its serving sector, if the others send at these loads."""
        return _sinr(self.received, self.serving, load)

    def move_on(self) -> None:
        now, self.received = next(self._updates)
        self.x_m, self.y_m = now.place.real, now.place.imag
        sinr = self.sinr(self.load)
        self.sinr_db = 10 * np.log10(sinr)
        if self._unplaced.size:  # An SNR that was given is logged as it was written.
            self.sinr_db[self._unplaced] = now.level_db[self._unplaced, 0]
        self.channel.set_sinr(sinr)
        self.channel.move(self._motion(now))
        for listener in self.listeners:
            listener()

    def _motion(self, now: Surroundings) -> Motion:
        link = self._users, self.serving // self._site_sectors
        to_mast = -now.offsets[link] * now.heading.conj()
        return Motion(
            speed_mps=now.speed_mps,
            mast_azimuth=np.arctan2(to_mast.imag, to_mast.real),
            mast_elevation=np.arctan2(now.rise_m, np.abs(to_mast)),
            los_k_factor=10 ** (now.k_factor_db[link] / 10),
        )


def _each_update(batches: Iterator[Surroundings]) -> Iterator[tuple[Surroundings, Floats]]:
    for batch in batches:
        updates = map(Surroundings._make, zip(*batch, strict=True))
        yield from zip(updates, 10 ** (batch.level_db / 10), strict=True)


@kernel
def _sinr(received: Floats, serving: Integers, load: Floats) -> Floats:
    sinr = np.empty(serving.size)
    for user in range(serving.size):
        unwanted = 1.0
        for sector in range(received.shape[1]):
            if sector != serving[user]:
                unwanted += load[sector] * received[user, sector]
        sinr[user] = received[user, serving[user]] / unwanted
    return sinr
