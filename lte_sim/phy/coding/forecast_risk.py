"""The chance of failure over channels that were drawn from a forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lte_sim.phy.coding.decoder import curve_success
from lte_sim.phy.coding.information import equivocation_at
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.compiled import kernel, stack_array

PAIRS = 16  # Each error is also used with its sign reversed, which costs next to nothing.
DRAWS = 2 * PAIRS


def time_weights(times: Sequence[float], data: Flags, most_code_blocks: int) -> Floats:
    """From values at these symbols to each code block's mean, along straight lines between them.

    The result is (code blocks in all, code block, times).
    """
    symbols = np.nonzero(data)[0].repeat(most_code_blocks)
    count = len(times)
    share = np.ones((symbols.size, 1))
    if count > 1:
        left = np.clip(np.searchsorted(times, symbols) - 1, 0, count - 2)
        part = ((symbols - np.take(times, left)) / np.diff(times)[left])[:, None]
        share = (1 - part) * np.eye(count)[left] + part * np.eye(count)[left + 1]
    weights = np.zeros((most_code_blocks + 1, most_code_blocks, count))
    for total in range(1, most_code_blocks + 1):
        weights[total, :total] = [own.mean(axis=0) for own in np.array_split(share, total)]
    return weights


@kernel(allocates=False)
def mean_equivocation(snr: Floats, rows: Integers, modulation: Any, out: Floats) -> None:
    """Average `snr`, (layers, frequencies, columns), over its layers and these frequencies."""
    for c in range(out.size):
        out[c] = 0.0
    share = np.float32(1.0 / (len(snr) * rows.size))
    for layer in range(len(snr)):
        for row in rows:
            for c in range(out.size):
                out[c] += share * equivocation_at(snr[layer, row, c], modulation)


@kernel(allocates=False)
def drawn_failures(
    equivocation: Floats, weights: Floats, symbols: int, form: Any, worst: Floats, failure: Floats
) -> float:
    """Fill each draw's chance of `failure`, and its `worst` code block's equivocation.

    `equivocation` is (slices of its band, sign * times * pairs). If there are more code blocks than
    `symbols`, each meets only some of those slices. Returns the mean chance.
    """
    times = weights.shape[2]
    slices = len(equivocation)
    total = 0.0
    stride = slices * symbols / form.code_blocks
    met = min(max(round(stride), 1), slices)
    mean, success = stack_array(DRAWS, np.float64), stack_array(DRAWS, np.float64)
    for draw in range(DRAWS):
        success[draw], worst[draw] = 1.0, 0.0
    for c in range(form.code_blocks):
        for draw in range(DRAWS):
            mean[draw] = 0.0
        for nth in range(met):
            own = equivocation[(int(c * stride) + nth) % slices]
            for t in range(times):
                weight = weights[form.code_blocks, c, t] / met
                for s in range(PAIRS):
                    mean[s] += weight * own[np.uint64(t * PAIRS + s)]
                    mean[PAIRS + s] += weight * own[np.uint64((times + t) * PAIRS + s)]
        for draw in range(DRAWS):
            success[draw] *= curve_success(mean[draw], form.midpoint, form.spread)
        for draw in range(DRAWS):
            worst[draw] = max(worst[draw], mean[draw])
    for draw in range(DRAWS):
        failure[draw] = 1.0 - success[draw]
        total += 1.0 - success[draw]
    return total / DRAWS
