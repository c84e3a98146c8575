"""The chance that a transport block fails: that any code block does, on its own data elements."""

from typing import Any

import numpy as np

from lte_sim.phy.coding.formats import Code, error_curve
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.coding.information import equivocation_at
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import log, normal_cdf

_KIND_BITS, KIND_MASK = 2, 0b11  # A block's `kinds` has so many bits for each transmission.
_MOTHER_RATE_STEP = 0.02  # Mother rates within it share the threshold of a second transmission.


@kernel(allocates=False)
def kind_of(kinds: int, transmission: int) -> int:
    """The kind of slot that a block's transmission, from 0, went in."""
    return kinds >> _KIND_BITS * transmission & KIND_MASK


@kernel(allocates=False)
def with_kind(kinds: int, transmission: int, kind: int) -> int:
    """With the kind of its newest transmission."""
    return (kinds if transmission else 0) | kind << _KIND_BITS * transmission


@kernel(allocates=False)
def curve_success(equivocation: float, midpoint: float, spread: float) -> float:
    """The chance that a code block is decoded, at this mean equivocation."""
    log_odds = log(max(1.0 - equivocation, 1e-30) / max(equivocation, 1e-30))
    return normal_cdf((log_odds - midpoint) / spread)


@kernel(allocates=False)
def code_block_success(equivocation: float, form: Any) -> float:
    if equivocation >= form.hopeless:
        return 0.0
    if equivocation <= form.safe:
        return 1.0
    return curve_success(equivocation, form.midpoint, form.spread)


@kernel(allocates=False)
def _area(values: Floats, low: float, high: float) -> float:
    """The integral from `low` to `high` of a staircase of these values on 0 to 1."""
    low, high = low * values.size, high * values.size
    first, last = min(int(low), values.size - 1), min(int(high), values.size - 1)
    total = values[last] * (high - last) - values[first] * (low - first)
    for i in range(first, last):
        total += values[np.uint64(i)]
    return total / values.size


@kernel(allocates=False)
def first_failure(equivocation: Floats, sampling: Sampling, form: Any) -> float:
    """For a first transmission, from the equivocation at each sample."""
    columns, success = equivocation.size // sampling.rows, 1.0
    symbol, begins, last = 0, 0.0, sampling.share.size - 1
    for c in range(form.code_blocks):
        low = c / form.code_blocks
        high = (c + 1) / form.code_blocks
        total = 0.0
        while True:
            share = sampling.share[symbol]
            start = sampling.row[symbol] * columns
            span = max(low - begins, 0.0) / share, min((high - begins) / share, 1.0)
            total += share * _area(equivocation[start : start + columns], span[0], span[1])
            if begins + share >= high or symbol == last:
                break
            symbol, begins = symbol + 1, begins + share
        success *= code_block_success(total * form.code_blocks, form)
        if success == 0.0:
            break
    return 1.0 - success


@kernel(allocates=False)
def _space_evenly(sampling: Sampling, columns: int, samples: Integers) -> None:
    """Fill the `samples` that lie under points which are spread evenly over the data elements."""
    first, begins = 0, 0.0
    for symbol, share in enumerate(sampling.share):
        end = min(int((begins + share) * samples.size + 0.5), samples.size)
        row_start = sampling.row[symbol] * columns
        for i in range(first, end):
            within = ((i + 0.5) / samples.size - begins) / share
            samples[np.uint64(i)] = row_start + min(int(within * columns), columns - 1)
        first, begins = end, begins + share


@kernel(allocates=False)
def _add_transmission(
    snr: Floats, samples: Integers, repetition_gain: float, start: int, buffer: Floats
) -> None:
    """Add the SNR at these `samples` to a circular buffer, from its place `start` on."""
    while samples.size:
        run = buffer[start : start + samples.size]
        for i in range(run.size):
            old, new = max(run[i], 0.0), snr[np.uint64(samples[i])]
            # A repeated bit lands elsewhere in the constellation, which is worth a little more.
            run[i] = old + new + repetition_gain * min(old, new)
        samples, start = samples[run.size :], 0


