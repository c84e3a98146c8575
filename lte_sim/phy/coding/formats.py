"""Each transport format: its size, its code blocks, its true code rate and its error curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from lte_sim.support.arrays import Floats, Records, record_type
from lte_sim.support.compiled import kernel

MCS_COUNT, TARGET_BLER = 29, 0.1
FORMAT = record_type(
    bits=float,
    modulation=int,  # A row of `modulations`.
    code_blocks=int,
    code_block_bits=float,
    code_rate=float,
    mother_rate=float,  # Of all the coded bits that HARQ can send.
    midpoint=float,  # The log-odds of information at which half of the code blocks fail.
    spread=float,  # The standard deviation of the error curve, in those log-odds.
    # Equivocations: below `safe` no code block fails, and above `hopeless` all do.
    safe=float,
    hopeless=float,
    even=float,  # The whole block fails half of the time on a flat channel.
    threshold=float,  # The whole block meets the target BLER on a flat channel.
)


class Code(NamedTuple):
    modulations: Records
    curves: Records
    starts: tuple[float, ...]  # In the circular buffer, of redundancy versions 0, 2, 3 and 1.
    highest_rate: float  # Above it a handset may skip a first transmission.
    target_bler: float = TARGET_BLER  # Of a CQI, and of each format's `threshold`.
    formats: Records = np.zeros((0, 0), FORMAT)  # (resource blocks times layers from 0, MCS)


class Blocks(NamedTuple):
    """Transport blocks, and how they are cut into code blocks."""

    bits: Floats
    order: Floats  # Of the modulation.
    code_blocks: Floats
    bits_with_checks: Floats
    mother_rate: Floats | float


class Coding(NamedTuple):
    """A standard's channel code, with its tables of MCSs and CQIs."""

    code: Callable[[int], Code]  # For so many data elements in a resource block.
    # The reference blocks of CQI 1 to 15 on each number of resource blocks, as (sizes, CQIs).
    cqi_formats: Callable[[Floats], Records]
    cqi_rates: tuple[float, ...]  # In bits per element.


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
    low = curves[i - 1]
    high = curves[i]
    root = math.sqrt(code_block_bits)
    part = max((code_rate - low.code_rate) / (high.code_rate - low.code_rate), 0.0)
    margin = low.margin + part * (high.margin - low.margin) + low.short_block_margin / root
    spread = low.spread + part * (high.spread - low.spread)
    return math.log(code_rate / (1.0 - code_rate)) + margin, spread / root


@kernel(allocates=False)
def _fill_curves(formats: Records, curves: Records) -> None:
    for one in formats:
        one.midpoint, one.spread = error_curve(one.code_rate, one.code_block_bits, curves)


def make_formats(code: Code, blocks: Blocks, elements: Floats) -> Records:
    """For these blocks on so many elements. All the arrays broadcast."""
    formats = np.zeros(np.broadcast(*blocks, elements).shape, FORMAT)
    formats["bits"], formats["modulation"] = blocks.bits, blocks.order // 2 - 1
    formats["code_blocks"], formats["mother_rate"] = blocks.code_blocks, blocks.mother_rate
    formats["code_block_bits"] = blocks.bits_with_checks / blocks.code_blocks
    formats["code_rate"] = blocks.bits_with_checks / (elements * blocks.order)
    _fill_curves(formats.ravel(), code.curves)
    formats["midpoint"] += code.modulations["margin"][formats["modulation"]]
    formats["midpoint"][formats["code_rate"] > code.highest_rate] = np.inf
    at_target = ndtri((1 - code.target_bler) ** (1 / blocks.code_blocks))
    at_half = ndtri(0.5 ** (1 / blocks.code_blocks))
    for name, deviations in (
        ("safe", 5),
        ("hopeless", -5),
        ("even", at_half),
        ("threshold", at_target),
    ):
        formats[name] = expit(-formats["midpoint"] - deviations * formats["spread"])
    return formats


def with_formats(code: Code, blocks: Blocks, elements_per_block: int) -> Code:
    """The `blocks` are (resource blocks from 1, MCS)."""
    elements = np.arange(1.0, len(blocks.bits) + 1)[:, None] * elements_per_block
    return code._replace(formats=np.insert(make_formats(code, blocks, elements), 0, 0, axis=0))
