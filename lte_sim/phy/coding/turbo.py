"""LTE's transport blocks and their turbo code (TS 36.212 and 36.213)."""

from functools import cache

import numpy as np

from lte_sim.phy.coding.formats import Blocks, Code, Coding, make_formats, with_formats
from lte_sim.phy.standards import read_records, read_table
from lte_sim.phy.standards.cqi import cqi_rates
from lte_sim.support.arrays import Floats, Records

_CRC_BITS, _LARGEST_CODE_BLOCK = 24, 6144
_REFERENCE_ELEMENTS = 120  # In a resource block, with three control symbols.


def _decoder() -> Code:
    return Code(
        modulations=read_records("modulations", np.float32),
        curves=read_records("bler_curves"),
        starts=(0.0, 0.5, 0.75, 0.25),
        highest_rate=0.932,
    )


def _segmented(bits: Floats, order: Floats) -> Blocks:
    whole = bits + _CRC_BITS
    count = np.where(
        whole > _LARGEST_CODE_BLOCK, np.ceil(whole / (_LARGEST_CODE_BLOCK - _CRC_BITS)), 1
    )
    return Blocks(bits, order, count, whole + _CRC_BITS * count * (count > 1), mother_rate=1 / 3)


def block_sizes() -> Floats:
    """In bits, as (resource blocks 1 to 110, MCS)."""
    sizes = np.array([list(row.values())[1:] for row in read_table("tbs_table")], dtype=float)
    sizes[6, 0] = 88  # The standard's 328 bits exceed what one QPSK block holds; ns-3 uses 88.
    return sizes[[int(row["i_tbs"]) for row in read_table("mcs_table")]].T


@cache
def turbo_code(elements_per_block: int) -> Code:
    blocks = _segmented(block_sizes(), read_records("mcs_table")["modulation_order"])
    return with_formats(_decoder(), blocks, elements_per_block)


def _cqi_formats(resource_blocks: Floats) -> Records:
    rows = read_table("cqi_table")
    elements = _REFERENCE_ELEMENTS * resource_blocks[:, None]
    order = np.array([float(row["modulation_order"]) for row in rows])
    rate = np.array([float(row["code_rate_x1024"]) for row in rows])
    coded = elements * order * rate / 1024
    checks = np.where(coded > _LARGEST_CODE_BLOCK, 1 + np.ceil(coded / _LARGEST_CODE_BLOCK), 1)
    return make_formats(_decoder(), _segmented(coded - _CRC_BITS * checks, order), elements)


TURBO = Coding(turbo_code, _cqi_formats, cqi_rates())
