"""The truth of a run: where the users are, which cell serves them, and their channel to it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.channel.base import Motion
from lte_sim.clock import UPDATE_S
from lte_sim.compiled import kernel
from lte_sim.handover.attempts import Attempt
from lte_sim.handover.procedure import Handovers
from lte_sim.propagation.mobility import Surroundings
from lte_sim.randomness import Streams
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.channel import make_channel
from lte_sim.simulation.wiring.propagation import make_surroundings


class Radio:
    """`move_on` brings everything up to the next update, and then calls each of the `listeners`.

    It replaces `x_m`, `y_m` and `sinr_db`, which are (users,), and `received`, which is (users,
    sectors): each sector's mean power at full load, over the noise. It changes `serving` in place,
    and `attached`, which is false while a handover or a recovery interrupts the link. `restarted`
    lists the users whose link began afresh in this update, and `events` the attempts that ended.

    It reads `present`, and asks `measure_load` for `load`: the share of full power at which each
    sector interferes.
    """

    def __init__(self, settings: Settings, inputs: RunInputs, streams: Sequence[Streams]) -> None:
        grid, cell, users = settings.carrier.grid, settings.cell, len(streams)
        self.cells = cell.sectors if cell.is_network else 1
        self.channel = make_channel(settings, inputs, streams)
        self.update_symbols = grid.symbols(UPDATE_S)
        self.moves = cell.is_network or any(
            group.snr_file or group.track_file or (group.placed and group.ground_speed_mps)
            for group in settings.users
        )
        self.listeners: list[Callable[[], None]] = []
        self.load: Floats = np.full(cell.sectors, 1.0 if cell.is_network else cell.load)
        self.present = np.ones(users, bool)
        self.measure_load: Callable[[], Floats] = self.load.copy
        self.serving: Integers = np.zeros(users, np.int64)
        self.attached = np.ones(users, bool)
        self.restarted: Integers = np.zeros(0, np.int64)
        self.links_begun = np.zeros(users, np.int64)  # Counts those. It is replaced.
        self.events: list[Attempt] = []
        self._site_sectors = cell.pattern.sectors
        self._unplaced = np.flatnonzero([not group.placed for group, _ in settings.members])

        update_s = self.update_symbols * grid.symbol_s
        self._updates = _each_update(make_surroundings(settings, inputs, streams, update_s))
        now, self.received = next(self._updates)
        self._handovers: Handovers | None = None
        if cell.is_network:
            self._handovers = Handovers(settings.handover.rules, now.level_db, update_s)
            self.serving, self.attached = self._handovers.serving, self._handovers.attached
        self._settle(now)

    def sinr(self, load: Floats) -> Floats:
        """Each user's mean SINR on its serving sector, if the others send at these loads."""
        return _sinr(self.received, self.serving, load)

    def move_on(self) -> None:
        self.load = self.measure_load()
        now, self.received = next(self._updates)
        if self._handovers:
            self.restarted, self.events = self._handovers.step(
                now.level_db, self.sinr(self.load), self.present, now.arrived
            )
            if self.restarted.size:
                self.links_begun = self.links_begun + np.bincount(
                    self.restarted, minlength=self.serving.size
                )
        self._settle(now)
        for listener in self.listeners:
            listener()

    def _settle(self, now: Surroundings) -> None:
        self.x_m, self.y_m = now.place.real, now.place.imag
        sinr = self.sinr(self.load)
        self.sinr_db = 10 * np.log10(sinr)
        if self._unplaced.size:  # An SNR that was given is logged as it was written.
            self.sinr_db[self._unplaced] = now.level_db[self._unplaced, 0]
        self.channel.set_sinr(sinr)
        azimuth, elevation, k_factor = _toward_masts(
            now.offsets, now.heading, now.rise_m, now.k_factor_db
        )
        self.site_azimuth, self.site_k_factor = azimuth, k_factor
        own = np.arange(sinr.size), self.serving // self._site_sectors
        self.channel.move(Motion(now.speed_mps, azimuth[own], elevation[own], k_factor[own]))


def _each_update(batches: Iterator[Surroundings]) -> Iterator[tuple[Surroundings, Floats]]:
    for batch in batches:
        updates = map(Surroundings._make, zip(*batch, strict=True))
        yield from zip(updates, np.exp(batch.level_db * (np.log(10) / 10)), strict=True)


@kernel
def _sinr(received: Floats, serving: Integers, load: Floats) -> Floats:
    sinr = np.empty(serving.size)
    for user in range(serving.size):
        own, unwanted = serving[user], 1.0
        for sector in range(received.shape[1]):
            unwanted += load[sector] * received[user, sector] * (sector != own)
        sinr[user] = received[user, own] / unwanted
    return sinr


def _toward_masts(
    offsets: Complexes, heading: Complexes, rise_m: Floats, k_factor_db: Floats
) -> tuple[Floats, Floats, Floats]:
    """The azimuth from the heading, the elevation and the linear K-factor, as (users, sites)."""
    to_mast = -offsets * heading.conjugate()[:, None]
    return np.angle(to_mast), np.arctan2(rise_m[:, None], np.abs(to_mast)), 10 ** (k_factor_db / 10)
