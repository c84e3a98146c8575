"""The cell of Wong and Evans (2007), in plain SimPy. It imports nothing from lte_sim.

python examples/paper_cell.py

A base station shares its subcarriers and its power among cars, whose channels it knows only from
old, noisy pilots. So it predicts each channel, and allows for the error of that prediction.

Numbers in brackets are the paper's equations, which docs/model.md explains. Time is in symbols, and
powers are relative to the noise. Arrays have a row for each user and a column for each subcarrier.
"""

from collections import deque
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
import simpy
from scipy.optimize import minimize_scalar
from scipy.special import i0e, j0

# The paper's Table I, with the six taps of ITU Vehicular A.
SUBCARRIERS, SPACING_HZ, SYMBOL_S = 33, 30e3, 70 / 1.92e6
DOPPLER_HZ = 289.0  # 120 km/h at 2.6 GHz.
PILOT_SPACING = 7  # D_t, in symbols.
ORDER = 4  # The predictor uses this many pilots.
TAP_DELAYS_S = np.array([0, 310, 710, 1090, 1730, 2510]) * 1e-9
TAP_POWERS = 10 ** (np.array([0, -1, -9, -10, -15, -20]) / 10)
TAP_POWERS /= TAP_POWERS.sum()

# Our choices.
SNRS_DB = (5, 10, 15)  # One user at each.
POWER_BUDGET = SUBCARRIERS  # So an equal share is 1, and gives a user its SNR.
WINDOW_S = 0.02  # Proportional fairness averages each user's rate over this time.
RAYS = 64  # In each tap.

# [2] The channel on the subcarriers is W @ taps, and [4] SIGMA is its covariance.
W = np.exp(-2j * np.pi * np.outer(SPACING_HZ * np.arange(SUBCARRIERS), TAP_DELAYS_S))
SIGMA = W @ np.diag(TAP_POWERS) @ W.conj().T
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)  # For integrals from -1 to 1.


class User:
    def __init__(self, snr_db):
        self.snr = 10 ** (snr_db / 10)
        self.channel = None  # The truth. No decision may read it.
        self.pilots = deque(maxlen=ORDER)  # All that the base station knows, newest first.
        self.last_pilot = None  # The symbol of the newest.


def fade(env, user, random):
    """Each tap is a sum of rays from all around the car, so [3] its autocorrelation is J0."""
    shape = TAP_POWERS.size, RAYS
    angles = np.pi * (np.arange(RAYS) + random.random(shape)) / RAYS
    doppler_hz = DOPPLER_HZ * np.cos(angles)
    phases = 2 * np.pi * random.random(shape)
    while True:
        rays = np.exp(1j * (phases + 2 * np.pi * doppler_hz * SYMBOL_S * env.now))
        taps = np.sqrt(user.snr * TAP_POWERS / RAYS) * rays.sum(axis=1)
        user.channel = W @ taps  # [2]
        yield env.timeout(1)


def send_pilots(env, users, random):
    """Every D_t symbols, each user measures its channel in noise, and reports it."""
    yield env.timeout(0.75)  # After this symbol's decision, so it first serves the next one.
    while True:
        for user in users:
            real, imaginary = random.normal(scale=np.sqrt(0.5), size=(2, SUBCARRIERS))
            user.pilots.appendleft(user.channel + real + 1j * imaginary)
            user.last_pilot = int(np.floor(env.now))
        yield env.timeout(PILOT_SPACING)


def correlation(lag):
    """[3] Of a tap with itself, `lag` symbols later."""
    return j0(2 * np.pi * DOPPLER_HZ * SYMBOL_S * lag)


@cache
def mmse_filter(snr, age):
    """[5] The matrix that best predicts the channel from the pilots, and its error's variance."""
    sigma, ages = snr * SIGMA, age + PILOT_SPACING * np.arange(ORDER)
    among_pilots = np.kron(correlation(ages[:, None] - ages), sigma) + np.eye(ORDER * SUBCARRIERS)
    with_present = np.kron(correlation(ages), sigma)
    matrix = with_present @ np.linalg.inv(among_pilots)
    error_covariance = sigma - matrix @ with_present.conj().T
    return matrix, error_covariance.diagonal().real


def predict(users, symbol):
    """[5] channel = estimate + error. Returns the estimates, and the errors' variances."""
    estimates, variances = [], []
    for user in users:
        matrix, variance = mmse_filter(user.snr, symbol - user.last_pilot)
        estimates.append(matrix @ np.concatenate(user.pilots))
        variances.append(variance)
    return np.array(estimates), np.array(variances)


