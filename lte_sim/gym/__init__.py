"""Train a weight rule in a Gymnasium environment, and then name it as a policy in a study."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lte_sim.gym.agent import FEATURES, Agent

if TYPE_CHECKING:
    from lte_sim.gym.environment import SchedulerEnv

__all__ = ["FEATURES", "Agent", "SchedulerEnv"]

# Only the environment needs Gymnasium, so a trained `Agent` runs without it.
with suppress(ImportError):
    import gymnasium

    gymnasium.register("lte_sim/Scheduler-v0", "lte_sim.gym.environment:SchedulerEnv")


def __getattr__(name: str) -> Any:
    if name != "SchedulerEnv":
        raise AttributeError(f"module 'lte_sim.gym' has no attribute {name!r}")
    try:
        from lte_sim.gym.environment import SchedulerEnv
    except ModuleNotFoundError as error:
        if error.name != "gymnasium":
            raise
        raise ImportError(
            "SchedulerEnv needs Gymnasium: install lte-sim with its [gym] extra"
        ) from None
    return SchedulerEnv
