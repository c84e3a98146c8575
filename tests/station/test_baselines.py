"""OLLA and EDF against plug-ins that were written from their definitions."""

import runpy

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT, mostly_long, quietly, run

BLOCKS = "transport-block"
Olla = runpy.run_path(str(ROOT / "examples" / "own_olla.py"))["Olla"]
NR = {"numerology": "nr", "bandwidth_mhz": 5}
TWO_BY_TWO = {"antennas": {"transmit": 2, "receive": 2}}


def assert_same_blocks(results, least):
    ours, own = (
        blocks.drop(columns=["policy", "offset_db", "predicted_error_rate"], errors="ignore")
        for _, blocks in results.blocks.groupby("policy")
    )
    assert len(ours) > least and (ours.attempt > 1).any()
    pd.testing.assert_frame_equal(ours.reset_index(drop=True), own.reset_index(drop=True))


@pytest.mark.parametrize(
    ("snr_db", "policy", "keys"),
    mostly_long(
        [
            (10, {}, {}),
            (32, {}, {}),  # It meets the top of the table.
            (20, {"transmission": "open-loop"}, TWO_BY_TWO),
            (20, {"transmission": "closed-loop"}, TWO_BY_TWO | {"carrier": NR}),
            (25, {}, {"carrier": NR, "link": {"model": BLOCKS, "mcs_table": "256qam"}}),
        ],
        stride=3,
    ),
)
def test_olla_is_the_published_loop(snr_db, policy, keys):
    """Round robin serves the users, since an allocator would rank them by the built-in offsets."""
    shared = {"allocator": "round-robin", "csi": "stale", "feedback": "wideband-cqi"} | policy
    policies = [
        {"name": "ours", "rate_control": "olla", "target_error_rate": 0.2, "olla_step_db": 1},
        {"name": "own", "rate_control": Olla, "parameters": {"target": 0.2, "step_db": 1}},
    ]
    users = {"count": 2, "snr_db": snr_db, "profile": "EVA"}
    keys = keys | {"duration_s": 1, "log": {"blocks": True}, "policy_defaults": shared}
    assert_same_blocks(run(users, policies, BLOCKS, **keys), least=400)


def earliest_deadline_first(view):
    first = np.argmin(np.round(view.deadline_s - view.delay_s, 9))
    columns = view.resources.size
    return np.full(columns, first), np.full(columns, view.power_budget / view.width.sum())


@pytest.mark.parametrize("keys", [{}, {"carrier": NR | {"tdd_pattern": "DDDSU"}}])
def test_edf_is_the_published_rule(keys):
    stream = {"traffic": "constant", "profile": "EVA", "count": 2, "snr_db": 14}
    users = [
        stream | {"rate_kbps": 200, "packet_bytes": 100, "deadline_ms": 12},
        stream | {"rate_kbps": 400, "packet_bytes": 700, "deadline_ms": 40},
    ]
    policies = [
        {"name": "ours", "allocator": "edf"},
        {"name": "own", "allocator": earliest_deadline_first},
    ]
    keys = keys | {"duration_s": 1, "log": {"blocks": True}}
    assert_same_blocks(run(users, policies, BLOCKS, **keys), least=400)


@pytest.mark.long
def test_the_rank_follows_the_reports_for_every_user():
    users = [{"count": 2, "snr_db": 20, "profile": "EVA"}]
    policies = [{"name": "adaptive", "weights": "fixed"}]
    source = {"extends": "plain-lte", "duration_s": 3, "replications": 4, "users": users}
    ranks = quietly(source | {"policies": policies, "log": {"interval_ms": 100}}).users["rank"]
    assert ranks.min() > 1.5 and np.ptp(ranks) < 0.15
