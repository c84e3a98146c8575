"""The measurements of a real LDPC decoder, and how far the model is from them, in dB."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import lte_sim
from lte_sim.phy.coding.api import EVERY_ELEMENT
from lte_sim.phy.coding.decoder import combined_failure
from lte_sim.phy.coding.formats import Code
from lte_sim.phy.coding.ldpc import MCS_TABLES, ldpc_code

from tables import REFERENCE, publish
from turbo import crossings, gains, tenth_db

NAMES = {number: name for name, number in MCS_TABLES.items()}
FORMAT, ELEMENTS = ["table", "mcs", "resource_blocks"], 132
MODULATIONS = "QPSK", "16QAM", "64QAM", "256QAM"


def measured(name: str) -> pd.DataFrame:
    table = pd.read_csv(REFERENCE / "ldpc" / f"{name}.csv")
    return crossings(table, FORMAT) if name == "awgn" else table


def formats(cases: pd.DataFrame) -> np.ndarray:
    rows = cases[FORMAT].to_numpy()
    return np.array([ldpc_code(NAMES[t], ELEMENTS).formats[blocks, mcs] for t, mcs, blocks in rows])


def first_errors(cases: pd.DataFrame) -> pd.Series:
    """The model's SNR for 10 % errors less the measured one, where a first transmission counts."""
    cases = cases[np.isfinite(formats(cases)["midpoint"])]

    def error(case) -> float:
        size, table = 12 * case.resource_blocks, NAMES[case.table]
        grid = gains(case.channel)[:, :size] if "channel" in cases else np.ones((14, size))
        return (
            tenth_db(lambda snr: lte_sim.block_error_rate(snr * grid, case.mcs, mcs_table=table))
            - case.snr10_db
        )

    return pd.Series(map(error, cases.itertuples()), cases.index)


def second_errors(
    cases: pd.DataFrame, adjust: Callable[[Code], Code] = lambda code: code
) -> pd.Series:
    """The same, after two transmissions in AWGN."""

    def error(case) -> float:
        code = adjust(ldpc_code(NAMES[case.table], ELEMENTS))
        both = np.ones((2, ELEMENTS * case.resource_blocks))
        rest = (
            (EVERY_ELEMENT,),
            0,
            code.formats[case.resource_blocks, case.mcs],
            code,
            case.second_rv > 0,
        )
        return tenth_db(lambda snr: combined_failure(snr * both, *rest)) - case.snr10_db

    return pd.Series(map(error, cases.itertuples()), cases.index)


def table() -> None:
    faded, repeated = measured("fading"), measured("harq")
    errors, second = first_errors(faded), second_errors(repeated)
    kinds = formats(faded.loc[errors.index])["modulation"]
    found = {"AWGN, which is fitted": first_errors(measured("awgn")), "Faded": errors}
    found |= {f"Faded, {name} alone": errors[kinds == n] for n, name in enumerate(MODULATIONS)}
    found["A second transmission, the same bits"] = second[repeated.second_rv == 0]
    found["A second transmission, new bits"] = second[repeated.second_rv > 0]
    rows = [
        [
            name,
            own.size,
            f"{own.mean():+.2f}",
            f"{np.sqrt((own**2).mean()):.2f}",
            f"{own.abs().max():.2f}",
        ]
        for name, own in found.items()
    ]
    publish("validation.md", "ldpc", ["Cases", "Number", "Bias, dB", "Rms, dB", "Worst, dB"], rows)
