"""Slow, plain calculations that share no code with the package."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

REFERENCE = Path(__file__).parents[1] / "reference"
STANDARDS = Path(__file__).parents[2] / "lte_sim" / "phy" / "standards"
RATES = pd.read_csv(STANDARDS / "cqi_table.csv").efficiency_bit_per_re.to_numpy()
THRESHOLDS_DB = pd.read_csv(STANDARDS / "cqi_table.csv").snr_at_bler10_db.to_numpy()
THRESHOLDS = 10 ** (THRESHOLDS_DB / 10)
_I_TBS = pd.read_csv(STANDARDS / "mcs_table.csv").i_tbs
_BLOCK_SIZES = pd.read_csv(STANDARDS / "tbs_table.csv")


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def integrated_capacity(cnr, rho, power):
    """E log2(1 + power g), by integrating equation 6."""

    def integrand(g):
        density = np.exp(-((g**0.5 - cnr**0.5) ** 2) / rho) * special.i0e(
            2 * (cnr * g) ** 0.5 / rho
        )
        return np.log2(1 + power * g) * density / rho

    edges = np.maximum(cnr**0.5 + rho**0.5 * np.array([-8, -2, 0, 2, 8]), 0) ** 2
    return sum(
        integrate.quad(integrand, a, b, epsabs=1e-13)[0] for a, b in itertools.pairwise(edges)
    )


def brute_force_capacity(cnr, rho, weights, budget):
    """Try every assignment, with a general optimiser for its powers."""
    nodes, masses = np.polynomial.legendre.leggauss(300)
    lowest = np.maximum(cnr**0.5 - 7 * rho**0.5, 0)[..., None]
    half = ((cnr**0.5 + 7 * rho**0.5)[..., None] - lowest) / 2
    amplitude, sigma = lowest + half * (nodes + 1), (rho[..., None] / 2) ** 0.5
    masses = masses * half * stats.rice.pdf(amplitude, cnr[..., None] ** 0.5 / sigma, scale=sigma)
    users, subcarriers = cnr.shape
    best = 0.0
    for user in itertools.product(range(users), repeat=subcarriers):
        chosen = list(user), range(subcarriers)
        gains, mass = amplitude[chosen] ** 2, weights[list(user), None] * masses[chosen]

        def loss(power, gains=gains, mass=mass):
            snr = 1 + power[:, None] * gains
            return -(mass * np.log2(snr)).sum(), -(mass * gains / snr).sum(axis=1) / np.log(2)

        found = optimize.minimize(
            loss,
            np.full(subcarriers, budget / subcarriers),
            jac=True,
            method="SLSQP",
            bounds=[(0, budget)] * subcarriers,
            constraints=optimize.LinearConstraint(np.ones(subcarriers), budget, budget),
            tol=1e-13,
        )
        best = max(best, -found.fun)
    return best


def brute_force_goodput(cnr, rho, weights, budget, cap=1.0, steps=1500):
    """Try every user and rate, and every split of the budget into `steps` parts."""
    power = np.linspace(0, budget, steps + 1)[1:, None, None]
    best = np.zeros(steps + 1)
    for known, unknown in zip(cnr.T[:, :, None], rho.T[:, :, None], strict=True):
        if unknown.any():
            chance = stats.ncx2.sf(2 * THRESHOLDS / (power * unknown), 2, 2 * known / unknown)
        else:
            chance = 1.0 * (power * known >= THRESHOLDS)
        goodput = weights[:, None] * RATES * chance * (1 - chance <= cap)
        value = np.concatenate([[0], goodput.max(axis=(1, 2))])
        best = np.array([(best[: n + 1] + value[n::-1]).max() for n in range(steps + 1)])
    return best[-1]


def taps(name):
    """Delays in seconds, and powers that sum to 1. TDL profiles have a spread of 300 ns."""
    tdl = name.startswith("TDL")
    rows = pd.read_csv(STANDARDS / ("tdl_profiles.csv" if tdl else "tap_profiles.csv"))
    rows = rows[rows.profile == name]
    powers = 10 ** (rows.power_db.to_numpy() / 10)
    return (rows.normalized_delay * 300 if tdl else rows.delay_ns) * 1e-9, powers / powers.sum()


def block_bits(mcs, blocks):
    return _BLOCK_SIZES.iloc[_I_TBS[mcs], blocks]
