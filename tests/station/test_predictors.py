"""The learned predictor, mismatch, users' own predictors, and what none of them may know."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import lte_sim
from lte_sim.station.csi.learned import spectrum
from lte_sim.station.csi.learned.predictor import LearnedPredictor
from lte_sim.support.randomness import complex_normal, single_complex_normal

import learned
from helpers import MODELS, TRACE, assert_same, quietly, run, scenario, traced

BLOCKS, DELAY = "transport-block", {"feedback_delay_ms": 0.5}
NMSE = ["prediction_nmse_db", "stated_nmse_db"]


def hold(reports):
    return np.stack([reports.history[0]] * len(reports.ages_s))


def trace_nmse_db(results):
    h, estimate, variance = traced(results, "h", "estimate", "error_variance")
    errors = np.mean(np.abs(h - estimate) ** 2), variance.mean()
    return 10 * np.log10(np.array(errors) / np.mean(np.abs(h) ** 2))


def test_burg_recovers_a_complex_autoregression():
    taps, series = (
        np.array([0.9 + 0.6j, -0.2 - 0.5j]),
        complex_normal(np.random.default_rng(0), 20_000),
    )
    for n in range(2, series.size):
        series[n] += taps @ series[[n - 1, n - 2]]
    model = spectrum.fit(series[None, None], 3, 0.0)
    np.testing.assert_allclose(model.taps[0], [*taps, 0], atol=0.02)
    lags = [np.mean(series[lag:] * series[: series.size - lag].conj()) for lag in range(4)]
    np.testing.assert_allclose(model.correlation[0], lags, rtol=0.005)
    assert model.step_error == pytest.approx(1, rel=0.03)


def test_the_filters_between_pilots_are_wieners():
    """A ray in Clarke scatter, with its true correlation in place of a fitted one."""

    def signal(lag):
        return j0(0.9 * lag) + 3 * np.exp(0.5j * lag)

    past, ages, noise = -np.arange(16), np.array([1.3, 1.8]), 0.1
    joint = signal(past[:, None] - past) + noise * np.eye(16)
    taps = np.linalg.solve(joint.T, signal(1 - past))
    model = spectrum.AutoregressiveModel(
        taps[None], (signal(np.arange(17)) + noise * np.eye(17)[0])[None], noise, 1.0
    )
    filters, roots = np.zeros((1, 2, 16), complex), np.zeros((1, 2, 2), complex)
    spectrum.design(model, spectrum.horizon(tuple(ages)), filters, roots)
    cross = signal(ages[:, None] - past)
    best = signal(ages[:, None] - ages) - cross @ np.linalg.solve(joint, cross.conj().T)
    ours = 4 - 2 * (filters[0] * cross.conj()).sum(axis=1).real
    ours += np.einsum("tp,pq,tq->t", filters[0], joint, filters[0].conj()).real
    np.testing.assert_allclose(ours, best.diagonal().real, rtol=0.03)
    np.testing.assert_allclose(roots[0] @ roots[0].conj().T, best, rtol=0.05)


@pytest.mark.long
@pytest.mark.parametrize("model", MODELS)
def test_learned_comes_near_the_told_predictor_on_every_link(model):
    policies = [{"name": "told", "predictor_order": 16}, {"name": "ours", "csi": "learned"}]
    users = [{"profile": "ETU", "speed_kph": 60}, {"profile": "EVA", "speed_kph": 200}]
    told, ours = run(
        users, policies, model, csi=DELAY, duration_s=0.7, warmup_s=0.4
    ).summary.itertuples()
    assert -0.1 < ours.prediction_nmse_db - told.prediction_nmse_db < 0.7
    assert ours.stated_nmse_db == pytest.approx(ours.prediction_nmse_db, abs=0.6)
    assert ours.cell_throughput_bps > 0.95 * told.cell_throughput_bps


@pytest.mark.long
@pytest.mark.parametrize("profile", ["TDL-D", "CDL-A"])
def test_learned_beats_the_told_predictor_on_rays(profile):
    keys = {"csi": DELAY, "duration_s": 0.7, "warmup_s": 0.4, "carrier": {"numerology": "lte"}}
    told, ours = run(
        {"count": 3, "profile": profile}, learned.POLICIES, BLOCKS, **keys
    ).summary.itertuples()
    assert ours.prediction_nmse_db < told.prediction_nmse_db - 3
    assert ours.stated_nmse_db == pytest.approx(ours.prediction_nmse_db, abs=0.6)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::lte_sim.SimulationWarning")
@pytest.mark.parametrize("change", ["250 to 60 km/h", "LOS is lost"])
def test_learned_recovers_within_half_a_second(change):
    before, after = learned.CHANGES[change]
    assert (
        learned.error_after_change(before, after, 2)
        < learned.error_after_change(after, after, 2) + 0.7
    )


def test_learned_starts_from_the_mean():
    results = run(None, {"csi": "learned"}, "capacity", duration_s=0.003, log=TRACE)
    estimate, variance = traced(results, "estimate", "error_variance")
    assert not estimate.any()
    np.testing.assert_allclose(variance, 1, rtol=0.01)


@pytest.mark.parametrize(
    "change",
    [{"snr_db": 30}, {"snr_db": -40}, {"speed_kph": 0}, {"profile": "awgn"}, {"profile": "VehB"}],
)
def test_learned_stays_sane_at_the_extremes(change):
    results = run([change, {}], {"csi": "learned"}, BLOCKS, duration_s=0.3, warmup_s=0.1)
    assert results.users.prediction_nmse_db.max() < 1 and results.users.throughput_bps[1] > 1e5


def test_learned_knows_only_its_reports(monkeypatch):
    """Fed another run's reports, it makes that run's forecasts, whatever its own scenario says."""
    heard, receive = [], LearnedPredictor.receive
    keys = {"policy": {"csi": "learned"}, "model": "capacity", "log": TRACE, "duration_s": 0.05}
    monkeypatch.setattr(LearnedPredictor, "receive", lambda s, r: (heard.append(r), receive(s, r)))
    first = run({"profile": "EVA"}, **keys)
    monkeypatch.setattr(LearnedPredictor, "receive", lambda s, r: receive(s, heard.pop(0)))
    second = run({"profile": "PedA", "speed_kph": 5, "snr_db": 25}, seed=9, **keys)
    for column in ("estimate", "error_variance"):
        np.testing.assert_array_equal(*traced(first, column), *traced(second, column))
    assert traced(first, "estimate")[0].any()


@pytest.mark.parametrize("csi", ["predicted", "learned", "stale", hold])
def test_no_predictor_uses_a_pilot_before_its_report_is_due(csi, monkeypatch):
    from lte_sim.radio.handset.pilots import PilotReceiver

    keys = {"model": "capacity", "log": TRACE, "duration_s": 0.05, "csi": {"feedback_delay_ms": 1}}
    (clean,), measure = traced(run(None, {"csi": csi}, **keys), "estimate"), PilotReceiver.measure

    def spoilt(self, symbol):
        report = measure(self, symbol)
        return report._replace(modes=report.modes * (1 if symbol < 630 else -1))

    monkeypatch.setattr(PilotReceiver, "measure", spoilt)
    (changed,) = traced(run(None, {"csi": csi}, **keys), "estimate")
    assert np.flatnonzero((clean != changed).any(axis=(1, 2)))[0] == 630 + 1 + 14


def test_a_wrong_speed_makes_the_told_predictor_overconfident():
    sweep = {"policies.assumed_speed_kph": [90, 120]}
    results = run({"count": 4}, None, BLOCKS, csi=DELAY, duration_s=0.3, sweep=sweep)
    slow, right = results.summary[NMSE].to_numpy()
    assert slow[0] > right[0] + 1 and slow[1] < right[1] - 1
    plain = run({"count": 4}, None, BLOCKS, csi=DELAY, duration_s=0.3).summary
    assert plain.cell_throughput_bps[0] == results.summary.cell_throughput_bps[1]


def test_a_policys_order_overrides_the_scenarios():
    own = run(None, {"predictor_order": 9}, csi={"predictor_order": 2})
    assert_same(own, run(csi={"predictor_order": 9}))


@pytest.mark.long
@pytest.mark.parametrize("model", ["capacity", BLOCKS])
@pytest.mark.parametrize("csi", ["predicted", "stale", "none", "learned"])
def test_the_logged_errors_are_those_of_the_trace(csi, model):
    carrier = {"numerology": "lte", "resource_blocks": 1}
    keys = {"carrier": carrier, "log": {"trace": True}, "duration_s": 0.15, "csi": DELAY}
    results = run({"count": 12, "speed_kph": 200}, {"csi": csi}, model, **keys)
    # One block is sampled at its centre, where denoising leaves least, so stale CSI states less.
    margin_db = np.array([0.7, 2 if (csi, model) == ("stale", BLOCKS) else 0.7])
    assert (np.abs(results.summary[NMSE].iloc[0] - trace_nmse_db(results)) < margin_db).all()


def test_perfect_csi_has_no_error_to_log():
    assert run(None, {"csi": "perfect"}).users[NMSE].isna().all(axis=None)


@pytest.mark.long
@pytest.mark.parametrize("model", MODELS)
def test_the_error_of_a_predictor_that_states_none_is_measured(model):
    results = run({"count": 6}, {"csi": hold}, model, csi=DELAY, duration_s=0.25, warmup_s=0.1)
    ages = np.arange(16, 28) if model == BLOCKS else np.arange(8, 15)
    expected_db = 10 * np.log10(0.1 + 2 * np.mean(1 - j0(2 * np.pi * 289.1 * ages / 14e3)))
    np.testing.assert_allclose(results.summary[NMSE].iloc[0], expected_db, atol=0.5)


def test_a_predictor_in_a_file_sees_noisy_pilots_and_may_state_its_error(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "class Oldest:\n"
        "    def __call__(self, reports):\n"
        "        assert reports.history.shape == (3, 2, 1, 33) and reports.time_s < 0.02\n"
        "        return reports.history[-1:], [0.25]\n"
    )
    policy = {"csi": f"{tmp_path}/mine.py:Oldest", "predictor_order": 3}
    h, estimate, variance = traced(run(None, policy, log=TRACE), "h", "estimate", "error_variance")
    symbols = np.arange(15, len(h))
    noise = estimate[symbols] - h[(symbols - 1) // 7 * 7 - 14]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.1, rel=0.05) and (variance == 0.25).all()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda r: r.history[0], r"shape \(2, 1, 33\).*is \(1, 2, 1, 33\)"),
        (lambda r: hold(r) * np.nan, "NaN in its estimate"),
        (lambda r: (hold(r), -1), "negative"),
        (lambda r: (hold(r), np.ones(5)), r"variance of shape \(5,\)"),
        (lambda r: (hold(r), np.nan), "NaN in its error variance"),
        (lambda r: None, "NoneType"),
        (lambda r: r.history.fill(0), "read-only"),
    ],
)
def test_a_wrong_answer_stops_the_run_and_names_the_predictor(answer, cause):
    def mine(reports):
        return answer(reports)

    with pytest.raises(lte_sim.RunError, match=f"symbol 0, the predictor mine .*{cause}"):
        run(None, {"csi": mine})


@pytest.mark.long
def test_training_data_has_the_channels_statistics_and_none_of_the_studys_channels():
    source = scenario({"count": 20}, duration_s=0.05, log=TRACE, replications=2)
    data = lte_sim.training_data(source, [0, 1e-3])
    assert data.pilots.shape == (196, 20, 1, 33) and data.channel.shape == (196, 2, 20, 1, 33)
    now, then = data.channel[:, 0], data.channel[:, 1]
    assert np.mean(np.abs(data.pilots - now) ** 2) == pytest.approx(0.1, rel=0.02)
    correlation = np.mean(then * now.conj()) / np.mean(np.abs(now) ** 2)
    assert correlation == pytest.approx(j0(2 * np.pi * 289.1 * data.ages_s[1]), abs=0.04)
    studied = traced(quietly(source), "h")[0].reshape(2, -1, 20, 33)[:, ::7]
    for other in (*studied, lte_sim.training_data(source, draw=1).channel[:, 0, :, 0]):
        assert abs(np.mean(other * now[:, :, 0].conj())) < 0.15
    with pytest.raises(lte_sim.InputError, match="ages_s"):
        lte_sim.training_data(source, [-1])


def test_variances_that_could_be_by_age_or_by_user_are_refused_until_they_are_shaped():
    users, stated = {"count": 3}, np.array([0.1, 0.01, 0.001])
    with pytest.raises(lte_sim.RunError, match="by age or by user"):
        run(users, {"csi": lambda r: (hold(r), stated)}, "transport-block")
    found = run(users, {"csi": lambda r: (hold(r), stated[None])}, "transport-block").users
    np.testing.assert_allclose(found.stated_nmse_db, [-10, -20, -30], atol=4)


def test_users_who_do_not_fade_are_left_out_of_the_prediction_error():
    alone, mixed = (run([{}, *more], duration_s=0.05) for more in ([], [{"profile": "awgn"}]))
    assert mixed.summary.prediction_nmse_db[0] == pytest.approx(alone.summary.prediction_nmse_db[0])


def test_the_quick_pilot_noise_is_circular_gaussian():
    noise = single_complex_normal(np.random.default_rng(1), 50_000)
    for part in (noise.real, noise.imag, (noise.real + noise.imag) / 2**0.5):
        assert stats.kstest(part, "norm", (0, 0.5**0.5)).pvalue > 0.01
