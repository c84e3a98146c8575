"""LTE's quantised feedback."""

import numpy as np
import pytest

import lte_sim
from lte_sim.phy.standards.numerology import lte

import oracles
from helpers import MODELS, run

BLOCKS, WIDE = "transport-block", {"numerology": "lte", "bandwidth_mhz": 10}


def shown(users, policy, **keys):
    """The SNR that an allocator is shown, as (subframes, users, RBGs)."""
    seen = []

    def watcher(view):
        seen.append(view.cnr + view.error_ratio)
        return np.full(view.width.size, -1), np.zeros(view.width.size)

    run(users, policy | {"allocator": watcher}, BLOCKS, **{"carrier": WIDE} | keys)
    return np.array(seen)


@pytest.mark.parametrize(
    ("blocks", "count"), [(6, 1), (15, 4), (25, 7), (50, 9), (75, 10), (100, 13)]
)
def test_the_subbands_are_the_standards(blocks, count):
    assert len(lte(20, blocks).subband_edges) == count + 1


@pytest.mark.parametrize(
    "csi", ["stale", pytest.param("learned", marks=pytest.mark.long), "perfect"]
)
@pytest.mark.parametrize("feedback", ["subband-cqi", "wideband-cqi"])
def test_the_base_station_learns_no_more_than_the_reports_bits(feedback, csi):
    users = [{"snr_db": snr_db, "profile": "ETU", "speed_kph": 30} for snr_db in (0, 8, 16)]
    snr = shown(users, {"csi": csi, "feedback": feedback}, duration_s=0.1)
    levels, cqi = np.unique(snr.round(9), return_inverse=True)
    cqi = cqi.reshape(20, 5, 3, 17)
    assert 5 < levels.size <= 16 and (cqi == cqi[:, :1]).all()
    assert (cqi[..., 1::2] == cqi[..., :-1:2]).all()  # Two RBGs to a subband.
    widest = np.ptp(cqi, axis=-1).max()
    assert widest == (3 if feedback == "subband-cqi" else 0)


@pytest.mark.parametrize(
    ("delay_ms", "period_ms", "first_ms"), [(6, 5, 31), (0, 2, 22), (3.5, 10, 34)]
)
def test_a_report_takes_its_period_and_its_delay(delay_ms, period_ms, first_ms, tmp_path):
    """The SNR steps up at 20 ms, so the first report to show it is made one period later."""
    (tmp_path / "step.csv").write_text("time_s,snr_db\n0,0\n0.01,0\n0.02,20\n1,20\n")
    users = {"snr_file": tmp_path / "step.csv", "profile": "flat", "speed_kph": 0}
    csi = {"feedback_delay_ms": delay_ms, "report_period_ms": period_ms, "pilot_snr_offset_db": 50}
    snr = shown(users, {"csi": "stale", "feedback": "wideband-cqi"}, csi=csi, duration_s=0.05)[
        :, 0, 0
    ]
    assert np.flatnonzero(np.diff(snr)).tolist() == [first_ms - 1]


def test_a_cqi_stands_for_the_snr_that_its_block_needs():
    """Against thresholds fitted to another simulator, whose decoder is a little stronger."""
    users = [{"profile": "awgn", "snr_db": snr_db + 1.4} for snr_db in oracles.THRESHOLDS_DB]
    snr_db = 10 * np.log10(shown(users, {"feedback": "wideband-cqi"}, duration_s=0.001)[0, :, 0])
    assert (np.diff(snr_db) > 1).all() and (snr_db <= oracles.THRESHOLDS_DB + 1.4).all()
    np.testing.assert_allclose(snr_db, oracles.THRESHOLDS_DB, atol=1.4)


@pytest.mark.parametrize(
    "csi", ["predicted", pytest.param("learned", marks=pytest.mark.long), "none"]
)
def test_a_handset_that_predicts_meets_the_ten_percent_rule(csi):
    policy = {"csi": csi, "feedback": "wideband-cqi", "rate_control": "none"}
    keys = {"carrier": WIDE, "csi": {"feedback_delay_ms": 6}, "duration_s": 0.8, "warmup_s": 0.3}
    summary = run({"profile": "EVA", "snr_db": 12}, policy, BLOCKS, **keys).summary
    assert 0.01 < summary.error_rate[0] < 0.16  # The rule is judged at a few times only.


