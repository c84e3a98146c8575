"""Each transport format: its size, its code blocks, its true code rate and its error curve."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from lte_sim.arrays import Floats, Records, record_type
from lte_sim.coding.information import modulations
from lte_sim.compiled import kernel
from lte_sim.standards import read_records, read_table

MCS_COUNT, TARGET_BLER = 29, 0.1
_CRC_BITS, _LARGEST_CODE_BLOCK = 24, 6144
_HIGHEST_CODE_RATE = 0.932  # Above it a handset may skip a first transmission (TS 36.213, 7.1.7).
FORMAT = record_type(
    bits=float,
    modulation=int,  # A row of `modulations`.
    code_blocks=int,
    code_block_bits=float,
    code_rate=float,
    midpoint=float,  # With `spread`, as `error_curve` gives them.
    spread=float,
    # Equivocations: below `safe` no code block fails, and above `hopeless` all do.
    safe=float,
    hopeless=float,
    threshold=float,  # The whole block meets the target BLER on a flat channel.
)


class Code(NamedTuple):
    formats: Records  # (resource blocks 0 to 110, MCS)
    modulations: Records
    curves: Records


@kernel(allocates=False)
def error_curve(code_rate: float, code_block_bits: float, curves: Records) -> tuple[float, float]:
    """A code block fails with chance Q((ln(I / (1 - I)) - midpoint) / spread), at information I.

    The midpoint is infinite beyond the highest code rate that was ever seen to decode.
    """
    if code_rate > curves[-1].code_rate:
        return math.inf, 1.0
    i = 1
    while curves[i].code_rate < code_rate:
        i += 1
    low, high, root = curves[i - 1], curves[i], math.sqrt(code_block_bits)
    part = max((code_rate - low.code_rate) / (high.code_rate - low.code_rate), 0.0)
    margin = low.margin + part * (high.margin - low.margin) + low.short_block_margin / root
    spread = low.spread + part * (high.spread - low.spread)
    return math.log(code_rate / (1.0 - code_rate)) + margin, spread / root


@kernel(allocates=False)
def _fill_curves(formats: Records, curves: Records) -> None:
    for one in formats:
        one.midpoint, one.spread = error_curve(one.code_rate, one.code_block_bits, curves)


def block_sizes() -> Floats:
    """In bits, as (resource blocks 1 to 110, MCS)."""
    sizes = np.array([list(row.values())[1:] for row in read_table("tbs_table")], dtype=float)
    sizes[6, 0] = 88  # The standard's 328 bits exceed what one QPSK block holds; ns-3 uses 88.
    return sizes[[int(row["i_tbs"]) for row in read_table("mcs_table")]].T


def make_formats(bits: Floats, order: Floats, elements: Floats) -> Records:
    """For blocks of so many bits, at a modulation order, on so many elements. These broadcast."""
    bits, order, elements = np.broadcast_arrays(bits, order, elements)
    whole, formats = bits + _CRC_BITS, np.zeros(bits.shape, FORMAT)
    count = np.where(
        whole > _LARGEST_CODE_BLOCK, np.ceil(whole / (_LARGEST_CODE_BLOCK - _CRC_BITS)), 1
    )
    whole += _CRC_BITS * count * (count > 1)
    formats["bits"], formats["modulation"] = bits, order // 2 - 1
    formats["code_blocks"], formats["code_block_bits"] = count, whole / count
    formats["code_rate"] = whole / (elements * order)
    _fill_curves(formats.ravel(), read_records("bler_curves"))
    formats["midpoint"][formats["code_rate"] > _HIGHEST_CODE_RATE] = np.inf
    target = ndtri((1 - TARGET_BLER) ** (1 / count))
    for name, deviations in (("safe", 5), ("hopeless", -5), ("threshold", target)):
        formats[name] = expit(-formats["midpoint"] - deviations * formats["spread"])
    return formats


@cache
def turbo_code(elements_per_block: int) -> Code:
    """For so many data elements in a resource block."""
    bits, order = block_sizes(), read_records("mcs_table")["modulation_order"]
    formats = make_formats(bits, order, np.arange(1.0, len(bits) + 1)[:, None] * elements_per_block)
    from_zero = np.insert(formats, 0, 0, axis=0)
    return Code(from_zero, modulations(), read_records("bler_curves"))


def cqi_formats(elements: Floats) -> Records:
    """The reference blocks of CQI 1 to 15 on each number of data elements, as (sizes, CQIs)."""
    rows = read_table("cqi_table")
    order, rate = (
        np.array([float(row[key]) for row in rows])
        for key in ("modulation_order", "code_rate_x1024")
    )
    coded = elements[:, None] * order * rate / 1024
    checks = np.where(coded > _LARGEST_CODE_BLOCK, 1 + np.ceil(coded / _LARGEST_CODE_BLOCK), 1)
    return make_formats(coded - _CRC_BITS * checks, order, elements[:, None])
