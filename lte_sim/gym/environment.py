"""The simulation's own loop, paused before the base station sets its weights."""

import math
import warnings
from typing import Any

import gymnasium
import numpy as np

from lte_sim.gym.agent import HIGHEST, as_weights, observe
from lte_sim.results.writer import Writer
from lte_sim.scenario.memory import memory_need
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.run import Run
from lte_sim.simulation.wiring.system import RunSpec
from lte_sim.station.schedulers.offers import whole_band
from lte_sim.station.schedulers.own.view import make_view
from lte_sim.study.room import shortage
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError, SimulationWarning

_LEAST_MBPS = 1e-3  # So that a user who gets nothing has a finite utility.
_STUDY_SEEDS = 2**63  # A scenario's `seed` is below this.


class SchedulerEnv(gymnasium.Env):
    """An episode is one run of a scenario, in which you set the weights every `step_ms`.

    The rest of the scheduler is the scenario's `policy`, by default its first. `reward` is
    "throughput" or "log-utility". `reset(seed=s)` gives replication 0 of a study with that seed,
    and each later `reset()` the next replication. A first reset without a seed draws one that no
    study can have. Nothing is rendered.
    """

    def __init__(
        self,
        scenario: Any,
        step_ms: float = 1,
        reward: str = "throughput",
        policy: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        checked = Scenario(scenario)
        self._settings, timing = checked.base, Timing.of(checked.base)
        policies = {own.name: own for own in checked.base.policies}
        decision_ms = 1000 * timing.step * timing.symbol_s
        if checked.sweep or checked.base.cell.is_network:
            raise InputError("SchedulerEnv needs one scheduled cell, and no sweep")
        self._inputs = checked.base_inputs()
        if reward not in ("throughput", "log-utility"):
            raise InputError(f'reward must be "throughput" or "log-utility", not {reward!r}')
        if policy is not None and policy not in policies:
            raise InputError(
                f"there is no policy {policy!r}; the scenario has {', '.join(policies)}"
            )
        step = float(step_ms) if isinstance(step_ms, int | float | np.number) else math.nan
        if not decision_ms * (1 - 1e-9) <= step < math.inf:
            raise InputError(
                f"step_ms must be at least one decision, {decision_ms:.4g}, not {step_ms!r}"
            )
        chosen = policies[policy] if policy else checked.base.policies[0]
        if not checked.base.uses_weights(chosen):
            raise InputError(f"{chosen.allocator} ignores weights; choose another policy")
        if lack := shortage(memory_need(checked.base, chosen, checked.inputs)):
            raise InputError(lack)
        for warning in checked.warnings:
            warnings.warn(warning, SimulationWarning, stacklevel=2)
        if render_mode is not None:
            text = f"render_mode={render_mode!r} has no effect; SchedulerEnv renders nothing"
            warnings.warn(text, SimulationWarning, stacklevel=2)
        self._policy = chosen.model_copy(update={"weights": "fixed"})
        self._users = len(checked.base.members)
        self._timing, self._decisions, self._reward = timing, step / decision_ms, reward
        self._replication, self._steps = -1, 0
        self._run: Run | None = None
        highest = np.tile(np.array(HIGHEST, np.float32), (self._users, 1))
        self.observation_space = gymnasium.spaces.Box(0 * highest, highest)
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (self._users,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self.close()
        if seed is None and self._replication < 0:
            seed = _STUDY_SEEDS + int(self.np_random.integers(_STUDY_SEEDS))
        if seed is not None:
            self._settings, self._replication = self._settings.model_copy(update={"seed": seed}), -1
        self._replication, self._steps = self._replication + 1, 0
        spec = RunSpec(self._settings, self._inputs, self._policy, self._replication, frozenset())
        self._run = run = Run(spec, Writer())
        run.pause_at(0)
        return self._observe(run), {"time_s": 0.0, "delivered_bits": np.zeros(self._users)}

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        run, timing = self._run, self._timing
        if run is None or run.symbol >= timing.duration:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        users = run.system.users
        users.set_fixed_weights(slice(None), as_weights(action, self._users))
        self._steps += 1
        start, end = run.symbol, timing.step * math.ceil(self._steps * self._decisions - 1e-6)
        bits, end = -run.system.radio.total_bits, min(end, timing.duration)
        run.pause_at(end)
        bits += run.system.radio.total_bits
        if self._reward == "throughput":
            reward = bits.sum() / ((end - start) * timing.symbol_s * 1e6)
        else:
            average_bps = users.throughput.average_bps[users.present]
            reward = np.log(average_bps / 1e6 + _LEAST_MBPS).sum()
        info = {"time_s": end * timing.symbol_s, "delivered_bits": bits}
        return self._observe(run), float(reward), False, end == timing.duration, info

    def close(self) -> None:
        if self._run:
            self._run.close()
        self._run = None

    def _observe(self, run: Run) -> Floats:
        (cell,) = run.system.station.observe(run.symbol)
        band, waiting = (
            whole_band(cell, cell.users.fixed_weights),
            cell.multiplexer.buffers.bits > 0,
        )
        return observe(make_view(cell, band, np.flatnonzero(waiting)), self._users)
