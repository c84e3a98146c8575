"""The keys of [cell] and [handover]."""

import itertools
import math
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator

from lte_sim.clock import UPDATE_S
from lte_sim.handover.measurements import A3Rules
from lte_sim.propagation.path_loss import MODELS, Model
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import Check, choice, flag, number, point, refuse, whole
from lte_sim.standards.layout import ANTENNAS, Antenna, Layout, site_positions

_MOST_MASTS = 100


def _masts(value: Any) -> tuple[tuple[float, float], ...] | None:
    if value is None:
        return None
    listed = isinstance(value, list | tuple) and len(value) <= _MOST_MASTS
    nested = listed and all(isinstance(item, list | tuple) for item in value)
    masts = tuple(map(cast(Check, point().func), value)) if nested else ()
    if not masts or any(math.dist(a, b) < 1 for a, b in itertools.combinations(masts, 2)):
        refuse(value, f"[[x, y], ...]: 1 to {_MOST_MASTS} masts, at least 1 m apart")
    return masts


def _measurement_period(value: Any) -> float:
    step_ms = 1000 * UPDATE_S
    period_ms = cast(Check, number(step_ms, 2000, "ms").func)(value)
    if period_ms is None or period_ms % step_ms:
        refuse(value, f"a multiple of {step_ms:g} ms, the time between a handset's samples")
    return period_ms


class Cell(Table):
    path_loss: Annotated[str, choice(MODELS)] = "UMa"
    line_of_sight: Annotated[str, choice(["random", "always", "never"])] = "random"
    shadowing_db: Annotated[float | None, number(0, 20, "dB")] = None
    penetration_loss_db: Annotated[float, number(0, 60, "dB")] = 0.0
    penetration_spread_db: Annotated[float, number(0, 20, "dB")] = 0.0
    power_dbm: Annotated[float, number(-10, 70, "dBm")] = 46.0
    noise_figure_db: Annotated[float, number(0, 30, "dB")] = 9.0
    antenna: Annotated[str | None, choice(ANTENNAS)] = None
    antenna_gain_dbi: Annotated[float | None, number(-10, 40, "dBi")] = None
    downtilt_deg: Annotated[float | None, number(-30, 60, "degrees")] = None
    mast_height_m: Annotated[float | None, number(1.5, 200, "m")] = None
    sites: Annotated[int, whole(1, 19)] = 1
    site_distance_m: Annotated[float, number(20, 2e6, "m")] = 500.0
    sites_m: Annotated[tuple[tuple[float, float], ...] | None, BeforeValidator(_masts)] = None
    wrap_around: Annotated[bool, flag()] = False
    load: Annotated[float, number(0, 1)] = 1.0
    scheduled: Annotated[str, choice(["one", "all"])] = "one"
    faded_interferers: Annotated[int, whole(0, 8)] = 3

    @property
    def is_network(self) -> bool:
        return self.scheduled == "all"

    @property
    def site_count(self) -> int:
        return len(self.sites_m) if self.sites_m else self.sites

    @property
    def layout(self) -> Layout:
        if self.sites_m:
            masts = np.array([complex(*mast) for mast in self.sites_m])
            return Layout.of_masts(masts, self.site_distance_m)
        grid = site_positions(self.sites, self.site_distance_m)
        return Layout(grid, self.site_distance_m, wrapped=self.wrap_around)

    @property
    def sectors(self) -> int:
        """Of all sites together."""
        return self.site_count * self.pattern.sectors

    @property
    def propagation(self) -> Model:
        model = MODELS[self.path_loss]
        return model._replace(mast_height_m=self.mast_height_m or model.mast_height_m)

    @property
    def pattern(self) -> Antenna:
        antenna = ANTENNAS[self.antenna or ("sector" if self.site_count > 1 else "omni")]
        if self.antenna_gain_dbi is not None:
            antenna = antenna._replace(gain_dbi=self.antenna_gain_dbi)
        if self.downtilt_deg is not None:
            antenna = antenna._replace(downtilt_deg=self.downtilt_deg)
        return antenna


class Handover(Table):
    offset_db: Annotated[float, number(-15, 15, "dB")] = 2.0
    time_to_trigger_ms: Annotated[float, number(0, 5120, "ms")] = 160.0
    filter_k: Annotated[int, whole(0, 19)] = 1
    measurement_period_ms: Annotated[float, BeforeValidator(_measurement_period)] = 10.0

    @property
    def rules(self) -> A3Rules:
        trigger_s, period_s = self.time_to_trigger_ms / 1000, self.measurement_period_ms / 1000
        return A3Rules(self.offset_db, trigger_s, self.filter_k, period_s)
