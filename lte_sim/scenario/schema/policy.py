"""The keys of [[policies]]."""

from typing import Annotated, Any

from lte_sim.allocation.capacity.power_table import METHODS
from lte_sim.phy.coding.formats import MCS_COUNT
from lte_sim.phy.messages.cqi import FEEDBACKS
from lte_sim.phy.mimo.transmission import MODES, PMI_KINDS
from lte_sim.scenario.schema.cell import Handover
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import (
    choice,
    choice_or_plugin,
    keys_or_plugin,
    keywords,
    number,
    text,
    whole,
)
from lte_sim.station.adaptation.rate_controls import RATE_CONTROLS, RateControl, control_of
from lte_sim.station.csi.models import PREDICTORS, CsiModel
from lte_sim.station.schedulers.registry import SCHEDULERS, SchedulerModel, scheduler_of
from lte_sim.station.schedulers.weights import WEIGHT_RULES, WeightModel, weight_rule_of
from lte_sim.support.plugins import is_own


class Policy(Table):
    name: Annotated[str, text()]
    allocator: Annotated[Any, choice_or_plugin(SCHEDULERS)] = "dual"
    weights: Annotated[Any, choice_or_plugin(WEIGHT_RULES)] = "proportional-fair"
    csi: Annotated[Any, choice_or_plugin(PREDICTORS)] = "predicted"
    feedback: Annotated[str, choice(FEEDBACKS)] = "channel"
    transmission: Annotated[str, choice(MODES)] = "diversity"
    rank: Annotated[int | None, whole(1, 2)] = None
    pmi: Annotated[str, choice(PMI_KINDS)] = "wideband"
    predictor_order: Annotated[int | None, whole(1, 64)] = None
    assumed_speed_kph: Annotated[float | None, number(0, 1500, "km/h")] = None
    rate_control: Annotated[Any, choice_or_plugin(RATE_CONTROLS)] = "expected"
    handover: Annotated[Any, keys_or_plugin(Handover)] = None
    window_ms: Annotated[float, number(1, 1e6, "ms")] = 100.0
    method: Annotated[str, choice(METHODS)] = "table"
    alpha: Annotated[float, number(0, 20)] = 2.0
    mcs: Annotated[int | None, whole(0, MCS_COUNT - 1)] = None
    target_error_rate: Annotated[float, number(1e-5, 0.99)] = 0.1
    olla_step_db: Annotated[float, number(0.001, 10, "dB")] = 0.5
    max_error_rate: Annotated[float | None, number(1e-5, 0.9)] = None
    parameters: Annotated[dict[str, Any] | None, keywords()] = None

    @property
    def csi_model(self) -> CsiModel:
        """A user's own predictor gets its reports as the paper's does."""
        return PREDICTORS["predicted" if is_own(self.csi) else self.csi]

    @property
    def scheduler(self) -> SchedulerModel:
        return scheduler_of(self.allocator)

    @property
    def weight_rule(self) -> WeightModel:
        return weight_rule_of(self.weights)

    @property
    def control(self) -> RateControl:
        return control_of(self.rate_control)

    @property
    def has_own_code(self) -> bool:
        parts = self.allocator, self.weights, self.csi, self.rate_control
        return any(map(is_own, parts)) or self.handover_rule is not None

    @property
    def own_handover_keys(self) -> dict[str, float]:
        return self.handover if isinstance(self.handover, dict) else {}

    @property
    def handover_rule(self) -> Any:
        """A user's own, or None for A3."""
        return None if self.own_handover_keys else self.handover
