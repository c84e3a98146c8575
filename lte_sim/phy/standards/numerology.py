"""The time-frequency grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lte_sim.phy.standards import read_records, read_table
from lte_sim.support.arrays import Integers

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
SUBCARRIERS_PER_BLOCK = 12
SYMBOLS_PER_SLOT = 14
# On a carrier of up to so many resource blocks, a group or a subband has so many.
Sizes = tuple[tuple[int, int], ...]
_LTE_SUBBANDS = (7, 7), (26, 4), (63, 6), (110, 8)
_NR_GROUPS = (36, 2), (72, 4), (144, 8), (275, 16)
_NR_SUBBANDS = (23, 23), (72, 4), (144, 8), (275, 16)


@dataclass(frozen=True)
class Numerology:
    """Used subcarriers, equally spaced, and symbols of equal length, prefix included."""

    subcarriers: int
    spacing_hz: float
    symbol_s: float
    cyclic_prefix_s: float
    blocks_per_group: int = 0
    blocks_per_subband: int = 0
    slot_symbols: int = SYMBOLS_PER_SLOT  # A transport block fills one slot: in LTE, a subframe.

    def symbols(self, seconds: float) -> int:
        """The nearest whole number of symbols."""
        return round(seconds / self.symbol_s)

    @property
    def blocks(self) -> int:
        return self.subcarriers // SUBCARRIERS_PER_BLOCK

    @property
    def group_edges(self) -> Integers:
        """The first resource block of each group (RBG), and the end. The last may be short."""
        return np.append(np.arange(0, self.blocks, self.blocks_per_group), self.blocks)

    @property
    def subband_edges(self) -> Integers:
        """The same for the subbands of a report. A narrow carrier has only one."""
        return np.append(np.arange(0, self.blocks, self.blocks_per_subband), self.blocks)


def size_on(blocks: int, sizes: Sizes) -> int:
    return next((size for most, size in sizes if blocks <= most), sizes[-1][1])


# Wong and Evans, Table I: a 64-point FFT at 1.92 MHz with a prefix of 6 samples.
PAPER = Numerology(33, 30e3, 70 / 1.92e6, 6 / 1.92e6)


@cache
def lte_bandwidths() -> dict[float, dict[str, str]]:
    """The table's rows by bandwidth in MHz."""
    return {float(row["bandwidth_mhz"]): row for row in read_table("numerology")}


def lte(bandwidth_mhz: float, resource_blocks: int | None = None) -> Numerology:
    """LTE with the normal prefix. The longer prefix of every seventh symbol is spread over all."""
    row = lte_bandwidths()[bandwidth_mhz]
    blocks = resource_blocks or int(row["n_rb"])
    return Numerology(
        subcarriers=SUBCARRIERS_PER_BLOCK * blocks,
        spacing_hz=15e3,
        symbol_s=1e-3 / SYMBOLS_PER_SLOT,
        cyclic_prefix_s=int(row["cp_other_samples"]) / (float(row["sampling_rate_mhz"]) * 1e6),
        blocks_per_group=int(row["rbg_size_rb"]),
        blocks_per_subband=size_on(blocks, _LTE_SUBBANDS),
    )


@cache
def nr_bandwidths(spacing_khz: int) -> dict[float, int]:
    """Resource blocks by bandwidth in MHz."""
    rows = read_records("nr_resource_blocks", np.int64)
    return {float(mhz): blocks for khz, mhz, blocks in rows.tolist() if khz == spacing_khz}


def nr(spacing_khz: int, blocks: int) -> Numerology:
    """NR, with the smaller of each pair of sizes for groups and subbands (TS 38.214)."""
    return Numerology(
        subcarriers=SUBCARRIERS_PER_BLOCK * blocks,
        spacing_hz=1e3 * spacing_khz,
        symbol_s=15e-3 / spacing_khz / SYMBOLS_PER_SLOT,
        cyclic_prefix_s=144 / 2048 / (1e3 * spacing_khz),
        blocks_per_group=size_on(blocks, _NR_GROUPS),
        blocks_per_subband=size_on(blocks, _NR_SUBBANDS),
    )


def doppler_hz(speed_kph: float, frequency_ghz: float) -> float:
    """The largest Doppler shift."""
    return speed_kph / 3.6 * frequency_ghz * 1e9 / SPEED_OF_LIGHT_M_PER_S
