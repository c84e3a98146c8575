"""Power delay profiles."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from lte_sim.standards import read_table


@dataclass(frozen=True)
class Profile:
    """Tap delays, and powers that sum to 1. A profile that does not fade has gain 1."""

    delays_s: tuple[float, ...]
    powers: tuple[float, ...]
    fades: bool = True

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


@cache
def _taps() -> dict[str, list[tuple[float, float]]]:
    taps: dict[str, list[tuple[float, float]]] = {}
    for table, delay in (("tap_profiles", "delay_ns"), ("tdl_profiles", "normalized_delay")):
        for row in read_table(table):
            taps.setdefault(row["profile"], []).append((float(row[delay]), float(row["power_db"])))
    return taps | {"flat": [(0.0, 0.0)]}


def profile_names() -> list[str]:
    return [*_taps(), "awgn"]


def named_profile(name: str, delay_spread_ns: float = 300.0) -> Profile:
    """A standard profile. The delay spread scales TDL-A, -B and -C only."""
    if name == "awgn":
        return Profile((0.0,), (1.0,), fades=False)
    scale = delay_spread_ns if name.startswith("TDL") else 1.0
    delays, powers_db = zip(*_taps()[name], strict=True)
    return Profile.from_taps([scale * delay for delay in delays], powers_db)
