"""Fit modulations.csv and bler_curves.csv in lte_sim/standards. Only AWGN measurements are used.

python analysis/fit_decoder.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from lte_sim import standards
from lte_sim.coding.formats import turbo_code
from lte_sim.coding.information import modulations

import turbo

TABLES = Path(standards.__file__).parent
CODE_RATES = np.array([0.1, 0.2, 1 / 3, 0.5, 0.65, 0.78, 0.85, 0.89, 0.93, 0.95])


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


def fit_curves(coefficients: np.ndarray) -> pd.DataFrame:
    cases = turbo.crossings(turbo.measured("awgn"), turbo.FORMAT)
    forms = np.array(
        [turbo_code(e).formats[blocks, mcs] for mcs, blocks, e in cases[turbo.FORMAT].values]
    )
    rate, root, c = (
        forms["code_rate"],
        np.sqrt(forms["code_block_bits"]),
        coefficients[forms["modulation"]].T,
    )

    def misfit(p: np.ndarray) -> np.ndarray:
        margin, spread = (np.interp(rate, CODE_RATES, part) for part in p[1:].reshape(2, -1))
        errors = []
        for column, success in (("snr50_db", 0.5), ("snr10_db", 0.9)):
            deviations = special.ndtri(success ** (1 / forms["code_blocks"]))
            ours = special.logit(rate) + margin + (p[0] + deviations * spread) / root
            at, above = (log_odds(c, 10 ** ((cases[column] + d) / 10)) for d in (0, 0.01))
            errors.append(0.01 * (ours - at) / (above - at))  # In dB.
        return np.concatenate(errors)

    p = optimize.least_squares(
        misfit, np.repeat([0, 0.3, 3], [1, CODE_RATES.size, CODE_RATES.size])
    ).x
    margin, spread = p[1:].reshape(2, -1)
    return pd.DataFrame(
        {"code_rate": CODE_RATES, "margin": margin, "spread": spread, "short_block_margin": p[0]}
    )


def fit_repetition(order: int) -> float:
    """QPSK's bits are all alike, so repeating one can only add its SNR."""
    cases = turbo.second_transmissions().query("first_channel == 0")
    cases = cases[standards.read_records("mcs_table")["modulation_order"][cases.mcs] == order]

    def misfit(gain: float) -> float:
        trial = modulations().copy()
        trial["repetition_gain"] = gain
        return (
            turbo.second_errors(cases, lambda code: code._replace(modulations=trial)) ** 2
        ).mean()

    return (
        optimize.minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 0.005}).x
        if order > 2
        else 0
    )


def save(name: str, table: pd.DataFrame) -> None:
    table.to_csv(TABLES / f"{name}.csv", index=False, float_format="%.5g")
    modulations.cache_clear()
    turbo_code.cache_clear()


if __name__ == "__main__":
    table = pd.DataFrame({"order": [2, 4, 6]})
    table[["a1", "a2", "a3", "a5", "b1"]] = fitted = np.array(
        list(map(fit_modulation, table.order))
    )
    save("modulations", table.assign(repetition_gain=0))
    save("bler_curves", fit_curves(fitted))
    save("modulations", table.assign(repetition_gain=list(map(fit_repetition, table.order))))
