"""The measurements of a real turbo decoder, and how far the model is from them, in dB."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special

import lte_sim
from lte_sim.phy.coding.api import EVERY_ELEMENT
from lte_sim.phy.coding.decoder import combined_failure
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.grid import pilot_grid
from lte_sim.phy.coding.turbo import turbo_code

from tables import REFERENCE

CONTROL_SYMBOLS = {120: 3, 132: 2, 144: 1}  # By data elements in a block, with two antenna ports.
FORMAT = ["mcs", "resource_blocks", "elements_per_block"]
CHANNELS = ["first_channel", "second_channel"]


def measured(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / "turbo" / f"{name}.csv")


def crossings(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The SNRs for 50 % and 10 % errors on each measured curve that reaches them."""
    rows = []
    for key, curve in table.groupby(keys, dropna=False):
        snr_db, blocks, share = np.array([curve.snr_db, curve.blocks, curve.errors / curve.blocks])

        def misfit(p, snr_db=snr_db, blocks=blocks, share=share):
            chance = special.ndtr((p[0] - snr_db) / np.exp(p[1]))
            return (chance - share) / np.sqrt(chance * (1 - chance) / blocks + 1e-4)

        if share.min() < 0.5:
            guess = np.interp(-0.5, -share, snr_db), np.log(np.ptp(snr_db) / 5 + 0.01)
            middle, log_sigma = optimize.least_squares(misfit, guess).x
            rows.append((*key, middle, middle + special.ndtri(0.9) * np.exp(log_sigma)))
    return pd.DataFrame(rows, columns=[*keys, "snr50_db", "snr10_db"])


@cache
def gains(channel: float) -> np.ndarray:
    """|h|^2 on 14 symbols of 600 subcarriers. Each tap follows a parabola. Channel 0 is AWGN."""
    if not channel:
        return np.ones((14, 600))
    taps = measured("channels").query("channel == @channel")
    known = [taps[f"{name}_re"] + 1j * taps[f"{name}_im"] for name in ("first", "middle", "last")]
    over_time = np.vander(np.arange(14), 3) @ np.linalg.solve(np.vander([0, 6.5, 13], 3), known)
    turns = np.outer(taps.delay_ns * 1e-9, np.arange(600) * 15e3)
    return np.abs(over_time @ np.exp(-2j * np.pi * turns)) ** 2


def tenth_db(bler: Callable[[float], float]) -> float:
    return optimize.brentq(lambda snr_db: bler(10 ** (snr_db / 10)) - 0.1, -30, 60, xtol=2e-3)


def first_errors(cases: pd.DataFrame, stride: int = 1) -> pd.Series:
    """The model's SNR for 10 % errors less the measured one, from every `stride`-th subcarrier.

    Cases above the highest code rate of a first transmission are left out.
    """
    midpoints = [turbo_code(e).formats[b, mcs].midpoint for mcs, b, e in cases[FORMAT].values]
    cases = cases[np.isfinite(midpoints)]

    def error(case) -> float:
        grid = gains(getattr(case, "channel", 0))[:, : 12 * case.resource_blocks]
        grid, control = (
            grid[:, stride // 2 :: stride].repeat(stride, 1),
            CONTROL_SYMBOLS[case.elements_per_block],
        )
        return (
            tenth_db(lambda snr: lte_sim.block_error_rate(snr * grid, case.mcs, control, 2))
            - case.snr10_db
        )

    return pd.Series(map(error, cases.itertuples()), cases.index)


def second_transmissions() -> pd.DataFrame:
    return crossings(measured("harq").fillna(0), [*FORMAT, "second_rv", *CHANNELS])


def second_errors(
    cases: pd.DataFrame, adjust: Callable[[Code], Code] = lambda code: code
) -> pd.Series:
    """The same, after two transmissions."""

    def error(case) -> float:
        code, blocks = adjust(turbo_code(case.elements_per_block)), case.resource_blocks
        data = np.tile(pilot_grid(CONTROL_SYMBOLS[case.elements_per_block], 2).is_data(), blocks)
        both = np.array([gains(getattr(case, name))[:, : 12 * blocks][data] for name in CHANNELS])
        rest = (EVERY_ELEMENT,), 0, code.formats[blocks, case.mcs], code, case.second_rv > 0
        return tenth_db(lambda snr: combined_failure(snr * both, *rest)) - case.snr10_db

    return pd.Series(map(error, cases.itertuples()), cases.index)
