"""Figure 1, Figure 2 and Table II of Wong and Evans (2007), for docs/validation.md."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import lte_sim

from tables import REFERENCE, print_table, publish, save

SNRS_DB, SUBCARRIERS, AGE = (5, 10, 15), 33, 7
PAPER = {5: (8.599, 8.40e-6), 10: (8.501, 5.68e-6), 15: (8.686, 4.12e-6)}
CURVES = ("perfect CSI", "dual method", "water-filling on the estimate")
METHODS = ("table", "gamma", "exact")


def channels(snr_db: float, draws: int, seed: int = 0) -> tuple[np.ndarray, ...]:
    cell = lte_sim.Scenario("paper", {"users.snr_db": snr_db, "seed": seed})
    return lte_sim.draw_channels(cell, draws, AGE)


@sns.axes_style("whitegrid")
def figure_1() -> None:
    cnr, figure, rows = np.linspace(0, 10, 1001), Figure((7, 4), layout="constrained"), []
    ax = figure.subplots()
    ax.plot(cnr, np.maximum(1 - 1 / np.maximum(cnr, 1e-9), 0), "k--", label="water-filling")
    for rho, colour in zip((0.1, 0.5, 1, 2, 5), sns.color_palette("colorblind"), strict=False):
        exact, gamma = (lte_sim.optimal_power(cnr, rho, 1.0, m) for m in ("exact", "gamma"))
        ax.plot(cnr, exact, color=colour, label=f"exact, error ratio {rho}")
        ax.plot(cnr[::40], gamma[::40], "o", color=colour, markersize=3.5)
        error = np.abs(gamma - exact)
        figures = (error**2).sum() / (exact**2).sum(), error.max(), error.max() ** 2
        rows.append([rho, *(f"{value:.1e}" for value in figures)])
    ax.plot([], [], "ko", markersize=3.5, label="Gamma approximation")
    ax.set(xlabel="Estimated CNR (linear)", ylabel="Power at cut-off 1 (linear)")
    ax.legend()
    save(figure, "paper-1.png")
    headings = ["Error ratio", "Normalised mean-squared error", "Largest error", "Its square"]
    publish("validation.md", "gamma", headings, rows)


def region(snr_db: float, first_weights: Sequence[float], draws: int) -> pd.DataFrame:
    """Each user's mean rate per subcarrier on the true channel, by weight and curve."""
    cnr, error_ratio, truth = channels(snr_db, draws)
    beliefs, rows = ((truth, 0.0), (cnr, error_ratio), (cnr, 0.0)), []
    for weight in first_weights:
        weights = np.array([weight, 1 - weight])
        for curve, (known, unknown) in zip(CURVES, beliefs, strict=True):
            found = [lte_sim.allocate(draw, unknown, weights, SUBCARRIERS) for draw in known]
            holds = np.array([a.user for a in found])[:, None] == np.arange(2)[:, None]
            power = np.array([a.power for a in found])[:, None]
            rates = (holds * np.log2(1 + power * truth)).mean(axis=2)
            value = rates @ weights
            rows.append((weight, curve, *rates.mean(0), value.mean(), value.std() / draws**0.5))
    return pd.DataFrame(rows, columns=["weight", "curve", "first", "second", "value", "error"])


def against_reference(snr_db: float, ours: pd.DataFrame) -> pd.DataFrame:
    """Our three curves beside an independent calculation, with the larger distance in sigmas."""
    reference = pd.read_csv(REFERENCE / "capacity_region.csv").query("snr_db == @snr_db")
    table = reference.join(ours.pivot(index="weight", columns="curve", values="value"), "weight_1")
    sigma = np.hypot(table.standard_error, table.weight_1.map(ours.groupby("weight").error.max()))
    distances = (
        table[CURVES[0]] - table.perfect_csi,
        table[CURVES[2]] - table.waterfilling_on_estimate,
    )
    return table.assign(sigmas=np.abs(distances).max(axis=0) / sigma)


