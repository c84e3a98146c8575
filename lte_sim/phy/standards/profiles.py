"""Power delay profiles, with the steady ray and the angles of arrival of those that have them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from lte_sim.phy.standards import read_table

Row = dict[str, str]
_TDL_RAY_DOPPLER = 0.7  # TR 38.901 7.7.2


class Clusters(NamedTuple):
    """Where each tap of a CDL profile arrives from, and how far its rays spread, in degrees."""

    azimuths_deg: tuple[float, ...]
    zeniths_deg: tuple[float, ...]
    azimuth_spread_deg: float
    zenith_spread_deg: float
    ray_zenith_deg: float | None  # Of the steady ray, where the table has one.
    departure: "Clusters | None" = None  # The same for where each tap leaves the mast.


@dataclass(frozen=True)
class Profile:
    """Tap delays, and powers that sum to 1. A profile that does not fade has gain 1.

    `ray_power` is the part of the earliest tap's power that is a steady ray. `ray_doppler` is that
    ray's Doppler over the largest, where the table fixes it.
    """

    delays_s: tuple[float, ...]
    powers: tuple[float, ...]
    fades: bool = True
    ray_power: float = 0.0
    ray_doppler: float | None = None
    clusters: Clusters | None = None

    @classmethod
    def from_taps(cls, delays_ns: Iterable[float], powers_db: Iterable[float]) -> "Profile":
        powers = [10 ** (power_db / 10) for power_db in powers_db]
        total = math.fsum(powers)
        return cls(tuple(d * 1e-9 for d in delays_ns), tuple(p / total for p in powers))

    @property
    def delay_spread_s(self) -> float:
        """The root-mean-square spread."""
        taps = list(zip(self.delays_s, self.powers, strict=True))
        mean = sum(delay * power for delay, power in taps)
        return math.sqrt(sum((delay - mean) ** 2 * power for delay, power in taps))

    @property
    def ray_tap(self) -> int:
        return self.delays_s.index(min(self.delays_s))

    @property
    def k_factor(self) -> float:
        """The steady ray's power over that of all the rest."""
        return self.ray_power / (1 - self.ray_power)

    def with_k_factor(self, k_factor: float) -> "Profile":
        """The same delays and scatter, with this ray in place of any that it had."""
        powers = list(self.powers)
        ray_power = k_factor / (1 + k_factor)
        powers[self.ray_tap] -= self.ray_power
        powers = [power / (1 - self.ray_power) / (1 + k_factor) for power in powers]
        powers[self.ray_tap] += ray_power
        return replace(self, powers=tuple(powers), ray_power=ray_power)


@cache
def _rows() -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for table in ("tap_profiles", "tdl_profiles", "tdl_los_profiles", "cdl_profiles"):
        for row in read_table(table):
            rows.setdefault(row["profile"], []).append(row)
    return rows | {"flat": [{"delay_ns": "0", "power_db": "0"}]}


@cache
def ray_offsets() -> tuple[float, ...]:
    """The angles of a cluster's rays from its centre, in units of its spread."""
    return tuple(float(row["offset"]) for row in read_table("ray_offsets"))


def profile_names() -> list[str]:
    return [*_rows(), "awgn"]


def named_profile(name: str, delay_spread_ns: float = 300.0) -> Profile:
    """A standard profile. The delay spread scales the TDL and CDL profiles only."""
    if name == "awgn":
        return Profile((0.0,), (1.0,), fades=False)
    taps = [row for row in _rows()[name] if row.get("kind") != "los"]
    ray = next((row for row in _rows()[name] if row.get("kind") == "los"), None)
    if "delay_ns" in taps[0]:
        delays_ns = _column(taps, "delay_ns")
    else:
        delays_ns = tuple(delay_spread_ns * delay for delay in _column(taps, "normalized_delay"))
    powers_db = _column(taps, "power_db")
    profile = Profile.from_taps(delays_ns, powers_db)
    if ray:
        scatter = math.fsum(10 ** (power_db / 10) for power_db in powers_db)
        profile = profile.with_k_factor(10 ** (float(ray["power_db"]) / 10) / scatter)
    if "aoa_deg" not in taps[0]:
        return replace(profile, ray_doppler=_TDL_RAY_DOPPLER if ray else None)
    arrival = _clusters(name, taps, ray, end="a")
    departure = _clusters(name, taps, ray, end="d")
    return replace(profile, clusters=arrival._replace(departure=departure))


def _clusters(name: str, taps: list[Row], ray: Row | None, end: str) -> Clusters:
    """`end` is the letter in the columns' names: "a" for arrival, or "d" for departure."""
    return Clusters(
        azimuths_deg=_column(taps, f"ao{end}_deg"),
        zeniths_deg=_column(taps, f"zo{end}_deg"),
        azimuth_spread_deg=float(_spreads()[name][f"c_as{end}_deg"]),
        zenith_spread_deg=float(_spreads()[name][f"c_zs{end}_deg"]),
        ray_zenith_deg=float(ray[f"zo{end}_deg"]) if ray else None,
    )


@cache
def _spreads() -> dict[str, Row]:
    return {row["profile"]: row for row in read_table("cdl_spreads")}


def _column(rows: list[Row], name: str) -> tuple[float, ...]:
    return tuple(float(row[name]) for row in rows)
