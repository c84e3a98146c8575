"""Train a weight rule in a Gymnasium environment, and then name it as a policy in a study."""

from typing import TYPE_CHECKING, Any

from lte_sim.gym.agent import FEATURES, Agent

if TYPE_CHECKING:
    from lte_sim.gym.environment import SchedulerEnv

__all__ = ["FEATURES", "Agent", "SchedulerEnv"]


def __getattr__(name: str) -> Any:
    """Only the environment needs Gymnasium, so a trained `Agent` runs without it."""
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
