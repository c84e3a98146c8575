"""An LTE downlink cell whose channel reports are stale on arrival, simulated symbol by symbol.

The names below, `lte_sim.plots`, `lte_sim.gym` and the command line are the public interface.
Everything else may change. Names load on first use, so that `lte-sim --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lte_sim.support.errors import InputError, RunError, SimulationWarning
from lte_sim.support.version import __version__

if TYPE_CHECKING:
    from lte_sim import gym
    from lte_sim.allocation.api import (
        Allocation,
        DiscreteAllocation,
        allocate,
        allocate_discrete,
        expected_capacity,
        optimal_power,
    )
    from lte_sim.phy.coding.api import block_error_rate
    from lte_sim.report import plots
    from lte_sim.report.page import write_report
    from lte_sim.results.reader import Results, load
    from lte_sim.scenario.scenario import Scenario
    from lte_sim.simulation.snapshots import draw_channels
    from lte_sim.simulation.training import training_data
    from lte_sim.station.csi.own_predictor import Reports
    from lte_sim.station.handover.rules import Measurements
    from lte_sim.station.schedulers.own.view import Decision, View
    from lte_sim.study.max_load import max_load
    from lte_sim.study.runner import run

__all__ = [
    "Allocation",
    "Decision",
    "DiscreteAllocation",
    "InputError",
    "Measurements",
    "Reports",
    "Results",
    "RunError",
    "Scenario",
    "SimulationWarning",
    "View",
    "__version__",
    "allocate",
    "allocate_discrete",
    "block_error_rate",
    "draw_channels",
    "expected_capacity",
    "gym",
    "load",
    "max_load",
    "optimal_power",
    "plots",
    "run",
    "training_data",
    "write_report",
]

_HOMES = {
    "Decision": "station.schedulers.own.view",
    "Measurements": "station.handover.rules",
    "Reports": "station.csi.own_predictor",
    "Results": "results.reader",
    "Scenario": "scenario.scenario",
    "View": "station.schedulers.own.view",
    "block_error_rate": "phy.coding.api",
    "draw_channels": "simulation.snapshots",
    "load": "results.reader",
    "max_load": "study.max_load",
    "run": "study.runner",
    "training_data": "simulation.training",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name == "gym":
        return import_module("lte_sim.gym")
    if name == "plots":
        return import_module("lte_sim.report.plots")
    if name in __all__:
        return getattr(import_module(f"lte_sim.{_HOMES.get(name, 'allocation.api')}"), name)
    raise AttributeError(f"module 'lte_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
