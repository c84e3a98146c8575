"""From each user's sums to the `users` table and the run's summary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats

Totals = dict[str, Floats]
Metrics = dict[str, float]


class Extent(NamedTuple):
    """What a run covers, without its warm-up."""

    present_s: Floats  # Per user.
    cells: int
    steps: int
    step_s: float
    elements_per_step: int

    @property
    def cell_s(self) -> float:
        """The measured time of all cells together."""
        return self.cells * self.steps * self.step_s


def ratio(top: Any, bottom: Any) -> Any:
    """top / bottom, or NaN where there was nothing to count."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=np.greater(bottom, 0))


def jain_index(rates: Floats) -> float:
    """From 1 / users if one has everything to 1 if all are equal, even at nothing."""
    if not rates.any():
        return 1.0
    scaled = rates / rates.max()
    return float(scaled.sum() ** 2 / (rates.size * (scaled**2).sum()))


def rate_columns(sums: Totals, features: frozenset[str]) -> dict[str, Any]:
    """What the link's counters say, for the timeline and the `users` table."""
    columns: dict[str, Any] = {}
    if "rates" in features:
        sent = sums["transmissions"]
        columns |= {name: sums[name].astype(np.int64) for name in ("transmissions", "errors")}
        columns["error_rate"] = ratio(sums["errors"], sent)
        columns["predicted_error_rate"] = ratio(sums["expected_errors"], sent)
        columns["mcs"] = ratio(sums["rate_index"], sent)
    if "harq" in features:
        columns |= {name: sums[name].astype(np.int64) for name in ("retransmissions", "drops")}
        columns["rank"] = ratio(sums["layers"], sums["new_grants"])
    return columns


def error_columns(sums: Mapping[str, Any]) -> dict[str, Any]:
    """The forecast's measured and stated error. NaN where it has none, as with perfect CSI."""
    shares = {"prediction_nmse_db": sums["squared_error"], "stated_nmse_db": sums["stated_error"]}
    return {
        name: 10 * np.log10(ratio(error, sums["channel_power"] * (error > 0)))
        for name, error in shares.items()
    }


def throughput_metrics(bits: Floats, present_s: Floats, extent: Extent) -> Metrics:
    """From the bits of some users or flows, and their time in the cell."""
    rates = ratio(bits, present_s)[present_s > 0] if present_s.any() else np.zeros(1)
    elements = extent.cells * extent.steps * extent.elements_per_step
    return {
        "cell_throughput_bps": float(bits.sum() / extent.cell_s),
        "spectral_efficiency": float(bits.sum() / elements),
        "jain_index": jain_index(rates),
        "p5_throughput_bps": float(np.percentile(rates, 5)),
        "log_utility": float(np.log(np.maximum(rates, 1.0)).sum()),
        "starved_users": float((rates < 1.0).sum()),
    }


def summarise(
    totals: Totals, extent: Extent, features: frozenset[str], has_harq: bool
) -> tuple[dict[str, Any], Metrics]:
    """A user's throughput is over its time in the cell. One who was never there does not count."""
    bits = totals["delivered_bits"]
    present_s = extent.present_s
    steps = extent.steps
    users = {
        "user": np.arange(bits.size),
        "present_s": present_s,
        "delivered_bits": bits,
        "throughput_bps": ratio(bits, present_s),
        "throughput_share": bits / (bits.sum() or 1.0),
        **{name: totals[name] / steps for name in ("weight", "subcarrier_share", "power_share")},
        **rate_columns(totals, features),
        **error_columns(totals),
    }
    if "harq" in features:
        users["precoder_sgcs"] = ratio(totals["cosines"], totals["precoders"])
    if features & {"harq", "cqi"}:
        users["feedback_bps"] = np.where(present_s > 0, totals["feedback_bps"], np.nan)
    cell = {name: float(values.sum()) for name, values in totals.items()}
    sent = cell["transmissions"]
    summary = throughput_metrics(bits, present_s, extent)
    summary["error_rate"] = cell["errors"] / (sent or 1.0)
    if "rates" in features:
        summary["predicted_error_rate"] = ratio(cell["expected_errors"], sent)
        summary["mcs"] = ratio(cell["rate_index"], sent)
    if "harq" in features:
        summary["retransmissions_per_block"] = ratio(cell["retransmissions"], sent * has_harq)
        summary["block_drop_rate"] = ratio(cell["drops"], sent * has_harq)
        summary["rank"] = ratio(cell["layers"], cell["new_grants"])
        summary["precoder_sgcs"] = ratio(cell["cosines"], cell["precoders"])
    if "feedback_bps" in users:
        summary["feedback_bps"] = ratio((totals["feedback_bps"] * present_s).sum(), present_s.sum())
    summary["band_use"] = cell["subcarrier_share"] / (extent.cells * steps)
    summary |= error_columns(cell)
    return users, {name: float(value) for name, value in summary.items()}
