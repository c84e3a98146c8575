"""Every check against an outside value, for docs/validation.md. The tests run them too."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import lte_sim

import turbo
from tables import REFERENCE, print_table, publish

TRACE = {"trace": True, "interval_ms": 0}
STILL = {"profile": "awgn"}
AS_NS3 = {"numerology": "lte", "bandwidth_mhz": 5, "broadcast_signals": False}
BLOCKS = {"model": "transport-block"}


class Row(NamedTuple):
    quantity: str
    expected: str
    measured: str
    passed: bool | None  # None if the row is for information.

    @property
    def failed(self) -> bool:
        return self.passed is not None and not self.passed


def at_most(quantity: str, value: float, limit: float) -> Row:
    return Row(quantity, f"at most {limit:g}", f"{value:.2g}", value <= limit)


def near(quantity: str, value: float, expected: float, margin: float, digits: int = 3) -> Row:
    wanted = f"{expected:.{digits}f} ± {margin:.{digits}f}"
    return Row(quantity, wanted, f"{value:.{digits}f}", abs(value - expected) <= margin)


def reference(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / f"{name}.csv")


def run(users: dict[str, Any], policy: dict[str, Any] | None = None, **keys: Any) -> Any:
    scenario = {"users": [users], "policies": [{"name": "only", **(policy or {})}], **keys}
    return lte_sim.run(scenario, jobs=1)


def squared_error(trace: pd.DataFrame) -> pd.Series:
    return (trace.h_re - trace.estimate_re) ** 2 + (trace.h_im - trace.estimate_im) ** 2


def equations() -> Iterator[Row]:
    rows = reference("power_function")
    power = lte_sim.optimal_power(rows.cnr, rows.error_ratio, rows.cutoff)
    yield at_most("Power of equation 12, largest error", np.abs(power - rows.power).max(), 1e-7)

    worst = 0.0
    for snr_db, rows in reference("prediction_error").groupby("snr_db"):
        for age, *expected in rows.iloc[:, 1:].to_numpy():
            delay = {"feedback_delay_ms": (age - 1) * 70 / 1920}
            trace = run({"snr_db": snr_db}, duration_s=3e-4, csi=delay, log=TRACE).trace
            variance = trace.error_variance[trace.symbol == age % 7].to_numpy()  # Pilot 0's age.
            worst = max(worst, np.abs(variance[[0, 16]] / expected[1:] - 1).max())
            worst = max(worst, abs(variance.mean() / expected[0] - 1))
    yield at_most("Prediction error variance, largest relative error", worst, 1e-4)

    cases = [
        json.loads(line) for line in (REFERENCE / "allocations.jsonl").read_text().splitlines()
    ]
    for method, limit in (("exact", 1e-9), ("table", 1e-6), ("gamma", 1e-5)):
        arguments = [
            [c[k] for k in ("cnr", "error_ratio", "weights", "power_budget")] for c in cases
        ]
        values = np.array([lte_sim.allocate(*given, method).value for given in arguments])
        error = np.abs(values / [case["best_value"] for case in cases] - 1).max()
        yield at_most(f"Value of an allocation by `{method}`, largest relative error", error, limit)


def optimality() -> Iterator[Row]:
    results = run({"count": 2}, duration_s=0.05, log=TRACE)
    trace, shape = results.trace, (-1, 2, 33)
    cnr = (10 * (trace.estimate_re**2 + trace.estimate_im**2)).to_numpy().reshape(shape)
    error_ratio, power = (
        x.to_numpy().reshape(shape) for x in (10 * trace.error_variance, trace.power)
    )
    weights = results.timeline.weight.to_numpy().reshape(-1, 2)
    value = (weights * lte_sim.expected_capacity(cnr, error_ratio, power).sum(axis=2)).sum(axis=1)
    best = [lte_sim.allocate(*s, 33, "exact") for s in zip(cnr, error_ratio, weights, strict=True)]
    gap = np.array([allocation.dual_bound for allocation in best]) / value - 1
    yield at_most("`table`: mean shortfall from the exact dual bound", gap.mean(), 1e-6)
    price = results.solver.multiplier.to_numpy()[:, None, None]
    asked = lte_sim.optimal_power(cnr, error_ratio, price * np.log(2) / weights[..., None])
    profit = weights[..., None] * lte_sim.expected_capacity(cnr, error_ratio, asked) - price * asked
    exact_gap = (33 * price.ravel() + profit.max(axis=1).sum(axis=1)) / value - 1
    error = np.abs(results.solver.duality_gap - exact_gap)
    yield at_most("`table`: mean error of the logged `duality_gap`", error.mean(), 1e-8)
    yield at_most("`table`: largest error of the logged `duality_gap`", error.max(), 1e-6)
    discrete = run({"count": 2}, duration_s=0.3, link={"model": "discrete"})
    yield at_most("`discrete`: mean duality gap", discrete.solver.duality_gap.mean(), 1e-3)


def fading() -> Iterator[Row]:
    for speed_kph, users, duration_s, replications in (
        (3, 150, 0.2, 4),
        (120, 60, 0.2, 1),
        (350, 60, 0.1, 1),
    ):
        results = run(
            {"count": users, "speed_kph": speed_kph},
            {"allocator": "round-robin"},
            duration_s=duration_s,
            replications=replications,
            carrier={"numerology": "lte", "resource_blocks": 1},
            log={"trace": True},
        )
        trace = pd.read_parquet(results.folder / "trace", filters=[("subcarrier", "==", 0)])
        h = (trace.h_re + 1j * trace.h_im).to_numpy().reshape(replications, -1, users)
        period = 14_000 / (speed_kph / 3.6 * 2.6e9 / 299_792_458)
        lags = np.unique(np.linspace(1, period, 12).astype(int))
        measured = np.array([np.mean(h[:, lag:] * h[:, :-lag].conj()) for lag in lags])
        distance = np.abs(measured - special.j0(2 * np.pi * lags / period)).max()
        rayleigh = stats.kstest(np.abs(h[:, ::5]).ravel(), "rayleigh", (0, 0.5**0.5)).statistic
        crosstalk = abs(np.mean(h[..., 1:] * h[..., :-1].conj()))
        by_age = trace.assign(error=squared_error(trace)).groupby(trace.symbol % 7)
        calibration = (by_age.error.mean() / by_age.error_variance.mean() - 1).abs().max()
        margin, label = 0.08 if speed_kph == 3 else 0.04, f"{speed_kph} km/h:"
        yield at_most(f"{label} autocorrelation's distance from J0", distance, margin)
        yield at_most(f"{label} Kolmogorov distance from Rayleigh", rayleigh, margin / 4)
        yield at_most(f"{label} correlation between users", crosstalk, margin)
        yield at_most(
            f"{label} squared error against stated variance, worst age", calibration, 0.05
        )


def decoder(every: int = 1) -> Iterator[Row]:
    def rms(errors: pd.Series) -> float:
        return float(np.sqrt(np.mean(errors**2)))

    awgn = turbo.crossings(turbo.measured("awgn"), turbo.FORMAT)[::every]
    yield at_most("AWGN: rms, dB", rms(turbo.first_errors(awgn)), 0.15)
    faded = turbo.measured("fading")[::every]
    errors = turbo.first_errors(faded)
    yield at_most("Fading: rms, dB", rms(errors), 0.3)
    modulation = pd.cut(faded.mcs, [-1, 9, 16, 28], labels=["QPSK", "16QAM", "64QAM"])
    for name, bias in errors.groupby(modulation, observed=True).mean().items():
        yield near(f"Fading: bias of {name}, dB", bias, 0, 0.2, 2)
    taps = turbo.measured("channels")
    wide = faded.channel.isin(taps.channel[taps.profile == "ETU"])
    sampled = pd.concat([turbo.first_errors(faded[wide], 3), turbo.first_errors(faded[~wide], 4)])
    yield at_most("Fading, on the subcarriers that the link samples: rms, dB", rms(sampled), 0.3)
    cases = turbo.second_transmissions()
    for (version, fades), errors in turbo.second_errors(cases).groupby(
        [cases.second_rv, cases.first_channel > 0]
    ):
        kind = "Incremental redundancy" if version else "Chase combining"
        label = f"{kind}, {'fading' if fades else 'AWGN'}"
        yield at_most(f"{label}: rms, dB", rms(errors), 1 if fades else 0.5)


def error_rates() -> Iterator[Row]:
    lte = {"carrier": {"numerology": "lte"}, "csi": {"feedback_delay_ms": 0.5}, "link": BLOCKS}
    for name, users, keys, allowance in (
        ("discrete", {"count": 2}, {"link": {"model": "discrete"}}, 0.1),
        ("transport-block", {"count": 10, "profile": "EVA"}, lte, 0.15),
    ):
        for speed_kph in (30, 120):
            group, label = users | {"speed_kph": speed_kph}, f"`{name}`, {speed_kph} km/h:"
            results = run(group, duration_s=1.5, **keys)
            rate, predicted = results.summary.loc[0, ["error_rate", "predicted_error_rate"]]
            variance = predicted * (1 - predicted) / results.timeline.transmissions.sum()
            margin = allowance * predicted + 3 * np.sqrt(variance)
            percents = 100 * rate, 100 * predicted, 100 * margin
            yield near(f"{label} errors against predicted, %", *percents, 1)
            loop = {"csi": "stale", "rate_control": "olla"}
            rate = run(group, loop, duration_s=1.2, warmup_s=0.3, **keys).summary.error_rate[0]
            yield near(f"{label} errors under OLLA, %", 100 * rate, 10, 2, 1)


def ns3_link_adaptation() -> Iterator[Row]:
    rows = reference("ns3_link_adaptation")
    summary = run(
        STILL,
        {"rate_control": "none"},
        duration_s=0.002,
        carrier=AS_NS3,
        link=BLOCKS | {"cqi_mapping": "snr-gap"},
        sweep={"users.snr_db": list(rows.snr_db)},
    ).summary
    same = int((summary.mcs.fillna(-1) == rows.mcs).sum())
    yield Row(
        "SNRs from -5 to 30 dB that give ns-3's MCS", str(len(rows)), str(same), same == len(rows)
    )


def ns3_schedulers() -> Iterator[Row]:
    thresholds = list(reference("ns3_amc_mapping").mi_wideband_25rb_min_snr_db)
    for row in reference("ns3_schedulers").itertuples():
        rates = (
            run(
                STILL | {"count": row.n_ue, "snr_db": row.derived_snr_db},
                {"allocator": "equal-power", "rate_control": "none"},
                duration_s=row.measure_duration_s,
                carrier=AS_NS3 | {"resource_blocks": 24},
                link=BLOCKS | {"cqi_mapping": thresholds},
            ).users.throughput_bps
            / 8000
        )
        expected = row.ref_dl_throughput_bytes_per_s / 1000
        furthest = rates[(rates - expected).abs().idxmax()]
        label = f"{row.n_ue} at {row.derived_snr_db:g} dB: kB/s of the furthest-off user"
        yield near(label, furthest, expected, row.rel_tolerance * expected, 1)


def ns3_interference() -> Iterator[Row]:
    for row in reference("ns3_interference").itertuples():
        own, other = row.serving_distance_m, row.interferer_distance_m
        cell = {"path_loss": "free-space", "power_dbm": 30, "antenna": "omni", "mast_height_m": 1.5}
        sinr_db = run(
            STILL | {"position_m": [own, 0], "speed_kph": 0},
            duration_s=0.001,
            carrier={"numerology": "lte", "bandwidth_mhz": 5, "frequency_ghz": 2.12},
            cell=cell | {"sites": 2, "site_distance_m": own + other},
        ).timeline.sinr_db[0]
        label = f"SINR in dB, {own} m from the mast and {other} m from its neighbour"
        yield near(label, sinr_db, 10 * np.log10(row.dl_sinr_linear), 0.01)


def geometry() -> Iterator[Row]:
    published = reference("geometry_cdf").set_index(["scenario", "cdf_percent"]).geometry_sir_db
    for model, distance_m in (("UMa", 500), ("UMi", 200)):
        cell = {
            "path_loss": model,
            "sites": 19,
            "site_distance_m": distance_m,
            "antenna": "element",
        }
        sinr_db = run(
            STILL | {"count": 1000, "random_drop": True, "indoor_share": 0.8, "speed_kph": 0},
            {"allocator": "round-robin"},
            duration_s=1e-4,
            replications=2,
            carrier={"frequency_ghz": 2},
            cell=cell | {"power_dbm": 70, "noise_figure_db": 0},
        ).timeline.sinr_db
        for percent in (5, 50, 95):
            value, expected = np.percentile(sinr_db, percent), published[f"3D-{model}", percent]
            row = near(f"{model}, {percent} % point in dB", value, expected, 1.5, 1)
            yield row if model == "UMa" else row._replace(expected=f"{expected:.1f}", passed=None)


def queueing() -> Iterator[Row]:
    service_s, load = 5 * 70 / 1.92e6, 0.3  # 33 subcarriers at 8 bits carry 165 bytes in 5 symbols.
    files = {"traffic": "ftp", "file_bytes": 165, "files_per_s": load / service_s}
    results = run(STILL | files | {"snr_db": 10 * np.log10(255)}, duration_s=3)
    expected = 1 + load / (2 * (1 - load))
    value = results.summary.mean_delay_s[0] / service_s
    yield near("M/D/1 mean delay, in service times", value, expected, 0.03)


def highway() -> Iterator[Row]:
    narrow = {"carrier.resource_blocks": 1, "cell.power_dbm": 43 - 10 * np.log10(25)}
    once = {"replications": 1, "duration_s": 3, "log.trace": True, "users.k_factor_db": None}
    trace = lte_sim.run("highway", overrides=narrow | once, policies=["dual-pf"], jobs=1).trace
    error = squared_error(trace)
    yield near(
        "Squared error over stated variance", error.mean() / trace.error_variance.mean(), 1, 0.1
    )
    by_user = (error / trace.error_variance).groupby(trace.user).mean()
    yield near(
        "The same sample by sample, worst user", by_user[(by_user - 1).abs().idxmax()], 1, 0.1
    )


def deadlines() -> Iterator[Row]:
    results = lte_sim.run("mixed-traffic", policies=["proportional-fair", "m-lwdf"])
    table = 100 * results.compare("deadline_miss_rate").set_index("policy")
    for policy, row in table.iterrows():
        yield Row(f"Missed under `{policy}`, %", "", f"{row['mean']:.1f} ± {row.ci95:.1f}", None)
    gain, half_width = table.loc["m-lwdf", ["difference", "difference_ci95"]]
    yield Row(
        "Paired difference", "below 0", f"{gain:.1f} ± {half_width:.1f}", gain + half_width < 0
    )


CHECKS: list[Callable[[], Iterator[Row]]] = [
    equations,
    optimality,
    fading,
    decoder,
    error_rates,
    ns3_link_adaptation,
    ns3_schedulers,
    ns3_interference,
    geometry,
    queueing,
    highway,
    deadlines,
]


def publish_decoder(rows: list[Row]) -> None:
    rms = {row.quantity.removesuffix(": rms, dB"): row.measured for row in rows}
    table = [["First transmission", rms["AWGN"], rms["Fading"]]]
    for kind in ("Chase combining", "Incremental redundancy"):
        table.append([f"Second: {kind}", rms[f"{kind}, AWGN"], rms[f"{kind}, fading"]])
    publish("validation.md", "decoder", ["Error of the model, dB rms", "AWGN", "Fading"], table)


def every_check() -> None:
    failures = 0
    for check in CHECKS:
        rows = list(check())
        failures += sum(row.failed for row in rows)
        cells = [
            [*row[:3], "**no**" if row.failed else "yes" if row.passed else ""] for row in rows
        ]
        print_table(["", "Expected", "Measured", "Holds"], cells)
        if check is decoder:
            publish_decoder(rows)
    if failures:
        raise AssertionError(f"{failures} checks failed")
