"""What a study's first lines say, and what they leave unsaid."""

import numpy as np
import pytest
from scipy.special import j0

import lte_sim
from lte_sim.cli.display import show_results
from lte_sim.report.study_facts import missing_rival
from lte_sim.results.overview import comparisons, is_real, shown_metrics

from helpers import run, scenario

BLOCKS = "transport-block"
STREAM = {"count": 2, "traffic": "constant", "rate_kbps": 80, "packet_bytes": 100, "snr_db": 20}
PAIR = [{"name": "a", "csi": "stale", "rate_control": "olla"}, {"name": "b"}]


def test_with_all_traffic_carried_the_answer_is_delays_and_misses(capsys):
    show_results(
        run(STREAM | {"deadline_ms": 50}, PAIR, BLOCKS, duration_s=0.5, replications=2), False
    )
    text = capsys.readouterr().out
    assert "deadlines" in text and "delay" in text and "The same for all: Satisfied" in text
    assert "Jain" not in text and "throughput" not in text


@pytest.mark.long
def test_one_packet_in_each_run_is_no_real_difference():
    settled = [{"name": "a", "csi": "none"}, {"name": "b"}]
    results = run(STREAM | {"deadline_ms": 50}, settled, BLOCKS, duration_s=0.5, replications=3)
    summary, is_b = results.summary, results.summary.policy == "b"
    for packets, expected in ((1, False), (20, True)):
        summary["cell_throughput_bps"] = 160e3 - is_b * packets * 800 / 0.5
        summary["deadline_miss_rate"] = is_b * packets / 100
        tables = comparisons(results, ["cell_throughput_bps", "deadline_miss_rate"])
        assert [is_real(table).iloc[1] for table in tables.values()] == [expected] * 2


def test_rounding_is_neither_a_real_difference_nor_a_column():
    results = run(
        None, [{"name": "a", "csi": "none"}, {"name": "b"}], BLOCKS, duration_s=0.3, replications=3
    )
    for gap, expected in ((1e-9, False), (0.01, True)):
        results.summary["band_use"] = 0.8 + gap * (results.summary.policy == "b")
        assert is_real(comparisons(results, ["band_use"])["band_use"]).iloc[1] == expected
        assert ("band_use" in shown_metrics(results)) == expected


def test_a_gain_for_prediction_needs_a_rival_without_csi():
    assert 'csi = "none"' in missing_rival(run(None, PAIR, BLOCKS, duration_s=0.1))
    assert not missing_rival(run(None, [*PAIR, {"name": "c", "csi": "none"}], BLOCKS))
    assert not missing_rival(run(None, PAIR[1:], BLOCKS))


@pytest.mark.long
def test_a_stale_reports_error_by_age_follows_clarkes_curve():
    keys = {"csi": {"pilot_spacing_symbols": 28, "feedback_delay_ms": 0.2}, "duration_s": 2}
    results = run({"count": 40, "snr_db": 40}, {"csi": "stale"}, "capacity", **keys)
    (line, _) = lte_sim.plots.prediction_by_age(results).lines
    age_s = np.array(line.get_xdata()) / 1000
    np.testing.assert_allclose(age_s * 14000, np.arange(4, 32))
    np.testing.assert_allclose(
        line.get_ydata(), 10 * np.log10(2 - 2 * j0(2 * np.pi * 289.1 * age_s)), atol=1
    )


def test_training_data_in_pieces_is_the_whole():
    users = [{"speed_kph": 30, "snr_db": 3}, {"position_m": [50, 20]}]
    source, ages_s = scenario(users, model=BLOCKS, duration_s=0.1), [0.001, 0.02]
    whole = lte_sim.training_data(source, ages_s)
    pieces = list(lte_sim.training_data(source, ages_s, piece_s=0.007))
    for name in ("pilots", "channel", "noise_variance", "speed_kph", "sinr_db"):
        np.testing.assert_array_equal(
            np.concatenate([getattr(p, name) for p in pieces]), getattr(whole, name)
        )
    assert len(pieces) == 15
    assert whole.speed_kph[-1] == pytest.approx([30, 120]) and set(whole.sinr_db[:, 0]) == {3}
    large = source | {"duration_s": 3000}
    assert len(next(lte_sim.training_data(large, piece_s=0.01)).pilots) == 20
