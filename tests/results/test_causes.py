"""Cells that were built to lose packets for one reason."""

import pytest

from helpers import ROOT, command, quietly, run, scenario

BLOCKS = "transport-block"
STREAM = {"traffic": "constant", "rate_kbps": 400, "packet_bytes": 100, "deadline_ms": 20}
PLAIN = {"allocator": "equal-power"}
OLLA = PLAIN | {"csi": "stale", "feedback": "wideband-cqi", "rate_control": "olla"}
RLC = ["none", "unacknowledged", "acknowledged"]


def share_of(cause, users, policy, least=20, **keys):
    counts = run(users, policy, BLOCKS, **{"duration_s": 1} | keys).miss_causes()
    assert counts.packets.sum() >= least
    return counts.packets[counts.cause == cause].sum() / counts.packets.sum()


@pytest.mark.parametrize("rlc", RLC)
@pytest.mark.parametrize("policy", [PLAIN, OLLA, {"allocator": "deadline"}], ids=range(3))
@pytest.mark.parametrize("profile", ["awgn", "EVA"])
def test_overload(profile, policy, rlc):
    users = STREAM | {"count": 8, "profile": profile, "rlc": rlc, "deadline_ms": 50}
    assert share_of("queue", users, policy, duration_s=0.6) >= 0.9


def test_a_queue_that_overflows():
    users = {"traffic": "constant", "rate_kbps": 9000, "queue_bytes": 5000}
    assert share_of("queue", users, PLAIN, duration_s=0.2) >= 0.9


@pytest.mark.parametrize(("deadline_ms", "transmissions"), [(6, 4), (50, 1), (12, 4)])
def test_fading(deadline_ms, transmissions):
    users = STREAM | {"rate_kbps": 200, "deadline_ms": deadline_ms}
    link = {"model": BLOCKS, "max_transmissions": transmissions}
    policy = PLAIN | {"csi": "stale", "rate_control": "none"}
    assert share_of("block-errors", users, policy, link=link, csi={"feedback_delay_ms": 5}) >= 0.9


@pytest.mark.parametrize(("timer_ms", "transmissions", "deadline_ms"), [(60, 1, 10), (2, 4, 60)])
def test_a_reordering_timer_that_is_too_long_or_too_short(timer_ms, transmissions, deadline_ms):
    users = STREAM | {"snr_db": 15, "rlc": "unacknowledged", "deadline_ms": deadline_ms}
    link = {"model": BLOCKS, "max_transmissions": transmissions, "reordering_ms": timer_ms}
    policy = PLAIN | {"csi": "none", "max_error_rate": 0.02 if timer_ms > 8 else 0.2}
    assert share_of("reordering", users, policy, link=link, duration_s=2) >= 0.9


@pytest.mark.parametrize("rlc", RLC)
@pytest.mark.parametrize("interruption_ms", [40, 75])
def test_a_handover(rlc, interruption_ms):
    cell = {"sites_m": [[0, 0], [400, 0]], "antenna": "omni", "scheduled": "all"}
    cell |= {"path_loss": "macro", "shadowing_db": 0}
    user = STREAM | {"position_m": [195, 40], "profile": "awgn", "rlc": rlc, "rate_kbps": 1200}
    keys = {"cell": cell, "handover": {"interruption_ms": interruption_ms}, "duration_s": 1.5}
    assert share_of("handover", user, PLAIN, **keys) == 1


@pytest.mark.parametrize("hole_db", [-30, -8])
@pytest.mark.parametrize("policy", [PLAIN, OLLA], ids=range(2))
def test_a_hole_in_coverage(hole_db, policy, tmp_path):
    path = tmp_path / "hole.csv"
    path.write_text(f"time_s,snr_db\n0,25\n0.3,25\n0.31,{hole_db}\n0.69,{hole_db}\n0.7,25\n1,25\n")
    assert share_of("coverage", STREAM | {"snr_file": path, "profile": "awgn"}, policy) >= 0.9


def test_explain_puts_the_largest_first_and_fits_a_screen(tmp_path):
    flows = [STREAM | {"name": f"[b]flow {n}", "deadline_ms": 3 + n} for n in range(8)]
    policies = [{"name": name} | OLLA for name in "abc"]
    sweep = {"users.count": [1, 2, 3], "users.snr_db": [5, 9]}
    quietly(
        scenario({"flows": flows}, policies, BLOCKS, duration_s=0.1, sweep=sweep), tmp_path / "out"
    )
    lines = command("explain", "out", cwd=tmp_path).stdout.splitlines()
    assert len(lines) < 40 and "6 of 18 columns" in lines[-1]
    narrowed = ["--where", "users.count=3", "--where", "users.snr_db=5", "--policy", "b"]
    lines = command("explain", "out", *narrowed, cwd=tmp_path).stdout.splitlines()
    peak, *losses, delivered = (float(line.split()[-1]) for line in lines[4 : lines.index("")])
    assert losses == sorted(losses) and peak + sum(losses) == pytest.approx(delivered, abs=0.005)
    shares = [float(line.split()[-1]) for line in lines if "[b]flow" in line]
    assert len(shares) >= 8 and shares == sorted(shares, reverse=True)


@pytest.mark.parametrize("name", ["format-1", "format-1-layers", "format-1-network", "format-1-nr"])
def test_explain_gives_what_an_earlier_folder_allows(name):
    done = command("explain", ROOT / "tests" / name, cwd=ROOT)
    assert done.returncode == 0 and "delivered (Mbit/s)" in done.stdout