@pytest.mark.long
def test_the_handset_predicts_for_the_time_of_use():
    policies = [
        {"name": csi, "csi": csi, "feedback": "subband-cqi"} for csi in ("stale", "learned")
    ]
    keys = {"carrier": WIDE, "csi": {"feedback_delay_ms": 4}, "duration_s": 0.7, "warmup_s": 0.4}
    users = {"count": 4, "profile": "EVA", "speed_kph": 20}
    stale, learned = run(users, policies, BLOCKS, **keys).summary.itertuples()
    assert learned.prediction_nmse_db < stale.prediction_nmse_db - 4
    assert learned.cell_throughput_bps > 1.15 * stale.cell_throughput_bps


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("control", ["expected", "olla", "none"])
def test_every_rate_control_and_link_works_on_cqi(model, control):
    policy = {"feedback": "subband-cqi"} | (
        {} if model == "capacity" else {"rate_control": control}
    )
    carrier = {"numerology": "lte", "bandwidth_mhz": 3}
    summary = run(None, policy, model, carrier=carrier, log={"trace": True}).summary
    assert summary.spectral_efficiency[0] > 0.6


def test_a_user_out_of_range_stops_taking_resources():
    policy = {"csi": "stale", "feedback": "wideband-cqi", "rate_control": "olla"}
    users = run([{"snr_db": -30}, {}], policy, BLOCKS, duration_s=0.1).users
    assert users.subcarrier_share[0] == 0 < users.throughput_bps[1]


def test_a_weak_user_who_always_reports_cqi_0_is_served_for_good():
    policy = {"csi": "none", "feedback": "wideband-cqi", "rate_control": "olla"}
    timeline = run({"snr_db": -3, "profile": "EPA"}, policy, BLOCKS, duration_s=3).timeline
    first, _, last = timeline.groupby(timeline.time_s // 1).delivered_bits.sum()
    assert last > 0.8 * first > 0


@pytest.mark.parametrize("mapping", ["bler", "snr-gap"])
def test_a_flat_steady_channel_loses_no_cqi_in_a_report(mapping):
    policies = [{"name": f, "feedback": f} for f in ("channel", "wideband-cqi")]
    policies = [p | {"allocator": "round-robin", "rate_control": "none"} for p in policies]
    users = [{"profile": "awgn", "snr_db": snr_db} for snr_db in np.arange(-2, 32, 0.37)]
    found = run(users, policies, "discrete", link={"model": "discrete", "cqi_mapping": mapping})
    cqi = found.users.pivot(index="user", columns="policy", values="mcs")
    assert cqi["channel"].nunique() > 12 and cqi["channel"].equals(cqi["wideband-cqi"])


def test_a_report_is_late_even_if_nobody_fades(tmp_path):
    (tmp_path / "step.csv").write_text("time_s,snr_db\n0,0\n0.01,0\n0.02,20\n1,20\n")
    users, policy = (
        {"snr_file": tmp_path / "step.csv", "profile": "awgn"},
        {"feedback": "wideband-cqi"},
    )
    snr = shown(users, policy, csi={"feedback_delay_ms": 6}, duration_s=0.05)[:, 0, 0]
    assert np.flatnonzero(np.diff(snr)).tolist() == [30]


@pytest.mark.parametrize("duration_s", [0.3, 1])
def test_the_error_of_a_report_for_the_very_next_subframe_is_measured(duration_s):
    policy, csi = {"csi": "stale", "feedback": "wideband-cqi"}, {"report_period_ms": 1}
    found = run({"count": 1}, policy, BLOCKS, csi=csi, duration_s=duration_s, warmup_s=0.1)
    assert -6 < found.summary.prediction_nmse_db[0] < 3


def test_cqi_needs_lte():
    with pytest.raises(lte_sim.InputError, match="needs carrier"):
        run(None, {"feedback": "wideband-cqi"})