@kernel
def combined_failure(
    snr: Floats,
    samplings: tuple[Sampling, ...],
    kinds: int,
    form: Any,
    code: Code,
    incremental: bool,
) -> float:
    """After HARQ has combined several transmissions. `snr` is (transmissions, samples).

    Each code block has a circular buffer. A coded bit that is sent again adds its SNR, and a new
    one lowers the code rate. `kinds` says which of the `samplings` each transmission had.
    """
    columns = snr.shape[1] // samplings[0].rows
    modulation = code.modulations[form.modulation]
    first = samplings[kind_of(kinds, 0)]
    counts = np.empty(len(samplings), np.int64)
    sent = max(columns * first.share.size // form.code_blocks, 64)
    for kind, sampling in enumerate(samplings):
        counts[kind] = round(sent * sampling.elements / first.elements)
    samples = np.empty((counts.size, counts[0] * form.code_blocks), np.int64)
    for kind, sampling in enumerate(samplings):
        is_used = False
        for attempt in range(snr.shape[0]):
            is_used |= kind_of(kinds, attempt) == kind
        if is_used:
            _space_evenly(sampling, columns, samples[kind, : counts[kind] * form.code_blocks])
    buffer = np.empty(round(sent * form.code_rate / form.mother_rate))
    success = 1.0
    for c in range(form.code_blocks):
        for place in range(buffer.size):
            buffer[place] = -1.0  # Not sent yet.
        for attempt in range(snr.shape[0]):
            start = int(code.starts[attempt % 4] * buffer.size) if incremental else 0
            kind = kind_of(kinds, attempt)
            own = samples[kind, c * counts[kind] : (c + 1) * counts[kind]]
            _add_transmission(snr[attempt], own, modulation.repetition_gain, start, buffer)
        total = known = 0.0
        for place in range(buffer.size):
            total += equivocation_at(max(buffer[place], 0.0), modulation) * (buffer[place] >= 0.0)
            known += buffer[place] >= 0.0
        rate = form.code_rate if known == sent else form.mother_rate * buffer.size / known
        midpoint, spread = error_curve(rate, form.code_block_bits, code.curves)
        success *= curve_success(total / known, midpoint + modulation.margin, spread)
    return 1.0 - success


@kernel
def second_thresholds(code: Code, incremental: bool) -> Floats:
    """The equivocation on a flat channel at which two transmissions fail half of the time.

    It depends little on the number of resource blocks, so a few of those stand for the rest, as
    long as the mother rate is about the same.
    """
    thresholds = np.zeros(code.formats.shape)
    snr = np.empty((2, 2), np.float32)[:, :1]
    flat = Sampling(np.ones(1), np.zeros(1, np.int64), 1, 1)
    # With the types that the handset passes, `combined_failure` is compiled only once.
    samplings, kinds = (flat, flat, flat), int(np.int64(0))
    for mcs in range(code.formats.shape[1]):
        mother_rate = 0.0
        for blocks in range(1, len(thresholds)):
            form = code.formats[blocks, mcs]
            snr_db = 5.0
            stride_db = 10.0
            if blocks > 8 and abs(form.mother_rate - mother_rate) < _MOTHER_RATE_STEP:
                thresholds[blocks, mcs] = thresholds[blocks - 1, mcs]
                continue
            mother_rate = form.mother_rate
            for _ in range(9):
                snr[0, 0] = snr[1, 0] = 10.0 ** (snr_db / 10.0)
                fails = combined_failure(snr, samplings, kinds, form, code, incremental) > 0.5
                snr_db, stride_db = snr_db + (stride_db if fails else -stride_db), stride_db / 2
            thresholds[blocks, mcs] = equivocation_at(snr[0, 0], code.modulations[form.modulation])
    return thresholds