def possible_gains(cnr, rho):
    """[6] What the true gain g may be, given cnr = |estimate|^2 and the error's variance rho.

    Returns values of g and their chances along a new first axis, so that E g = sum(chance * g).
    """
    centre, reach = np.sqrt(cnr), 4.5 * np.sqrt(rho)
    low, high = np.maximum(centre - reach, 0), centre + reach
    amplitude = low + (high - low) * (NODES[:, None, None] + 1) / 2
    density = np.exp(-((amplitude - centre) ** 2) / rho) * i0e(2 * centre * amplitude / rho) / rho
    chance = density * amplitude * NODE_WEIGHTS[:, None, None]  # dg = 2 amplitude d(amplitude)
    return amplitude**2, chance / chance.sum(axis=0)


def best_power(g, chance, cutoff):
    """[12] The power p at which E[g / (1 + p g)] = cutoff, or 0 if even E g is below it."""
    power = np.zeros(g.shape[1:])
    for _ in range(4):  # Newton's method on 1 / E[...], which is almost a straight line in p.
        slope = g / (1 + power * g)
        mean, mean_square = (chance * slope).sum(axis=0), (chance * slope**2).sum(axis=0)
        power = np.maximum(power + (1 / cutoff - 1 / mean) * mean**2 / mean_square, 0)
    return power


def allocate(cnr, rho, weights):
    """[9] Each subcarrier's user and power, for the most weighted expected capacity.

    Put a price on power, and each subcarrier can be auctioned by itself.
    """
    g, chance = possible_gains(cnr, rho)
    weight = weights[:, None]

    def bids(price):
        power = best_power(g, chance, cutoff=price * np.log(2) / weight)
        capacity = (chance * np.log2(1 + power * g)).sum(axis=0)
        return power, weight * capacity - price * power

    def dual(price):  # [13] It is least at the price where demand meets the budget.
        _, profit = bids(price)
        return price * POWER_BUDGET + profit.max(axis=0).sum()

    price = minimize_scalar(dual, bounds=(0, weights.max() / np.log(2))).x
    power, profit = bids(price)
    winner = profit.argmax(axis=0)  # [14]
    power = power[winner, np.arange(SUBCARRIERS)]
    return winner, power * POWER_BUDGET / power.sum()  # [15]


def schedule(env, users, log):
    """On each symbol: predict, decide, and then count the bits that the true channel carries."""
    average_bps = np.ones(len(users))  # Next to nothing, but safe to divide by.
    yield env.timeout(0.5 - env.now)  # Until the middle of symbol 0, when its channel is there.
    while True:
        symbol = int(env.now)
        estimate, rho = predict(users, symbol)
        weights = (1 / average_bps) / (1 / average_bps).sum()  # Proportional fairness.
        winner, power = allocate(abs(estimate) ** 2, rho, weights)
        for m, user in enumerate(users):
            bits = np.log2(1 + power * abs(user.channel) ** 2)
            rate_bps = bits[winner == m].sum() / SYMBOL_S
            average_bps[m] += (rate_bps - average_bps[m]) * SYMBOL_S / WINDOW_S
            error = np.mean(abs(user.channel - estimate[m]) ** 2) / user.snr
            log.append((symbol * SYMBOL_S, m, rate_bps, weights[m], error))
        yield env.timeout(1)


def simulate(duration_s=0.2, seed=0):
    """A table with a row for each symbol and user."""
    random, users, log = np.random.default_rng(seed), [User(snr_db) for snr_db in SNRS_DB], []
    env = simpy.Environment(initial_time=-ORDER * PILOT_SPACING)  # Time to gather pilots.
    for user in users:
        env.process(fade(env, user, random))
    env.process(send_pilots(env, users, random))
    env.process(schedule(env, users, log))
    env.run(until=round(duration_s / SYMBOL_S))
    return pd.DataFrame(log, columns=["time_s", "user", "throughput_bps", "weight", "error"])


def plot(log):
    """Means over 10 ms. The weakest user needs the largest weight to win its share of the band."""
    shown = log.assign(
        ms=log.time_s // 0.01 * 10 + 5,
        mbps=log.throughput_bps / 1e6,
        SNR=[f"{SNRS_DB[user]} dB" for user in log.user],
    )
    figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    sns.lineplot(shown, x="ms", y="mbps", hue="SNR", errorbar=None, ax=top)
    sns.lineplot(shown, x="ms", y="weight", hue="SNR", errorbar=None, legend=False, ax=bottom)
    sns.move_legend(top, "lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    top.set(ylabel="Throughput, Mbit/s", ylim=(0, None))
    bottom.set(xlabel="Time, ms", ylabel="Proportional-fair weight", ylim=(0, None))
    return figure


if __name__ == "__main__":
    log = simulate()
    print(log.groupby("user")[["throughput_bps", "weight", "error"]].mean())
    plot(log)
    plt.show()
