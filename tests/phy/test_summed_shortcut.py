"""Plain diversity sums the antennas' powers. The matrices must give the same on one channel."""

import numpy as np
import pytest

from lte_sim.scenario.schema.settings import Settings

from helpers import run

USERS = [{"snr_db": 12, "profile": "ETU"}, {"snr_db": 0, "speed_kph": 30}]
USUAL = Settings.transmission
TURNS = {"allocator": "time-round-robin"}


def with_matrices(settings, policy):
    return USUAL(settings, policy)._replace(is_summed=False)


def both_ways(monkeypatch, transmit, policy):
    keys = {"antennas": {"transmit": transmit, "receive": 2}, "log": {"blocks": True}}
    summed = run(USERS, TURNS | policy, "transport-block", duration_s=0.1, **keys)
    monkeypatch.setattr(Settings, "transmission", with_matrices)
    return summed, run(USERS, TURNS | policy, "transport-block", duration_s=0.1, **keys)


@pytest.mark.parametrize("transmit", [1, 2])
def test_the_receiver_and_the_forecast_agree(monkeypatch, transmit):
    summed, matrices = both_ways(monkeypatch, transmit, {"rate_control": "fixed", "mcs": 14})
    assert set(summed.blocks.outcome) >= {"decoded", "repeated"}
    sinr_db = summed.blocks.effective_sinr_db
    np.testing.assert_allclose(matrices.blocks.effective_sinr_db, sinr_db, atol=1e-3)
    risk = summed.users.predicted_error_rate
    np.testing.assert_allclose(matrices.users.predicted_error_rate, risk, rtol=1e-3)


@pytest.mark.parametrize("csi", ["perfect", "none"])
def test_handsets_report_the_same_cqi(monkeypatch, csi):
    policy = {"csi": csi, "feedback": "wideband-cqi", "rate_control": "olla"}
    summed, matrices = both_ways(monkeypatch, 2, policy)
    assert summed.blocks.mcs.nunique() > 3
    assert list(matrices.blocks.mcs) == list(summed.blocks.mcs)
