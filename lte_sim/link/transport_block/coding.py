"""Transport blocks: their size, the effective SNR that they meet, and their chance of failure."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from lte_sim.arrays import Floats
from lte_sim.compiled import inline
from lte_sim.standards import read_table
from lte_sim.vectormath import decay, log

MCS_COUNT = 29
BITS, MIDPOINT_DB, SIGMA_DB, SEGMENTS, BETA, THRESHOLD_DB, FLOOR, CEILING = range(8)
_CRC_BITS, _LARGEST_CODE_BLOCK = 24, 6144
_DECIBELS = 10 / math.log(10)


@cache
def block_formats() -> Floats:
    """An array of (resource blocks 0 to 110, MCS, the fields named above).

    MCS 2 (q - 1) uses CQI q's curve and beta, and an odd MCS lies halfway between its neighbours.
    Curves are interpolated in the logarithm of the code block's size. THRESHOLD_DB is where the
    whole block fails one time in ten. Below the linear SNR FLOOR it always fails, and above CEILING
    never: they are five deviations from the midpoint.
    """
    sizes = np.array([list(row.values())[1:] for row in read_table("tbs_table")], dtype=float)
    sizes[6, 0] = 88  # The standard's 328 bits exceed what one QPSK block holds; ns-3 uses 88.
    bits = sizes[[int(row["i_tbs"]) for row in read_table("mcs_table")]].T
    whole = bits + _CRC_BITS
    segments = np.ceil(whole / (_LARGEST_CODE_BLOCK - _CRC_BITS))
    segments[whole <= _LARGEST_CODE_BLOCK] = 1
    log_size = np.log(whole / segments + _CRC_BITS * (segments > 1))
    betas = [float(row["beta_linear"]) for row in read_table("eesm_beta")]
    formats = np.zeros((len(bits) + 1, MCS_COUNT, 8))
    formats[1:, :, BITS], formats[1:, :, SEGMENTS] = bits, segments
    for mcs in range(MCS_COUNT):
        for cqi in (mcs // 2 + 1, (mcs + 1) // 2 + 1):
            fitted_bits, midpoint_db, sigma_db = _curves(cqi)
            for field, values in ((MIDPOINT_DB, midpoint_db), (SIGMA_DB, sigma_db)):
                formats[1:, mcs, field] += (
                    np.interp(log_size[:, mcs], np.log(fitted_bits), values) / 2
                )
            formats[:, mcs, BETA] += betas[cqi - 1] / 2
    margin = ndtri(0.9 ** (1 / segments))
    formats[1:, :, THRESHOLD_DB] = formats[1:, :, MIDPOINT_DB] + margin * formats[1:, :, SIGMA_DB]
    for field, deviations in ((FLOOR, -5), (CEILING, 5)):
        edge_db = formats[..., MIDPOINT_DB] + deviations * formats[..., SIGMA_DB]
        formats[..., field] = 10 ** (edge_db / 10)
    return formats


@cache
def _curves(cqi: int) -> Floats:
    """Rows of block size, midpoint and sigma. CQI 15's fit at 2000 bits is an outlier."""
    rows = [row for row in read_table("bler_fit") if int(row["cqi"]) == cqi]
    rows = [row for row in rows if (cqi, row["block_bits"]) != (15, "2000")]
    return np.array(
        [[float(row[key]) for row in rows] for key in ("block_bits", "sinr50_db", "sigma_db")]
    )


@inline
def decibels(ratio: float) -> float:
    return _DECIBELS * log(ratio + 1e-30)


@inline
def effective_snr(snr: Floats, beta: float) -> float:
    """EESM: -beta ln mean exp(-snr / beta), taken about the least SNR so that none underflows."""
    least = snr[0]
    for i in range(snr.size):
        least = snr[i] if snr[i] < least else least
    total = 0.0
    for i in range(snr.size):
        total += decay((snr[i] - least) / beta)
    return least - beta * log(total / snr.size)


@inline
def block_error(snr: float, block_format: Floats) -> float:
    """The chance that any of the block's code blocks fails at this effective SNR."""
    if not block_format[FLOOR] < snr < block_format[CEILING]:
        return 0.0 if snr >= block_format[CEILING] else 1.0
    distance = (decibels(snr) - block_format[MIDPOINT_DB]) / block_format[SIGMA_DB]
    each = 0.5 * math.erfc(distance / math.sqrt(2.0))
    return each if block_format[SEGMENTS] == 1.0 else 1.0 - (1.0 - each) ** block_format[SEGMENTS]
