"""The keys of [cell]."""

from typing import Annotated

from lte_sim.propagation.path_loss import MODELS, Model
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import choice, number, whole
from lte_sim.standards.layout import ANTENNAS, Antenna, Layout, site_positions


class Cell(Table):
    path_loss: Annotated[str, choice(MODELS)] = "UMa"
    line_of_sight: Annotated[str, choice(["random", "always", "never"])] = "random"
    shadowing_db: Annotated[float | None, number(0, 20, "dB")] = None
    penetration_loss_db: Annotated[float, number(0, 60, "dB")] = 0.0
    power_dbm: Annotated[float, number(-10, 70, "dBm")] = 46.0
    noise_figure_db: Annotated[float, number(0, 30, "dB")] = 9.0
    antenna: Annotated[str | None, choice(ANTENNAS)] = None
    antenna_gain_dbi: Annotated[float | None, number(-10, 40, "dBi")] = None
    downtilt_deg: Annotated[float | None, number(-30, 60, "degrees")] = None
    mast_height_m: Annotated[float | None, number(1.5, 200, "m")] = None
    sites: Annotated[int, whole(1, 19)] = 1
    site_distance_m: Annotated[float, number(20, 2e6, "m")] = 500.0
    load: Annotated[float, number(0, 1)] = 1.0

    @property
    def layout(self) -> Layout:
        return Layout(site_positions(self.sites, self.site_distance_m), self.site_distance_m)

    @property
    def sectors(self) -> int:
        """Of all sites together."""
        return self.sites * self.pattern.sectors

    @property
    def propagation(self) -> Model:
        model = MODELS[self.path_loss]
        return model._replace(mast_height_m=self.mast_height_m or model.mast_height_m)

    @property
    def pattern(self) -> Antenna:
        antenna = ANTENNAS[self.antenna or ("sector" if self.sites > 1 else "omni")]
        if self.antenna_gain_dbi is not None:
            antenna = antenna._replace(gain_dbi=self.antenna_gain_dbi)
        if self.downtilt_deg is not None:
            antenna = antenna._replace(downtilt_deg=self.downtilt_deg)
        return antenna


class Handover(Table):
    offset_db: Annotated[float, number(-15, 15, "dB")] = 2.0
    time_to_trigger_ms: Annotated[float, number(0, 5120, "ms")] = 160.0
    filter_k: Annotated[int, whole(0, 19)] = 1
