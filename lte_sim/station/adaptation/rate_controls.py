"""The rate controls, by their names in a scenario."""

from collections.abc import Callable
from typing import NamedTuple

from lte_sim.phy.coding.forecast_risk import sets_for
from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.block import Rule
from lte_sim.station.adaptation.olla import OuterLoop
from lte_sim.station.adaptation.robust_olla import RobustLoop
from lte_sim.station.adaptation.rules.fixed import Fixed
from lte_sim.station.adaptation.rules.goodput import ByGoodput
from lte_sim.station.adaptation.rules.threshold import ByThreshold
from lte_sim.support.plugins import is_own


class RateControl(NamedTuple):
    make: Callable[[Options], Rule]
    description: str  # For the report. It may show the policy's keys, as {p.mcs}.
    reads: tuple[str, ...] = ()  # The policy's keys that it uses, beside `rate_control`.
    uses_error: bool = False  # Whether allocators see the forecast's error, or its mean alone.
    outer_loop: type[OuterLoop] | None = None  # If ACKs are to move a block's `gain`.
    follows_report: bool = False  # Whether, with CQI feedback, the rank is always the reported one.
    weighs_risk: bool = False  # Whether a short queue's grant is made larger for its risk.
    keeps_mcs: bool = False  # Whether the MCS stands even if a lower one holds the whole queue.
    per_symbol: bool = False  # Whether `per_symbol.py` has it for the discrete link too.

    @property
    def uses_olla(self) -> bool:
        return self.outer_loop is not None

    def sets_of_draws(self, options: Options) -> int:
        """Enough to judge the smallest risk that its choice turns on."""
        cap = options.max_error_rate if "max_error_rate" in self.reads else None
        return sets_for(cap) if cap else 1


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
        reads=("target_error_rate", "olla_step_db"),
        outer_loop=OuterLoop,
        follows_report=True,
        per_symbol=True,
    ),
    "robust-olla": RateControl(
        lambda options: ByThreshold.of(options, falls_back=True),
        "adjusts its rates towards {percent:g} % errors, and shuts no user out (robust OLLA)",
        reads=("target_error_rate", "olla_step_db"),
        outer_loop=RobustLoop,
        follows_report=True,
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
_OWN = RateControl(ByGoodput.of, "", uses_error=True, follows_report=True)


def control_of(name: object) -> RateControl:
    return _OWN if is_own(name) else RATE_CONTROLS[str(name)]
