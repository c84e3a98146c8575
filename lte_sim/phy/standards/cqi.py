"""CQI rates, and the SNR that each one needs."""

import math
from collections.abc import Sequence
from functools import cache

from lte_sim.phy.standards import read_table

_GAP_BIT_ERROR_RATE = 5e-5


@cache
def cqi_rates() -> tuple[float, ...]:
    """Bits per resource element for CQI 1 to 15."""
    return tuple(float(row["efficiency_bit_per_re"]) for row in read_table("cqi_table"))


def cqi_thresholds(mapping: str | Sequence[float] = "bler") -> tuple[float, ...]:
    """The lowest linear SNR for CQI 1 to 15.

    "bler" is where a code block of the largest size fails one time in ten. "snr-gap" is ns-3's
    rule: log2(1 + snr / gap) reaches the rate, rounded to two decimals. Anything else is a list of
    thresholds in dB.
    """
    if mapping == "snr-gap":
        gap = -math.log(5 * _GAP_BIT_ERROR_RATE) / 1.5
        return tuple(gap * (2 ** round(rate, 2) - 1) for rate in cqi_rates())
    if isinstance(mapping, str):
        mapping = [float(row["snr_at_bler10_db"]) for row in read_table("cqi_table")]
    return tuple(10 ** (threshold_db / 10) for threshold_db in mapping)
