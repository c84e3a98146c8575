"""HARQ follows its frame's times, also where several slots' processes fall due together."""

import numpy as np
import pytest

from lte_sim.phy.coding.frame import Frame

from helpers import quietly, scenario

USERS = [
    {"count": 3, "snr_db": 4, "profile": "EVA"},
    {"count": 3, "snr_db": 6, "traffic": "constant", "rate_kbps": 300, "packet_bytes": 200},
]


def sent(monkeypatch, due, allocator):
    """15 resource blocks end in a short group."""
    monkeypatch.setattr(Frame, "repeat_due", lambda frame, slot: 14 * due(slot // 14))
    policy = {"allocator": allocator, "rate_control": "fixed", "mcs": 12}
    source = scenario(USERS, policy, "transport-block", duration_s=0.4, log={"blocks": True})
    source["carrier"]["bandwidth_mhz"] = 3
    results = quietly(source)
    return results, results.blocks.assign(slot=results.blocks.symbol // 14)


def test_a_block_is_repeated_when_it_is_due(monkeypatch):
    _, blocks = sent(monkeypatch, lambda slot: slot + 5, "dual")  # Its NACK takes 4 slots.
    failed = blocks[(blocks.outcome == "repeated") & (blocks.slot < 395)]
    repeats = blocks[blocks.attempt > 1]
    assert len(failed) > 100
    expected = zip(failed.slot + 5, failed.user, failed.attempt + 1, strict=True)
    assert set(expected) == set(zip(repeats.slot, repeats.user, repeats.attempt, strict=True))


@pytest.mark.parametrize("allocator", ["dual", "round-robin"])
def test_processes_that_do_not_fit_wait_and_none_is_lost(monkeypatch, allocator):
    results, blocks = sent(monkeypatch, lambda slot: slot // 10 * 10 + 20, allocator)
    repeats = blocks[blocks.attempt > 1]
    assert (repeats.slot % 10 > 0).sum() > 100
    by_slot = blocks.groupby("slot")
    assert (by_slot.rbg_mask.sum() == by_slot.rbg_mask.agg(np.bitwise_or.reduce)).all()
    assert results.timeline.groupby("symbol").power_share.sum().max() < 1 + 1e-4
    # A repeat has the size of a block that failed, and each of those is repeated once.
    keys = ["user", "resource_blocks", "payload_bits", "attempt"]
    failed = blocks[blocks.outcome == "repeated"].assign(attempt=lambda rows: rows.attempt + 1)
    waiting = failed.value_counts(keys).sub(repeats.value_counts(keys), fill_value=0)
    assert waiting.min() >= 0 and waiting.sum() <= (failed.slot >= 370).sum()
    queued = results.timeline[results.timeline.user == 3]
    held = queued.queue_bits.iloc[-1] + queued.in_flight_bits.iloc[-1]
    gone = queued.delivered_bits.sum() + queued.dropped_bits.sum()
    assert queued.offered_bits.sum() == pytest.approx(gone + held)
