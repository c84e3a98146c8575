"""RLC against a plain reading of TS 36.322, on made-up losses and on a run's own blocks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lte_sim.support.clock import Clock
from lte_sim.traffic.queues import Queues
from lte_sim.traffic.reordering import Reordering
from lte_sim.traffic.rlc import RLC_MODES, RlcTiming
from lte_sim.traffic.slots import Slots

from helpers import run

BLOCKS = "transport-block"
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 12}
# For each PDU, the ticks after which it arrives, or None if it never does.
DELAYS = st.lists(st.none() | st.sampled_from([0, 0, 0, 1, 3, 8, 16, 24]), max_size=40)


def by_the_standard(arrivals, timer, acknowledged=False):
    """Tick by tick, as 5.1.2.2 and 5.1.3.2 read. `arrivals` maps a tick to sequence numbers.

    Returns the tick at which each number is passed on, and each status report.
    """
    ur = uh = ux = 0  # VR(UR), VR(UH) and VR(UX); or VR(R), VR(H) and VR(X).
    expiry, received, passed, reports = None, set(), {}, []

    def first_missing(start):
        return next(n for n in range(start, uh + 2) if n not in received)

    for now in range(max(arrivals, default=0) + 3 * timer + 2):
        for number in arrivals.get(now, ()):
            if number < ur:
                continue
            received.add(number)
            uh, ur = max(uh, number + 1), first_missing(ur) if number == ur else ur
            if expiry is not None and ux <= ur:
                expiry = None
            if expiry is None and uh > ur:
                expiry, ux = now + timer, uh
        while expiry == now:
            settled = first_missing(ux)
            if acknowledged:
                reports.append((now, [n for n in range(ur, settled) if n not in received]))
            else:
                ur = settled
            expiry, ux = (now + timer, uh) if uh > settled else (None, ux)
        passed = dict.fromkeys((n for n in received if n < ur), now) | passed
    return passed, reports


def arrivals_of(delays):
    arrivals = {}
    for number, delay in enumerate(delays):
        if delay is not None:
            arrivals.setdefault(number + delay, []).append(number)
    return arrivals


@given(DELAYS, st.sampled_from([0, 1, 5, 8, 20, 50]), st.booleans())
def test_the_receiver_agrees_with_the_standard(delays, timer, acknowledged):
    arrivals, handset, passed, reports = arrivals_of(delays), Reordering(timer), {}, []
    for now in range(max(arrivals, default=0) + 3 * timer + 2):
        for number in arrivals.get(now, ()):
            passed |= dict.fromkeys(handset.receive(number, now), now)
        while handset.timer_due == now:
            if acknowledged:
                reports.append((now, handset.report_gaps()))
            else:
                passed |= dict.fromkeys(handset.give_up_gaps(), now)
    assert (passed, reports) == by_the_standard(arrivals, timer, acknowledged)
    assert list(passed) == sorted(passed)


def fates(mode, delays, timer, deadline_of):
    """One packet is sent in each tick. A lost one gets through if it is sent again.

    Returns when each packet was passed on, and each tick at which a block was sent.
    """
    ends, sent, flying, deadlines = {}, [], [], np.zeros(1)

    def hear(packet, outcome, now):
        ends[packet.arrival] = now if outcome in ("delivered", "late") else None

    queues = Queues(np.array([1e9]), deadlines, Slots(), hear)
    clock, timing = Clock(-1), RlcTiming(timer, timer + 8, lambda now: now + 4)
    bearer = RLC_MODES[mode](0, queues, clock, timing)
    queues.join(0)
    for now in range(400):
        clock.env.run(until=now)
        queues.begin_step(now)
        if is_new := now < len(delays):
            deadlines[0] = deadline_of(now)
            queues.offer(0, 100.0, now)
        if queues.backlog[0] > 100 * is_new:
            flying.append((now, False, bearer.fill(queues.backlog[0] - 100 * is_new, 0, now + 1)))
            sent.append(now)
        if is_new:
            flying.append(
                (now + (delays[now] or 0), delays[now] is None, bearer.fill(100, 0, now + 1))
            )
        for due, is_lost, payload in flying:
            if due == now and is_lost:
                bearer.given_up(payload, now + 1, now + 4)
            elif due == now:
                bearer.decoded(payload, now + 1)
    assert queues.in_flight[0] == queues.backlog[0] == 0
    return ends, sent


@given(DELAYS, st.sampled_from([0, 5, 50]), st.sampled_from(["unacknowledged", "acknowledged"]))
def test_the_deadline_of_a_packet_that_was_not_received_changes_nothing(delays, timer, mode):
    soon, never = (
        fates(mode, delays, timer, lambda n, lost=lost: 30 if delays[n] == 0 else lost)
        for lost in (1, math.inf)
    )
    assert soon == never
    ends = [end for _, end in sorted(soon[0].items()) if end is not None]
    assert ends == sorted(ends) and (mode == "unacknowledged" or len(ends) == len(delays))


def test_a_lost_packet_holds_up_the_next_for_the_whole_timer():
    assert fates("unacknowledged", [None, 0], 50, lambda n: 2)[0] == {0: None, 1: 52}


def test_a_lost_block_that_nothing_follows_is_sent_again_after_the_poll_timer():
    assert fates("acknowledged", [None], 50, lambda n: math.inf) == ({0: 60}, [59])


@pytest.mark.parametrize("timer_ms", [0, 5, 50])
def test_a_runs_packets_follow_from_its_blocks_by_the_standard(timer_ms):
    """Each packet has a block of its own. Retransmissions that a short timer gives up are lost."""
    user = {"traffic": "constant", "rate_kbps": 20, "packet_bytes": 10, "deadline_ms": 15}
    link = {"model": BLOCKS, "max_transmissions": 2, "reordering_ms": timer_ms}
    keys = {"link": link, "log": {"blocks": True}, "duration_s": 3}
    results = run(user | {"rlc": "unacknowledged", "snr_db": 7}, FIXED, BLOCKS, **keys)
    blocks, packets = results.blocks, results.packets.sort_values("symbol")
    firsts = blocks[blocks.attempt == 1]
    kept = firsts.payload_bits.cumsum().to_numpy() // 80 - 1  # Each block's last packet.
    numbers, arrivals = {}, {}
    for block in blocks.itertuples():
        slot = block.symbol // 14
        numbers[slot] = (
            numbers[slot - 8] if block.attempt > 1 else int((firsts.symbol < block.symbol).sum())
        )
        if block.outcome == "decoded":
            arrivals.setdefault(slot + 1, []).append(numbers[slot])
    passed, _ = by_the_standard(arrivals, timer_ms)
    pdu = np.searchsorted(kept, np.arange(len(packets)))[:-30]
    expected_ms = [passed.get(number, np.nan) for number in pdu]
    found_ms = (1000 * packets.end_s.where(packets.delay_s.notna()))[:-30]
    np.testing.assert_allclose(found_ms, expected_ms)
    assert np.isnan(expected_ms).mean() > (0.01 if timer_ms == 50 else 0.05)


@pytest.mark.long
def test_a_block_that_is_repeated_past_its_deadline_is_late_under_every_mode():
    user = {"traffic": "constant", "rate_kbps": 40, "packet_bytes": 100, "deadline_ms": 10}
    link = {"model": BLOCKS, "processing_ms": 2.5, "max_transmissions": 6}
    sweep = {"users.rlc": ["none", "unacknowledged", "acknowledged"]}
    results = run(user, FIXED, BLOCKS, link=link, sweep=sweep, duration_s=3)
    assert set(results.packets.outcome) - {"pending"} == {"delivered", "late"}
    assert (results.summary.p95_delay_s > 0.011).all()


@pytest.mark.long
@pytest.mark.parametrize("mode", ["none", "unacknowledged", "acknowledged"])
@pytest.mark.parametrize("allocator", ["equal-power", "deadline"])
def test_bits_balance_as_users_come_go_and_are_handed_over(mode, allocator):
    users = {"count": 4, "random_drop": True, "speed_kph": 400, "rlc": mode, "deadline_ms": 40}
    users |= {"traffic": "constant", "rate_kbps": 300, "packet_bytes": 400}
    cell = {"sites": 7, "wrap_around": True, "site_distance_m": 150, "scheduled": "all"}
    keys = {"cell": cell | {"antenna": "omni"}, "antennas": {"transmit": 2, "receive": 2}}
    keys |= {"handover": {"offset_db": 0, "time_to_trigger_ms": 0, "interruption_ms": 5}}
    keys |= {"link": {"model": BLOCKS, "max_transmissions": 2, "reordering_ms": 10}}
    policy = {"allocator": allocator, "weights": "exp-pf", "transmission": "open-loop"}
    policy |= {"csi": "stale", "feedback": "wideband-cqi", "rate_control": "none"}
    results = run([users, users | {"leave_s": 0.7}], policy, BLOCKS, duration_s=1.2, **keys)
    rows = results.timeline.groupby("user")
    sums, last = rows.sum(numeric_only=True), rows.last()
    found = sums.delivered_bits + sums.dropped_bits + last.queue_bits + last.in_flight_bits
    assert found.to_numpy() == pytest.approx(sums.offered_bits.to_numpy())
    assert last.in_flight_bits[4:].to_numpy() == pytest.approx(0, abs=1e-6)
    assert list(results.packets.groupby("user").size_bits.sum()) == list(sums.offered_bits)
    assert len(results.handovers) > 5
    assert ("undecoded" in set(results.packets.outcome)) == (mode != "acknowledged")


@pytest.mark.long
def test_files_are_acknowledged_by_default_so_none_is_lost():
    files = {"snr_db": 6, "profile": "EVA", "traffic": "ftp", "files_per_s": 10, "file_bytes": 2000}
    keys = {"link": {"model": BLOCKS, "max_transmissions": 1}, "duration_s": 3}
    results = run(files, FIXED | {"mcs": 7}, BLOCKS, **keys)
    assert results.users.drops[0] > 20 and results.summary.packet_drop_rate[0] == 0
    assert results.manifest["scenario"]["users"][0]["rlc"] == "acknowledged"
    plain = run(files | {"rlc": "none"}, FIXED | {"mcs": 7}, BLOCKS, **keys)
    assert plain.summary.packet_drop_rate[0] > 0.5
