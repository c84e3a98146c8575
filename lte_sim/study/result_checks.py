"""Warnings from what finished runs measured: signs that a study is not what was asked for.

To add one, write a function from `PolicyRuns` to its text or None, and list it in `_CHECKS`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lte_sim.results.reader import Results, read_batches
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.support.wording import said_once

_OUTSIDE_SIR_DB, _OFTEN_OUTSIDE = -10, 0.05  # The strongest sector's SIR stays above the first.
_THERMAL_NOISE_DBM_PER_HZ = -174
_FULL_BAND, _SETTLING_DB = 0.9, 5


class PolicyRuns(NamedTuple):
    """The finished replications of one policy at one point of the sweep."""

    study: Results
    labels: dict[str, Any]
    settings: Settings
    policy: Policy

    @property
    def has_blocks(self) -> bool:
        return "harq" in self.settings.link.kind.columns

    def users(self) -> pd.DataFrame:
        return self.study.select(self.labels).users

    def timeline(self, *columns: str) -> Iterator[pd.DataFrame]:
        """In pieces, the intervals that end after the warm-up. An unlogged column is NaN."""
        timing = Timing.of(self.settings)
        names = ["replication", "symbol", "user", *columns]
        for batch in read_batches(self.study.select(self.labels), "timeline", names):
            rows = batch.to_pandas().reindex(columns=names)
            yield rows[rows.symbol + timing.interval > timing.warmup]


def check_results(results: Results, scenario: Scenario) -> list[str]:
    found: dict[Any, list[tuple[str, str]]] = {check: [] for check in _CHECKS}
    labels = results.summary[["policy", *results.sweep_keys]].to_dict("records")
    ids = (tuple(map(int, run.split("-")[:2])) for run in results.manifest["complete_runs"])
    for (point, policy), own in dict(zip(ids, labels, strict=True)).items():
        settings = scenario.settings(point)
        runs = PolicyRuns(results, own, settings, settings.policies[policy])
        place = ", ".join(f"{key} {value!r}" for key, value in own.items())
        for check, texts in found.items():
            if text := check(runs):
                texts.append((place, text))
    return [text for texts in found.values() for text in said_once(texts)]


def _users_outside_their_sector(runs: PolicyRuns) -> str | None:
    cell = runs.settings.cell
    groups = [group for group, _ in runs.settings.members]
    moves = np.array([bool(g.track_file or (g.placed and g.ground_speed_mps)) for g in groups])
    if cell.is_network or not moves.any() or cell.sectors == 1 or not cell.load:
        return None
    on_road = np.array([bool(group.road_m) for group in groups])
    outside = 0
    total = 0
    spacing_db = 10 * np.log10(runs.settings.carrier.grid.spacing_hz)
    noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + spacing_db + cell.noise_figure_db
    for rows in runs.timeline("present", "sinr_db", "rsrp_dbm", "x_m", "y_m"):
        rows = rows[rows.present & moves[rows.user]]
        interference = 10 ** (-rows.sinr_db / 10) - 10 ** ((noise_dbm - rows.rsrp_dbm) / 10)
        has_low_sir = interference / cell.load > 10 ** (-_OUTSIDE_SIR_DB / 10)
        # A road is laid where its users are meant to be, shadows and all, until another mast.
        offsets = cell.layout.offsets((rows.x_m + 1j * rows.y_m).to_numpy())
        is_meant = on_road[rows.user] & (np.abs(offsets).argmin(axis=1) == 0)
        outside = outside + (has_low_sir & ~is_meant).sum()
        total = total + len(rows)
    if outside <= _OFTEN_OUTSIDE * total:
        return None
    return (
        f"users left their sector: for {outside / total:.0%} of their time, those who drive heard "
        f"the other sectors over {-_OUTSIDE_SIR_DB} dB above their own, and with one scheduled "
        "cell there is no handover. Set drives = false to keep them in place, or "
        'cell.scheduled = "all"'
    )


def _short_window(runs: PolicyRuns) -> str | None:
    """A user's average decays between its turns, so the window must span several of them."""
    policy = runs.policy
    timing = Timing.of(runs.settings)
    window_ms = runs.settings.window_ms(policy)
    step_ms = 1000 * timing.step * timing.symbol_s
    longest_ms = window_ms / 2
    fits = step_ms * len(runs.settings.members) <= longest_ms
    uses_averages = policy.scheduler.uses_weights and policy.weight_rule.uses_averages
    if fits or not uses_averages or not policy.alpha:
        return None
    waiting = rivals = 0  # Sums over the rows of users with data.
    for rows in runs.timeline("present", "queue_bits", "cell"):
        with_data = (
            rows[rows.present & (rows.queue_bits != 0)].fillna(0).groupby(["symbol", "cell"])
        )
        waiting = waiting + with_data.size().sum()
        rivals = rivals + (with_data.size() ** 2).sum()
    wait_ms = step_ms * rivals / max(waiting, 1)  # If each decision serves one user.
    if runs.has_blocks:
        users = runs.users()
        grants = (users.transmissions / users["rank"]).sum()
        wait_ms = min(wait_ms, step_ms * waiting * timing.interval / timing.step / max(grants, 1))
    if wait_ms <= max(longest_ms, step_ms):
        return None
    return (
        f"window_ms = {window_ms:g} is too short for the crowd: a user waits up to "
        f"{wait_ms:.0f} ms for its turn. Averages collapse between turns, so priorities and "
        f"fairness count for less than they should; set window_ms = {5 * wait_ms:.0f} or more, "
        "and a warm-up as long"
    )


def _slow_outer_loop(runs: PolicyRuns) -> str | None:
    """A loop moves only when its user sends, so in a crowd it may be too slow for a drift."""
    policy, summary = runs.policy, runs.study.select(runs.labels).summary
    if not (runs.has_blocks and policy.control.uses_olla):
        return None
    target, errors, users = policy.target_error_rate, summary.error_rate.mean(), runs.users()
    # Too few errors cost nothing while there is band to spare.
    is_too_safe = errors < target / 2 and summary.band_use.mean() > _FULL_BAND
    blocks = users.transmissions[users.transmissions > 0].mean()
    needed = _SETTLING_DB / (policy.olla_step_db * target)
    if not (blocks < needed and (is_too_safe or errors > 2 * target)):
        return None
    return (
        f"its outer loop had not settled: {errors:.1%} of blocks failed against a target of "
        f"{target:.1%}. A user sent {blocks:.0f} blocks on average, and an offset takes "
        f"{needed:.0f} to rise by {_SETTLING_DB} dB. Raise warmup_s and duration_s, or olla_step_db"
    )


_CHECKS = (_users_outside_their_sector, _short_window, _slow_outer_loop)
