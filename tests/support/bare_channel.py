"""Ways to build and drive a `Channel` by itself, and the profiles' tables as they are published."""

import numpy as np
import pandas as pd
from scipy.special import j0

from lte_sim.radio.fading.channel import Motion
from lte_sim.scenario.scenario import Scenario
from lte_sim.simulation.wiring.channel import make_channel
from lte_sim.support.randomness import Streams

from helpers import scenario
from oracles import STANDARDS

WAVELENGTH_M = 299792458 / 2.6e9
SYMBOL_S, UPDATE = 70 / 1.92e6, 274  # The paper's numerology.


def channel_of(users, **keys):
    checked = Scenario(scenario(users, **keys))
    streams = [Streams(0, 0, user) for user in range(len(checked.base.members))]
    return make_channel(checked.base, checked.base_inputs(), streams)


def motion(channel, speed_mps, azimuth=np.nan, elevation=np.nan, k_factor=0):
    values = speed_mps, azimuth, elevation, k_factor
    return Motion(*(value + np.zeros(channel.snr.size) for value in values))


def drive(channel, end, first=0, moves=None):
    """Modes as (symbols, users, branches, modes). `moves(n)` is for `motion` at update n."""
    blocks, symbol = [], first
    while symbol < end:
        if moves and (symbol == first or (symbol > 0 and symbol % UPDATE == 0)):
            channel.move(motion(channel, *moves(max(symbol, 0) // UPDATE)))
        gains = channel.ahead(symbol)
        blocks.append(gains.reshape(*gains.shape[:2], -1, gains.shape[-1]).copy())
        symbol += len(blocks[-1])
    return np.concatenate(blocks)[: end - first]


def paths(name, delay_spread_ns=300):
    """A profile's rows, with `delay_s`, and a `power` that sums to 1."""
    files = "tap_profiles", "tdl_profiles", "tdl_los_profiles", "cdl_profiles"
    rows = pd.concat([pd.read_csv(STANDARDS / f"{file}.csv") for file in files])
    rows = rows[rows.profile == name].reset_index()
    power = 10 ** (rows.power_db / 10)
    delay_ns = rows.delay_ns.fillna(rows.normalized_delay * delay_spread_ns)
    return rows.assign(delay_s=delay_ns * 1e-9, power=power / power.sum())


def autocorrelation(name, wavelengths, mast_azimuth=None):
    """E h(d) h*(0) from the tables, for a user who sees its mast there, or anywhere if None."""
    offsets = pd.read_csv(STANDARDS / "ray_offsets.csv").offset.to_numpy()
    spreads = pd.read_csv(STANDARDS / "cdl_spreads.csv", index_col="profile")
    radians, total = 2 * np.pi * np.asarray(wavelengths)[:, None, None], 0j
    for row in paths(name).itertuples():
        if name.startswith("CDL"):
            spread = spreads.loc[name] * (row.kind == "rays")
            level = np.sin(np.radians(row.zoa_deg + spread.c_zsa_deg * offsets))[:, None]
            if mast_azimuth is None:
                waves = j0(radians * level)
            else:
                azimuth = np.radians(row.aoa_deg + 180 + spread.c_asa_deg * offsets) + mast_azimuth
                waves = np.exp(1j * radians * level * np.cos(azimuth))
        else:
            waves = np.exp(0.7j * radians) if row.kind == "los" else j0(radians)
        total += row.power * waves.mean(axis=(1, 2))
    return total
