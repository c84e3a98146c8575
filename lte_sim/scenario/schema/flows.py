"""The keys of a flow, which a group has itself or lists in [[users.flows]], and of [slices]."""

import math
from typing import Annotated, Any, NamedTuple, Self

from lte_sim.phy.standards.five_qi import DEFAULT_LEVEL, QosClass, qos_classes
from lte_sim.scenario.schema.columns import Columns, Filter, columns, row_filter
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import among, choice, flag, number, text, whole
from lte_sim.traffic.models import TRAFFIC_MODELS, Demand, TrafficModel
from lte_sim.traffic.rlc import RLC_MODES

MOST_FLOWS = 32  # On one user. It is NR's number of logical channels.
MOST_SLICES = 32


class Precedence(NamedTuple):
    """The flow with the lowest goes first into a block."""

    negated_priority: float
    level: int  # The priority level of its 5QI.
    deadline_s: float


class FlowKeys(Table):
    traffic: Annotated[str, choice(TRAFFIC_MODELS)] = "full-buffer"
    rate_kbps: Annotated[float | None, number(0.001, 1e6, "kbit/s")] = None
    packet_bytes: Annotated[int, whole(1, 10**6)] = 1500
    frame_rate_hz: Annotated[float, number(1, 1000, "Hz")] = 60.0
    files_per_s: Annotated[float, number(0.001, 10_000)] = 0.5
    file_bytes: Annotated[int, whole(1, 10**9)] = 500_000
    packet_file: Annotated[str | None, text()] = None
    packet_columns: Annotated[Columns | None, columns("packet")] = None
    packet_filter: Annotated[Filter | None, row_filter()] = None
    in_step: Annotated[bool, flag()] = False

    five_qi: Annotated[int | None, among(qos_classes())] = None
    deadline_ms: Annotated[float | None, number(1, 1e6, "ms")] = None
    reliability: Annotated[float, number(0, 1)] = 0.99
    priority: Annotated[float, number(0.001, 1000)] = 1.0
    min_rate_kbps: Annotated[float | None, number(0.001, 1e6, "kbit/s")] = None
    max_rate_kbps: Annotated[float | None, number(0.001, 1e7, "kbit/s")] = None
    slice: Annotated[str | None, text()] = None
    rlc: Annotated[str, choice(RLC_MODES)] = "none"
    reordering_ms: Annotated[float | None, number(0, 3000, "ms")] = None
    queue_bytes: Annotated[int, whole(1, 10**10)] = 10_000_000

    def with_defaults(self, defaults: dict[str, Any]) -> Self:
        """With these values for the keys that it was not given."""
        unset = {key: value for key, value in defaults.items() if key not in self.model_fields_set}
        return self.model_copy(update=unset) if unset else self

    def on_link(self, has_blocks: bool) -> Self:
        """With the defaults that follow other keys. A file is of no use with a piece missing."""
        defaults: dict[str, Any] = {}
        if self.traffic == "ftp" and has_blocks:
            defaults["rlc"] = "acknowledged"
        if self.qos and self.deadline_s:
            defaults["reliability"] = self.qos.reliability
        return self.with_defaults(defaults)

    @property
    def flow_name(self) -> str:
        return self.traffic

    @property
    def model(self) -> TrafficModel:
        return TRAFFIC_MODELS[self.traffic]

    @property
    def has_queue(self) -> bool:
        return self.traffic != "full-buffer"

    @property
    def demand(self) -> Demand:
        return self.model.demand(self)

    @property
    def qos(self) -> QosClass | None:
        return qos_classes()[self.five_qi] if self.five_qi else None

    @property
    def deadline_s(self) -> float | None:
        """Its own, or else its 5QI's, or else its traffic model's."""
        by_class = self.qos.radio_budget_ms if self.qos and self.model.has_delay_budget else None
        deadline_ms = self.deadline_ms or by_class or self.model.deadline_ms
        return deadline_ms / 1000 if deadline_ms else None

    @property
    def precedence(self) -> Precedence:
        level = self.qos.level if self.qos else DEFAULT_LEVEL
        return Precedence(-self.priority, level, self.deadline_s or math.inf)


class Flow(FlowKeys):
    name: Annotated[str | None, text()] = None

    @property
    def flow_name(self) -> str:
        return self.name or self.traffic


class Slice(Table):
    """Shares of each cell's resource blocks."""

    dedicated_share: Annotated[float, number(0, 1)] = 0.0
    min_share: Annotated[float, number(0, 1)] = 0.0
    max_share: Annotated[float, number(0, 1)] = 1.0

    @property
    def least_share(self) -> float:
        """The minimum includes what is dedicated."""
        return max(self.min_share, self.dedicated_share)
