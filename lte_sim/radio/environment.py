"""The truth of a run: where the users are, which cell serves them, and their channel to it."""

import math
from collections.abc import Iterator

import numpy as np

from lte_sim.phy.standards.layout import Sectors
from lte_sim.radio.fading.channel import Channel, Motion
from lte_sim.radio.interference.base import Interference, LoadMeter, Masts
from lte_sim.radio.propagation.mobility import Surroundings
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, read_only
from lte_sim.support.compiled import kernel


class Environment:
    """Each update is `move_users` and then `update_channel`. It decides nothing.

    For each user it keeps `x_m`, `y_m`, `sinr_db`, `rsrp_dbm`, its `serving` cell, and the symbol
    at which its link last began afresh, `restarted_at`. `received` is (users, sectors): each
    sector's mean power at full load, over the noise.

    In a network `neighbours_load` is None, since every sector is scheduled. Unless something
    `moves`, the first update holds for the whole run.
    """

    def __init__(
        self,
        channel: Channel,
        interference: Interference,
        surroundings: Iterator[Surroundings],
        sectors: Sectors,
        neighbours_load: float | None,
        is_placed: Flags,
        subcarrier_noise_dbm: float,
        update_symbols: int,
        moves: bool,
    ) -> None:
        users = is_placed.size
        self.channel, self.interference = channel, interference
        self.subcarrier_noise_dbm = subcarrier_noise_dbm
        self.moves, self.update_symbols = moves, update_symbols
        self.update_s = update_symbols * channel.modes.numerology.symbol_s
        self._is_network = neighbours_load is None
        self._x_m, self._y_m, self._sinr_db, self._rsrp_dbm = state = np.zeros((4, users))
        self.x_m, self.y_m, self.sinr_db, self.rsrp_dbm = read_only(state)
        self._received = np.zeros((users, sectors.site.size))
        self._restarted_at, self.last_restart = np.full(users, -np.inf), -math.inf
        self.received, self.restarted_at = read_only(self._received), read_only(self._restarted_at)
        self._sectors, self._users = sectors, np.arange(users)
        self._unplaced = np.flatnonzero(~is_placed)

        first_load = np.full(sectors.site.size, 1.0 if self._is_network else neighbours_load)
        self._load_meter = LoadMeter(interference, first_load)
        self._logged_load_meter = LoadMeter(interference, first_load)
        self._updates = _each_update(surroundings)
        self.move_users()
        strongest = self._now.level_db.argmax(axis=1)
        self._serving = strongest if self._is_network else np.zeros(users, np.int64)
        self.serving = read_only(self._serving)
        self.update_channel()

    def sinr(self, load: Floats) -> Floats:
        """Each user's mean SINR on its serving sector, if the others send at these loads."""
        return _sinr(self.received, self.serving, load)

    def logged_sinr_db(self) -> Floats:
        """In a network, at the mean loads since the last call."""
        if not self._is_network:
            return self.sinr_db
        return read_only(10 * np.log10(self.sinr(self._logged_load_meter.read())))

    def move_users(self) -> None:
        self._load = self._load_meter.read()
        self._now, self._received[:] = next(self._updates)

    def measure(self) -> tuple[Floats, Floats, Floats, Flags]:
        """Each sector's level in dB, the serving one's SINR, (x, y), and who has just arrived."""
        now = self._now
        position_m = np.column_stack([now.place.real, now.place.imag])
        return now.level_db, self.sinr(self._load), position_m, now.arrived

    def restart(self, symbol: int, users: Integers, serving: Integers) -> None:
        """Begin these users' links afresh, each to its cell in `serving`."""
        if users.size:
            self._serving[users] = serving[users]
            self._restarted_at[users] = self.last_restart = symbol

    def update_channel(self) -> None:
        """The channel and the interference follow each user's place and serving cell."""
        now, serving, sinr = self._now, self.serving, self.sinr(self._load)
        self._x_m[:], self._y_m[:] = now.place.real, now.place.imag
        self._sinr_db[:] = 10 * np.log10(sinr)
        self._rsrp_dbm[:] = now.level_db[self._users, serving] + self.subcarrier_noise_dbm
        if self._unplaced.size:  # An SNR that was given is logged as it was written.
            self._sinr_db[self._unplaced] = now.level_db[self._unplaced, 0]
            self._rsrp_dbm[self._unplaced] = np.nan
        sites, rise_m = self._sectors.site[serving], self._sectors.height_m[serving] - now.height_m
        toward = _toward_masts(sites, now.offsets, now.heading, rise_m, now.k_factor_db)
        self.channel.set_sinr(sinr)
        self.channel.move(Motion(now.speed_mps, *toward))
        to_sites = -now.offsets * now.heading.conjugate()[:, None]
        masts = Masts(self.received, serving, self._sectors.site, to_sites, now.k_factor_db)
        self.interference.move(masts)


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
    sites: Integers, offsets: Complexes, heading: Complexes, rise_m: Floats, k_factor_db: Floats
) -> tuple[Floats, Floats, Floats]:
    """The azimuth from the heading, the elevation and the linear K-factor of each user's site."""
    own = np.arange(sites.size), sites
    to_mast = -offsets[own] * heading.conj()
    return np.angle(to_mast), np.arctan2(rise_m, abs(to_mast)), 10 ** (k_factor_db[own] / 10)
