"""The profiles as measured from the trace, beside their tables: docs/validation.md."""

import numpy as np
from scipy.special import j0

import lte_sim
from lte_sim.phy.standards.numerology import PAPER, doppler_hz
from lte_sim.phy.standards.profiles import Profile, named_profile, ray_offsets

from tables import print_table

USERS, SPEED_KPH, LAGS, ROUNDS = 200, 1500, np.arange(16), 3


def expected_correlation(profile: Profile) -> np.ndarray:
    """Over users whose bearings are uniform."""
    radians = 2 * np.pi * doppler_hz(SPEED_KPH, 2.6) * PAPER.symbol_s * LAGS
    if not (clusters := profile.clusters):
        ray = np.exp(1j * radians * (profile.ray_doppler or 0))
        return profile.ray_power * ray + (1 - profile.ray_power) * j0(radians)
    zeniths = np.add.outer(
        clusters.zenith_spread_deg * np.array(ray_offsets()), clusters.zeniths_deg
    )
    taps = j0(np.multiply.outer(radians, np.sin(np.radians(zeniths)))).mean(axis=1)
    ray = j0(radians * np.sin(np.radians(clusters.ray_zenith_deg or 0)))
    scatter = taps @ profile.with_k_factor(0).powers
    return profile.ray_power * ray + (1 - profile.ray_power) * scatter


def measure(name: str) -> list[str]:
    scenario = {
        "duration_s": 0.01,
        "log": {"trace": True},
        "users": [{"count": USERS, "profile": name, "speed_kph": SPEED_KPH}],
        "policies": [{"name": "p", "allocator": "round-robin", "csi": "perfect"}],
    }
    trace, profile = lte_sim.run(scenario, jobs=1).trace, named_profile(name)
    h = (trace.h_re + 1j * trace.h_im).to_numpy().reshape(-1, USERS, PAPER.subcarriers)
    power = np.abs(h) ** 2
    k_factors = ""
    if profile.ray_power:
        ray = np.sqrt(2 * power.mean() ** 2 - np.mean(power**2)) / power.mean()
        k_factors = f"{10 * np.log10(ray / (1 - ray)):.2f}; {10 * np.log10(profile.k_factor):.2f}"
    # To second order, neighbouring subcarriers correlate by 1 - (2 pi spacing spread)^2 / 2.
    low, high = h[..., :-1], h[..., 1:]
    alike = abs(np.vdot(low, high)) / (np.linalg.norm(low) * np.linalg.norm(high))
    spread_s = np.sqrt(2 * (1 - alike)) / (2 * np.pi * PAPER.spacing_hz)
    each = np.array([np.mean(h[n:] * h[: len(h) - n].conj(), axis=(0, 2)) for n in LAGS])
    error = np.abs(each.mean(axis=1) - expected_correlation(profile))
    return [
        name,
        k_factors,
        f"{spread_s * 1e9:.0f}; {profile.delay_spread_s * 1e9:.0f}",
        f"{error.max():.3f}; {each.std(axis=1).max() / np.sqrt(USERS):.3f}",
    ]


def profiles() -> None:
    names = ["TDL-D", "TDL-E", *(f"CDL-{letter}" for letter in "ABCDE")]
    headings = "K, dB: trace; table", "Delay spread, ns: trace; table"
    correlation = "Autocorrelation: largest error; standard error"
    print_table(["Profile", *headings, correlation], map(measure, names))
