"""From a policy's rate control to the `Rule` that chooses each MCS."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.arrays import Flags, Floats
from lte_sim.coding.decoder import second_thresholds
from lte_sim.coding.forecast_risk import time_weights
from lte_sim.coding.formats import Code, turbo_code
from lte_sim.coding.grid import Sampling
from lte_sim.coding.information import equivocation_at, snr_at
from lte_sim.csi.forecast import Forecast
from lte_sim.link.base import Options, Parts
from lte_sim.link.rate_control import Belief, RateControl
from lte_sim.link.transport_block.mcs import BY_CURVES, BY_GOODPUT, BY_THRESHOLDS, FIXED, Rule
from lte_sim.link.transport_block.rbg import rbg_edges
from lte_sim.standards.cqi import cqi_thresholds

_MOST_ERRORS = 0.5  # HARQ would reward still more, at the price of delay.


def make_rule(
    parts: Parts, control: RateControl, forecast: Forecast, times: Sequence[int], data: Flags
) -> Rule:
    options, code = parts.options, turbo_code(int(data.sum()))
    block_edges = rbg_edges(parts.channel.modes.numerology)
    kind, thresholds = _kind_and_thresholds(options, code)
    repeats = options.max_transmissions > 1
    # `none` is the plain rule, and a cap that was asked for is kept.
    falls_back = control.listens or (kind == BY_GOODPUT and options.max_error_rate is None)
    times = times[: forecast.times]
    per_block = forecast.frequencies // int(block_edges[-1])
    return Rule(
        kind=kind,
        fixed_mcs=options.mcs or 0,
        max_error_rate=options.max_error_rate or _MOST_ERRORS,
        repeats=repeats,
        fallback_gain=float(options.max_transmissions * falls_back),
        thresholds=thresholds,
        second_thresholds=_second_thresholds(int(data.sum()), options.harq) * repeats,
        top_mcs=int(np.flatnonzero(thresholds[block_edges[1]] > 0)[-1]),
        gain=control.loop.gain,
        known_risk=control.known_risk,
        backlog=parts.users.queues.backlog,
        rank=forecast.rank,
        rank_adapts=bool(parts.transmission and len(parts.transmission.ranks) > 1),
        code=code,
        samples=Belief(forecast.cnr, forecast.error_ratio),
        sampling=Sampling.at(times, data),
        time_weights=time_weights(times, data),
        edges=per_block * block_edges,
        per_block=per_block,
    )


def rate_curve(options: Options, data: Flags, blocks: int) -> RateCurve:
    """Through the rates of the MCSs that can be chosen, on so many resource blocks."""
    code = turbo_code(int(data.sum()))
    kind, thresholds = _kind_and_thresholds(options, code)
    rates, usable = code.formats["bits"][blocks] / (blocks * data.sum()), thresholds[blocks] > 0
    modulations = code.modulations[code.formats["modulation"][blocks, usable]]
    snr = list(map(float, map(snr_at, thresholds[blocks, usable], modulations)))
    curve = RateCurve.through(rates[usable].tolist(), snr)
    return curve._replace(top=float(rates[options.mcs])) if kind == FIXED else curve


def _kind_and_thresholds(options: Options, code: Code) -> tuple[int, Floats]:
    kind = {"expected": BY_GOODPUT, "fixed": FIXED}.get(options.rate_control, BY_CURVES)
    if kind == BY_CURVES and options.cqi_mapping != "bler":
        return BY_THRESHOLDS, _even_thresholds(code, cqi_thresholds(options.cqi_mapping))
    return kind, code.formats["threshold"].copy()


@cache
def _second_thresholds(elements_per_block: int, harq: str) -> Floats:
    return second_thresholds(turbo_code(elements_per_block), harq == "incremental")


def _even_thresholds(code: Code, snr: Sequence[float]) -> Floats:
    """ns-3's rule: CQI q's SNR allows MCS 2 (q - 1), provided that its code rate can decode."""
    thresholds = np.full(code.formats.shape, -1.0)
    for q, least in enumerate(snr):
        modulation = code.modulations[code.formats["modulation"][1, 2 * q]]
        thresholds[:, 2 * q] = equivocation_at(least, modulation)
    return np.where(np.isfinite(code.formats["midpoint"]), thresholds, -1.0)
