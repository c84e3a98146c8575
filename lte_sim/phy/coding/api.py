"""The block error rate of one transport block, without a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.phy.coding.decoder import first_failure
from lte_sim.phy.coding.formats import MCS_COUNT
from lte_sim.phy.coding.grid import NARROW_BLOCKS, Sampling, dmrs_grid, pilot_grid
from lte_sim.phy.coding.information import fill_equivocation
from lte_sim.phy.coding.ldpc import MCS_TABLES, MOST_BLOCKS, ldpc_code
from lte_sim.phy.coding.turbo import turbo_code
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT
from lte_sim.support.errors import InputError

EVERY_ELEMENT = Sampling(np.ones(1), np.zeros(1, np.int64), 1)  # For elements in the order sent.


def block_error_rate(
    snr: ArrayLike,
    mcs: int,
    control_symbols: int = 2,
    transmit_antennas: int = 1,
    mcs_table: str | None = None,
) -> float:
    """The chance that a first transmission fails.

    `snr` is linear, after combining, and has shape (14, 12 * resource blocks). Only its data
    elements count: those that are neither in a control symbol nor a pilot of an antenna. Naming an
    `mcs_table` means NR's code, with two DMRS symbols whatever the antennas.
    """
    if mcs_table not in (None, *MCS_TABLES):
        raise InputError(f"mcs_table must be one of {', '.join(MCS_TABLES)}, not {mcs_table!r}")
    for name, value, allowed in (
        ("mcs", mcs, range(MCS_COUNT - 1 if mcs_table == "256qam" else MCS_COUNT)),
        ("control_symbols", control_symbols, range(1, 4 if mcs_table else 5)),
        ("transmit_antennas", transmit_antennas, range(1, 3)),
    ):
        if np.ndim(value) or isinstance(value, bool) or value not in allowed:
            limits = f"from {allowed[0]} to {allowed[-1]}"
            raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    if mcs_table:
        data = dmrs_grid(int(control_symbols), 2).is_data()
        code = ldpc_code(mcs_table, int(data.sum()))
        most = MOST_BLOCKS
    else:
        data = pilot_grid(int(control_symbols), int(transmit_antennas)).is_data()
        code = turbo_code(int(data.sum()))
        most = 110
    grid = np.asarray(snr)
    blocks = grid.shape[-1] // SUBCARRIERS_PER_BLOCK if grid.ndim else 0
    shape = SYMBOLS_PER_SLOT, SUBCARRIERS_PER_BLOCK * blocks
    if grid.shape != shape or not 0 < blocks <= most:
        raise InputError(
            f"snr must have shape (14, 12 x 1 to {most} resource blocks), not {grid.shape}"
        )
    if control_symbols == 4 and blocks > NARROW_BLOCKS:
        raise InputError(
            f"control_symbols can be 4 only on {NARROW_BLOCKS} resource blocks or fewer, "
            f"and snr has {blocks}"
        )
    if grid.dtype.kind not in "iuf" or not (grid >= 0).all():
        raise InputError("snr must hold real numbers of 0 or more (linear, not dB)")
    form = code.formats[blocks, int(mcs)]
    elements = grid[np.tile(data, blocks)].astype(float)
    fill_equivocation(elements, code.modulations[form["modulation"]], elements)
    return first_failure(elements, EVERY_ELEMENT, form)
