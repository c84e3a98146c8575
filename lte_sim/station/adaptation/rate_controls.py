"""The rate controls, by their names in a scenario."""

from collections.abc import Callable
from typing import NamedTuple

from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.block import Rule
from lte_sim.station.adaptation.rules.fixed import Fixed
from lte_sim.station.adaptation.rules.goodput import ByGoodput
from lte_sim.station.adaptation.rules.threshold import ByThreshold
from lte_sim.support.plugins import is_own


class RateControl(NamedTuple):
    make: Callable[[Options], Rule]
    description: str  # For the report. It may show the policy's keys, as {p.mcs}.
    reads: tuple[str, ...] = ()  # The policy's keys that it uses, beside `rate_control`.
    uses_error: bool = False  # Whether allocators see the forecast's error, or its mean alone.
    uses_olla: bool = False  # Whether ACKs move the outer loop, and so a block's `gain`.
    weighs_risk: bool = False  # Whether a short queue's grant is made larger for its risk.
    keeps_mcs: bool = False  # Whether the MCS stands even if a lower one holds the whole queue.
    per_symbol: bool = False  # Whether `per_symbol.py` has it for the discrete link too.


RATE_CONTROLS = {
    "expected": RateControl(
        ByGoodput.of,
        "picks the rate with the best expected goodput",
        reads=("max_error_rate",),
        uses_error=True,
        weighs_risk=True,
        per_symbol=True,
    ),
    "olla": RateControl(
        lambda options: ByThreshold.of(options, falls_back=True),
        "adjusts its rates towards {percent:g} % errors (OLLA)",
        reads=("target_error_rate",),
        uses_olla=True,
        per_symbol=True,
    ),
    "none": RateControl(
        ByThreshold.of, "picks rates as if its estimate were exact", per_symbol=True
    ),
    "fixed": RateControl(
        Fixed.of, "sends at MCS {p.mcs}", reads=("mcs",), uses_error=True, keeps_mcs=True
    ),
}
# A user's own picks each MCS itself, so this rule only advises the rank.
_OWN = RateControl(ByGoodput.of, "", uses_error=True)


def control_of(name: object) -> RateControl:
    return _OWN if is_own(name) else RATE_CONTROLS[str(name)]