@sns.axes_style("whitegrid")
def figure_2() -> None:
    figure, rows = Figure((6.5, 5.5), layout="constrained"), []
    ax, looks = figure.subplots(), ({"ls": "--"}, {"marker": "o"}, {"marker": "x", "ls": ""})
    for snr_db in SNRS_DB:
        ours = region(snr_db, np.linspace(0, 1, 11).round(1), 5000)
        for curve, look, colour in zip(
            CURVES, looks, sns.color_palette("colorblind"), strict=False
        ):
            points, label = ours[ours.curve == curve], curve if snr_db == SNRS_DB[0] else None
            ax.plot(points["first"], points["second"], color=colour, label=label, ms=5, **look)
        ax.annotate(f"{snr_db} dB", points[["first", "second"]].iloc[5] + 0.08)
        for row in against_reference(snr_db, ours).to_dict("records"):
            perfect, dual, plain = (row[curve] for curve in CURVES)
            rows.append(
                [
                    snr_db,
                    row["weight_1"],
                    f"{perfect:.3f} ({row['perfect_csi']:.3f})",
                    f"{dual:.3f}",
                    f"{plain:.3f} ({row['waterfilling_on_estimate']:.3f})",
                    f"{100 * (dual / plain - 1):.2f} %",
                    f"{row['sigmas']:.1f}",
                ]
            )
    ax.set(xlabel="User 1 (bit/s/Hz)", ylabel="User 2 (bit/s/Hz)", aspect="equal")
    ax.legend()
    save(figure, "paper-2.png")
    headings = [
        "SNR, dB",
        "Weight",
        "Perfect CSI",
        "Dual",
        "Water-filling",
        "Dual's gain",
        "Sigmas",
    ]
    print_table(headings, rows)


def line_search(cnr: np.ndarray, error_ratio: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
    """The paper's procedure: Brent's method on the dual, then scale the powers to the budget."""

    def respond(multiplier: float) -> tuple[np.ndarray, np.ndarray]:
        power = lte_sim.optimal_power(cnr, error_ratio, multiplier * np.log(2) / weights[:, None])
        capacity = lte_sim.expected_capacity(cnr, error_ratio, power)
        return power, weights[:, None] * capacity - multiplier * power

    found = minimize_scalar(
        lambda multiplier: multiplier * SUBCARRIERS + respond(multiplier)[1].max(axis=0).sum(),
        bounds=(0, weights.max() / np.log(2)),  # Any dearer, and nobody asks for a power of 1.
        method="bounded",
        options={"xatol": 1e-4},
    )
    power, profit = respond(found.x)
    chosen = profit.argmax(axis=0), np.arange(SUBCARRIERS)
    scaled = power[chosen] * SUBCARRIERS / power[chosen].sum()
    primal = weights[chosen[0]] @ lte_sim.expected_capacity(
        cnr[chosen], error_ratio[chosen], scaled
    )
    return found.nit, found.fun / primal - 1


def convergence(snr_db: float, draws: int) -> dict[str, tuple[float, float, float]]:
    """By method: mean iterations, mean exact gap, and microseconds a symbol."""
    cnr, error_ratio, _ = channels(snr_db, draws, seed=1)
    first = np.resize(np.linspace(0.1, 0.9, 9), draws)
    problems = [(c, error_ratio, np.array([w, 1 - w])) for c, w in zip(cnr, first, strict=True)]
    rows = {}
    for method in ("line search", *METHODS):

        def solve(problem: tuple, method: str = method) -> object:
            if method == "line search":
                return line_search(*problem)
            return lte_sim.allocate(*problem, SUBCARRIERS, method)

        solve(problems[0])
        started = time.process_time()
        found = list(map(solve, problems))
        microseconds = (time.process_time() - started) / draws * 1e6
        if method != "line search":
            found = [(a.iterations, a.dual_bound / a.value - 1) for a in found]
        rows[method] = (*np.mean(found, axis=0), microseconds)
    return rows


def table_2() -> None:
    found = [{"the paper": PAPER[snr_db]} | convergence(snr_db, 900) for snr_db in SNRS_DB]
    headings = ["Method", *(f"{snr_db} dB" for snr_db in SNRS_DB)]
    rows = [[m, *(f"{row[m][0]:.2f}; {row[m][1]:.2e}" for row in found)] for m in found[0]]
    publish("validation.md", "convergence", headings, rows)
    times = [[m, *(f"{row[m][2]:.0f} µs" for row in found)] for m in ("line search", *METHODS)]
    print_table(headings, times)
