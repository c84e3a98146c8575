"""The keys of [cell] and [handover]."""

import itertools
import math
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator

from lte_sim.phy.standards.layout import (
    ANTENNAS,
    Antenna,
    CellList,
    Layout,
    Sectors,
    site_positions,
)
from lte_sim.radio.propagation.path_loss import MODELS, PathLossModel
from lte_sim.scenario.schema.columns import Columns, Filter, columns, row_filter
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import Check, choice, flag, number, point, refuse, text, whole
from lte_sim.station.handover.measurements import A3Rules
from lte_sim.support.clock import UPDATE_S
from lte_sim.support.limits import MAX_MASTS


def _masts(value: Any) -> tuple[tuple[float, float], ...] | None:
    if value is None:
        return None
    listed = isinstance(value, list | tuple) and len(value) <= MAX_MASTS
    nested = listed and all(isinstance(item, list | tuple) for item in value)
    masts = tuple(map(cast(Check, point().func), value)) if nested else ()
    if not masts or any(math.dist(a, b) < 1 for a, b in itertools.combinations(masts, 2)):
        refuse(value, f"[[x, y], ...]: 1 to {MAX_MASTS} masts, at least 1 m apart")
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
    sites_file: Annotated[str | None, text()] = None
    sites_columns: Annotated[Columns | None, columns("sites")] = None
    sites_filter: Annotated[Filter | None, row_filter()] = None
    sites_within_m: Annotated[float | None, number(1, 500_000, "m")] = None
    wrap_around: Annotated[bool, flag()] = False
    load: Annotated[float, number(0, 1)] = 1.0
    scheduled: Annotated[str, choice(["one", "all"])] = "one"
    faded_interferers: Annotated[int, whole(0, 8)] = 3

    _cell_list: CellList | None = None

    def with_cell_list(self, cell_list: CellList) -> "Cell":
        """A copy that knows what its `sites_file` holds."""
        copy = self.model_copy()
        copy._cell_list = cell_list
        return copy

    @property
    def is_unread(self) -> bool:
        """Whether it names a `sites_file`, and does not yet know its masts."""
        return bool(self.sites_file) and self._cell_list is None

    @property
    def cell_list(self) -> CellList | None:
        if self.is_unread:
            raise RuntimeError(f"{self.sites_file} has not been read")
        return self._cell_list

    @property
    def is_network(self) -> bool:
        return self.scheduled == "all"

    @property
    def site_count(self) -> int:
        if self.cell_list:
            return self.cell_list.masts.size
        return len(self.sites_m) if self.sites_m else self.sites

    @property
    def layout(self) -> Layout:
        if self.cell_list:
            return Layout.of_masts(self.cell_list.masts, self.site_distance_m)
        if self.sites_m:
            masts = np.array([complex(*mast) for mast in self.sites_m])
            return Layout.of_masts(masts, self.site_distance_m)
        grid = site_positions(self.sites, self.site_distance_m)
        return Layout(grid, self.site_distance_m, wrapped=self.wrap_around)

    @property
    def sectors(self) -> int:
        """The number of sectors, over all sites."""
        return self.sector_plan.site.size

    @property
    def sector_plan(self) -> Sectors:
        """What a cell list leaves open comes from the keys.

        A mast with no stated bearings has the antenna's usual sectors, the first facing along x.
        """
        if self.cell_list:
            listed = self.cell_list.sectors
        else:
            listed = Sectors(np.arange(self.site_count), *np.full((4, self.site_count), np.nan))
        antenna = self.pattern
        if np.isnan(listed.azimuth_deg).all():
            facing_deg = np.arange(antenna.sectors) * 360 / antenna.sectors
            listed = Sectors._make(np.repeat(field, antenna.sectors) for field in listed)
            listed = listed._replace(azimuth_deg=np.tile(facing_deg, self.site_count))
        return listed._replace(
            height_m=np.nan_to_num(listed.height_m, nan=self.propagation.mast_height_m),
            power_dbm=np.nan_to_num(listed.power_dbm, nan=self.power_dbm),
            downtilt_deg=np.nan_to_num(listed.downtilt_deg, nan=antenna.downtilt_deg),
        )

    @property
    def propagation(self) -> PathLossModel:
        model = MODELS[self.path_loss]
        return model._replace(mast_height_m=self.mast_height_m or model.mast_height_m)

    @property
    def pattern(self) -> Antenna:
        antenna = ANTENNAS[self.antenna or self._usual_antenna]
        if self.antenna_gain_dbi is not None:
            antenna = antenna._replace(gain_dbi=self.antenna_gain_dbi)
        if self.downtilt_deg is not None:
            antenna = antenna._replace(downtilt_deg=self.downtilt_deg)
        return antenna

    @property
    def _usual_antenna(self) -> str:
        if not (listed := self.cell_list):
            return "sector" if self.site_count > 1 else "omni"
        if not listed.gives("azimuth_deg").any():
            return "omni"
        return "sector-3d" if listed.gives("downtilt_deg").any() else "sector"


class Handover(Table):
    offset_db: Annotated[float, number(-15, 15, "dB")] = 2.0
    time_to_trigger_ms: Annotated[float, number(0, 5120, "ms")] = 160.0
    filter_k: Annotated[int, whole(0, 19)] = 1
    measurement_period_ms: Annotated[float, BeforeValidator(_measurement_period)] = 10.0
    interruption_ms: Annotated[float, number(0, 2000, "ms")] = 40.0

    @property
    def rules(self) -> A3Rules:
        trigger_s = self.time_to_trigger_ms / 1000
        period_s = self.measurement_period_ms / 1000
        return A3Rules(
            self.offset_db, trigger_s, self.filter_k, period_s, self.interruption_ms / 1000
        )
