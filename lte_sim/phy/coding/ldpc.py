"""NR's transport blocks and their LDPC code (TS 38.212 and 38.214)."""

import math
from functools import cache, partial

import numpy as np

from lte_sim.phy.coding.formats import TARGET_BLER, Blocks, Code, Coding, make_formats, with_formats
from lte_sim.phy.standards import read_records
from lte_sim.support.arrays import Floats, Records

MCS_TABLES = {"64qam": 1, "256qam": 2, "low-se": 3}  # The standard's numbers, for CQIs too.
MOST_BLOCKS = 275
_MOST_ELEMENTS = 156
_LARGEST_SMALL_BLOCK = 3824
_CRC_BITS = 24
_REFERENCE_ELEMENTS = 132  # In a resource block, with two control and two DMRS symbols.
_BUFFER_WIDTHS = 32, 66, 107, 135, 162, 217, 273  # In resource blocks.
_BUFFER_RATE, _HIGHEST_TARGET_RATE = 2 / 3, 948 / 1024


def _rows(kind: str, table: str) -> tuple[Floats, Floats]:
    """The modulation order and the target code rate of each MCS, or of each CQI."""
    rows = read_records(f"nr_{kind}_tables")
    own = rows[rows["table"] == MCS_TABLES[table]]
    return own["modulation_order"], own["code_rate_x1024"] / 1024


def _decoder(table: str) -> Code:
    modulations = read_records("ldpc_modulations", np.float32)
    used = modulations[modulations["order"] <= _rows("mcs", table)[0].max()]
    curves = read_records("ldpc_curves")
    starts = (0.0, 0.5, 0.85, 0.26)
    return Code(used, curves, starts, highest_rate=0.95, target_bler=_target(table))


def block_size(information: Floats, rate: Floats) -> Floats:
    """The size for so many information bits, at a target code rate (TS 38.214, 5.1.3.2)."""
    sizes = read_records("nr_small_blocks")["tbs"]
    step = 2 ** np.maximum(3, np.floor(np.log2(information)) - 6)
    small = sizes.take(sizes.searchsorted(information // step * step), mode="clip")
    step = 2 ** (np.floor(np.log2(np.maximum(information - _CRC_BITS, 1))) - 5)
    rounded = np.maximum(3840, step * np.floor((information - _CRC_BITS) / step + 0.5))
    whole = rounded + _CRC_BITS
    count = np.where(
        rate <= 0.25, np.ceil(whole / 3816), np.where(rounded > 8424, np.ceil(whole / 8424), 1)
    )
    large = 8 * count * np.ceil(whole / (8 * count)) - _CRC_BITS
    return np.where(information <= _LARGEST_SMALL_BLOCK, small, large)


def _segmented(elements: Floats, order: Floats, rate: Floats) -> Blocks:
    bits = block_size(elements * order * rate, rate)
    is_small = bits <= _LARGEST_SMALL_BLOCK
    on_graph_2 = (bits <= 292) | (rate <= 0.25) | (is_small & (rate <= 0.67))
    whole = bits + np.where(is_small, 16, _CRC_BITS)
    largest = np.where(on_graph_2, 3840, 8448)
    count = np.where(whole > largest, np.ceil(whole / (largest - _CRC_BITS)), 1)
    whole += _CRC_BITS * count * (count > 1)
    return Blocks(bits, order, count, whole, mother_rate=np.where(on_graph_2, 1 / 5, 1 / 3))


def soft_buffer_bits(table: str, resource_blocks: int, layers: int) -> float:
    """The coded bits that a handset keeps of one block, at the most (TS 38.212, 5.4.2.1).

    They are 1.5 times the largest block that it could be sent on a carrier of about this width.
    """
    width = next(most for most in _BUFFER_WIDTHS if resource_blocks <= most)
    order = _rows("mcs", table)[0].max()
    rate = np.array(_HIGHEST_TARGET_RATE)
    largest = block_size(width * _MOST_ELEMENTS * order * layers * rate, rate)
    return float(largest) / _BUFFER_RATE


def _target(table: str) -> float:
    """The BLER that a CQI of this table stands for, and at which an MCS is therefore chosen."""
    return 1e-5 if table == "low-se" else TARGET_BLER


@cache
def ldpc_code(table: str, elements_per_block: int, buffer_bits: float = math.inf) -> Code:
    """One block fills both layers, so its sizes go to twice the widest carrier."""
    counted = np.arange(1.0, 2 * MOST_BLOCKS + 1)[:, None] * min(elements_per_block, _MOST_ELEMENTS)
    order, rate = _rows("mcs", table)
    blocks = _segmented(counted, order, rate)
    # Blocks above the buffer's own rate are too large for this carrier, and are never sent.
    limited_rate = np.minimum(blocks.bits_with_checks / buffer_bits, _BUFFER_RATE + 0.01)
    blocks = blocks._replace(mother_rate=np.maximum(blocks.mother_rate, limited_rate))
    return with_formats(_decoder(table), blocks, elements_per_block)


@cache
def ldpc(table: str, buffer_bits: float) -> Coding:
    order, rate = _rows("cqi", table)

    def cqi_formats(resource_blocks: Floats) -> Records:
        elements = _REFERENCE_ELEMENTS * resource_blocks[:, None]
        return make_formats(_decoder(table), _segmented(elements, order, rate), elements)

    code = partial(ldpc_code, table, buffer_bits=buffer_bits)
    return Coding(code, cqi_formats, tuple((order * rate).tolist()))
