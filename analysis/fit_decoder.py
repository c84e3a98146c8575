"""Fit both codes' modulations and error curves in lte_sim/phy/standards, to AWGN runs.

python analysis/fit_decoder.py
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from lte_sim.phy import standards
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.ldpc import ldpc_code
from lte_sim.phy.coding.turbo import turbo_code

import ldpc
import turbo

TABLES = Path(standards.__file__).parent
LDPC_RATES = np.array([0.03, 0.06, 0.12, 0.2, 1 / 3, 0.5, 0.65, 0.78, 0.85, 0.9, 0.95])
TURBO_RATES = np.array([0.1, 0.2, 1 / 3, 0.5, 0.65, 0.78, 0.85, 0.89, 0.93, 0.95])


def bicm_information(order: int, snr: np.ndarray) -> np.ndarray:
    """Per coded bit of Gray-mapped QAM, by Gauss-Hermite quadrature over one axis."""
    index = np.arange(2 ** (order // 2))
    points, labels = index - index.mean(), index ^ (index >> 1)
    points /= np.sqrt(2 * np.mean(points**2))
    noise, mass = np.polynomial.hermite.hermgauss(60)
    distance = np.sqrt(snr)[:, None, None, None] * (points[:, None, None] - points) + noise[:, None]
    lost = []
    for bit in range(order // 2):
        same = (labels[:, None, None] ^ labels) >> bit & 1 == 0
        agreeing = special.logsumexp(np.where(same, -(distance**2), -np.inf), axis=-1)
        lost.append((special.logsumexp(-(distance**2), axis=-1) - agreeing) @ mass / mass.sum())
    return 1 - np.mean(lost, axis=(0, 2)) / np.log(2)


def log_odds(c: np.ndarray, snr: np.ndarray) -> np.ndarray:
    return np.log(snr * (c[0] + snr * (c[1] + snr * (c[2] + snr**2 * c[3]))) / (1 + c[4] * snr))


def fit_modulation(order: int) -> np.ndarray:
    snr = 10 ** (np.arange(-25, 32, 0.25) / 10)
    exact = bicm_information(order, snr)
    snr, exact = snr[exact < 0.9995], exact[exact < 0.9995]
    weight = np.where(exact < 0.98, 1, 0.2)
    guess = np.log([1.4 / order, 0.5 / order**2, 1e-2 / order**2, 1e-4 / order**5, 0.5])
    found = optimize.least_squares(
        lambda p: weight * (log_odds(np.exp(p), snr) - special.logit(exact)), guess, bounds=(-25, 5)
    )
    return np.exp(found.x)


def fit_curves(
    cases: pd.DataFrame,
    forms: np.ndarray,
    coefficients: np.ndarray,
    rates: np.ndarray,
    offsets: int,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Also the margins of so many modulations after the first, which has none."""
    rate, root, c = (
        forms["code_rate"],
        np.sqrt(forms["code_block_bits"]),
        coefficients[forms["modulation"]].T,
    )

    def unpack(p: np.ndarray) -> tuple[np.ndarray, ...]:
        margin, spread, extra = np.split(p[1:], [rates.size, 2 * rates.size])
        return margin, spread, np.pad(extra, (1, len(coefficients) - 1 - offsets))

    def misfit(p: np.ndarray) -> np.ndarray:
        *knots, extra = unpack(p)
        margin, spread = (np.interp(rate, rates, part) for part in knots)
        errors = []
        for column, success in (("snr50_db", 0.5), ("snr10_db", 0.9)):
            deviations = special.ndtri(success ** (1 / forms["code_blocks"]))
            ours = special.logit(rate) + margin + (p[0] + deviations * spread) / root
            at, above = (log_odds(c, 10 ** ((cases[column] + d) / 10)) for d in (0, 0.01))
            errors.append(0.01 * (ours + extra[forms["modulation"]] - at) / (above - at))  # In dB.
        return np.concatenate(errors)

    p = optimize.least_squares(
        misfit, np.repeat([0, 0.3, 3, 0], [1, rates.size, rates.size, offsets])
    ).x
    margin, spread, extra = unpack(p)
    curves = {"code_rate": rates, "margin": margin, "spread": spread, "short_block_margin": p[0]}
    return pd.DataFrame(curves), extra


def fit_repetition(errors: Callable[..., pd.Series], cases: pd.DataFrame) -> float:
    def misfit(gain: float) -> float:
        def adjust(code: Code) -> Code:
            trial = code.modulations.copy()
            trial["repetition_gain"] = gain
            return code._replace(modulations=trial)

        return (errors(cases, adjust) ** 2).mean()

    return optimize.minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 0.005}).x


def save(name: str, table: pd.DataFrame) -> None:
    table.to_csv(TABLES / f"{name}.csv", index=False, float_format="%.5g")
    turbo_code.cache_clear()
    ldpc_code.cache_clear()


def modulation_table(orders: list[int]) -> tuple[pd.DataFrame, np.ndarray]:
    """QPSK's bits are all alike, so repeating one only adds its SNR, and its gain stays 0."""
    table, fitted = pd.DataFrame({"order": orders}), np.array(list(map(fit_modulation, orders)))
    table[["a1", "a2", "a3", "a5", "b1"]] = fitted
    return table.assign(repetition_gain=0.0, margin=0.0), fitted


def fit_turbo() -> None:
    table, fitted = modulation_table([2, 4, 6])
    cases = turbo.crossings(turbo.measured("awgn"), turbo.FORMAT)
    forms = np.array(
        [turbo_code(e).formats[blocks, mcs] for mcs, blocks, e in cases[turbo.FORMAT].values]
    )
    save("modulations", table)
    save("bler_curves", fit_curves(cases, forms, fitted, TURBO_RATES, offsets=0)[0])
    cases = turbo.second_transmissions().query("first_channel == 0")
    orders = standards.read_records("mcs_table")["modulation_order"][cases.mcs]
    gains = [fit_repetition(turbo.second_errors, cases[orders == order]) for order in (4, 6)]
    save("modulations", table.assign(repetition_gain=[0, *gains]))


def fit_ldpc() -> None:
    table, fitted = modulation_table([2, 4, 6, 8])
    cases = ldpc.measured("awgn")
    cases = cases[ldpc.formats(cases)["code_rate"] <= LDPC_RATES[-1]]
    curves, table["margin"] = fit_curves(cases, ldpc.formats(cases), fitted, LDPC_RATES, offsets=3)
    save("ldpc_modulations", table)
    save("ldpc_curves", curves)
    cases = ldpc.measured("harq")
    kinds = ldpc.formats(cases)["modulation"]
    gains = [fit_repetition(ldpc.second_errors, cases[kinds == kind]) for kind in (1, 2, 3)]
    save("ldpc_modulations", table.assign(repetition_gain=[0, *gains]))


if __name__ == "__main__":
    fit_turbo()
    fit_ldpc()
