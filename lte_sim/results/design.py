"""What a study's scenario says about where its randomness lies, and about what changes in it."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.results.runs import Runs
from lte_sim.scenario.checks.problems import validate
from lte_sim.scenario.overrides import overridden
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.timing import Timing
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.errors import InputError
from lte_sim.support.plugins import PYTHON_OBJECT

_COHERENCE_CYCLES = 0.423  # Clarke's coherence time, times the Doppler (Rappaport's rule).
# A user who moves less than this stays in the same surroundings. It is the shortest correlation
# distance of shadow fading in TR 38.901.
_SAME_PLACE_M = 10.0
_EARLIER_USERS = {"rlc": "none", "drives": True}
_EARLIER_CARRIER = {"broadcast_signals": False}


class StudyDesign(NamedTuple):
    """The design of one point of a sweep. The arrays have a value for each user."""

    timing: Timing
    processing_s: float
    memory_s: Floats  # How long the slowest random part of its channel lasts.
    reliability: Floats  # Its first flow's. It serves folders without a `flows` table.
    changes_by_design: bool
    has_full_buffers: bool
    has_timed_files: bool  # Whether any file has a deadline.
    has_short_memory: bool  # Whether no fade and no burst of traffic outlasts a subwindow.

    @classmethod
    def of(cls, settings: Settings, users: Integers) -> "StudyDesign":
        """For the users with these numbers. The manifest has fewer if files give swept counts."""
        groups, flows = settings.users, settings.flow_tables.values()
        counts = [group.count for group in settings.users]
        group_of = np.resize(np.repeat(np.arange(len(groups)), counts), users.max() + 1)[users]
        timing = Timing.of(settings)
        subwindow_s = np.diff(timing.subwindow_edges).min() * timing.symbol_s
        return cls(
            timing=timing,
            processing_s=settings.link.processing_ms / 1000,
            memory_s=np.array([_memory_s(settings, group) for group in groups])[group_of],
            reliability=np.array([group.own_flows[0].reliability for group in groups])[group_of],
            changes_by_design=changes_by_design(settings),
            has_full_buffers=not all(flow.has_queue for flow in flows),
            has_timed_files=any(flow.traffic == "ftp" and flow.deadline_s for flow in flows),
            has_short_memory=(
                all(flow.traffic in ("full-buffer", "constant", "xr") for flow in flows)
                and all(_coherence_s(settings, group) < subwindow_s for group in groups)
            ),
        )


def changes_by_design(settings: Settings) -> bool:
    """Whether users travel, come or go within the window, or follow a recording or users' code."""
    window_s = settings.duration_s - settings.warmup_s
    return bool(settings.processes) or any(
        group.has_recordings
        or (group.placed and group.ground_speed_mps * window_s > _SAME_PLACE_M)
        or group.join_s > settings.warmup_s
        or settings.warmup_s < (group.leave_s or 0) < settings.duration_s
        for group in settings.users
    )


def _coherence_s(settings: Settings, group: Users) -> float:
    """A user whose speed is in a file counts as moving at `speed_kph`."""
    if not group.taps.fades:
        return 0.0
    doppler = doppler_hz(group.speed_kph, settings.carrier.frequency_ghz)
    return _COHERENCE_CYCLES / doppler if doppler else math.inf


def _memory_s(settings: Settings, group: Users) -> float:
    fading_s = _coherence_s(settings, group)
    distance_m = _memory_m(settings.cell, group) if group.placed else 0.0
    if not distance_m:
        return fading_s
    speed_mps = group.ground_speed_mps
    return max(fading_s, distance_m / speed_mps if speed_mps else math.inf)


def _memory_m(cell: Cell, group: Users) -> float:
    """How far a user must go for the random part of its mean SINR to be drawn anew."""
    model = cell.propagation
    if cell.penetration_spread_db or group.indoor_share:  # These are drawn once for a run.
        return math.inf
    if group.random_drop:
        return cell.site_distance_m if cell.is_network else math.inf
    shadowing_db = model.nlos_shadowing_db if cell.shadowing_db is None else cell.shadowing_db
    has_random_sight = model.sight is not None and cell.line_of_sight == "random"
    return max(
        max(model.shadowing_distances_m) if shadowing_db else 0.0,
        model.los_distance_m if has_random_sight else 0.0,
    )


def release_of(results: Runs) -> tuple[int, ...]:
    """The first two numbers of the version that ran the study."""
    return tuple(map(int, results.manifest["versions"]["lte_sim"].split(".")[:2]))


def settings_at(results: Runs, labels: Mapping[str, Any]) -> Settings:
    """At the point with these swept values, and without the masts of any `sites_file`.

    A key that the manifest lacks takes the default that it had when the study ran.
    """
    scenario = dict(results.manifest["scenario"])
    sweep = scenario.pop("sweep")
    raw, _ = overridden(scenario, {key: _swept(sweep[key], labels[key]) for key in sweep})
    if release_of(results) < (0, 5):
        raw["users"] = [_EARLIER_USERS | group for group in raw["users"]]
        raw["carrier"] = _EARLIER_CARRIER | raw.get("carrier", {})
    settings, _ = validate(raw)
    if settings is None:
        raise InputError(f"the scenario in {results.folder}'s manifest cannot be read")
    policies = [
        policy.model_copy(
            update={key: part for key, part in keys.items() if str(part).startswith(PYTHON_OBJECT)}
        )
        for policy, keys in zip(settings.policies, raw["policies"], strict=True)
    ]
    processes = tuple(raw.get("processes", ()))
    return settings.model_copy(update={"policies": policies, "processes": processes})


def _swept(values: list[Any], label: Any) -> Any:
    """The value behind a label. In a column of lists, tables or mixed kinds, that is JSON text."""
    if isinstance(label, str) and label not in values:
        return json.loads(label)
    return next(value for value in values if value == label)
