"""How metrics are shown to people: a label, a unit and its scale."""

import math
from typing import NamedTuple


class Display(NamedTuple):
    label: str
    unit: str = ""
    scale: float = 1.0
    decimals: int = 2

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def text(self, value: float, half_width: float = math.nan, signed: bool = False) -> str:
        """A value and its interval, with more decimals where they would round to nothing."""
        if math.isnan(value):
            return "n/a"
        if math.isinf(value):
            return "n/a" if signed else "lost"
        sizes = [
            abs(x) * self.scale
            for x in (value / 10, half_width)
            if math.inf > abs(x) > 1e-12 * abs(value)
        ]
        needed = max((-math.floor(math.log10(size)) for size in sizes), default=0)
        decimals = min(max(self.decimals, needed), self.decimals + 3)
        shown = f"{value * self.scale:{'+' if signed else ''}.{decimals}f}"
        if not math.isfinite(half_width):
            return shown
        if half_width > 1e-12 * abs(value):  # It must not round to nothing.
            half_width = max(half_width, 10**-decimals / self.scale)
        return f"{shown} ± {half_width * self.scale:.{decimals}f}"

    def range_text(self, value: float, low: float, high: float) -> str:
        """For an interval that reaches further one way than the other."""
        start = self.text(low) if low > 0.01 * value else "0"
        return f"{self.text(value)} ({start} to {self.text(high)})"


CELL_EDGE = "cell_edge_bps"  # Pooled over replications, so not a column of the summary.
USER_PERCENTILES = CELL_EDGE, "p5_throughput_bps"  # Once they are pooled, these are the same.
TOPICS = {
    "throughput": {
        "cell_throughput_bps": Display("Cell throughput", "Mbit/s", 1e-6),
        "spectral_efficiency": Display("Bits per subcarrier and symbol"),
        CELL_EDGE: Display("5th-percentile user", "Mbit/s", 1e-6),
        "jain_index": Display("Jain index", decimals=3),
        "log_utility": Display("Sum of log rates"),
        "guarantee_miss_rate": Display("Missed guarantees", "%", 100, 1),
    },
    "link": {
        "error_rate": Display("Error rate", "%", 100, 1),
        "prediction_nmse_db": Display("Prediction error", "dB", decimals=1),
        "stated_nmse_db": Display("Stated error", "dB", decimals=1),
        "rank": Display("Mean rank"),
        "precoder_sgcs": Display("Precoder's match (SGCS)"),
        "feedback_bps": Display("Feedback per user", "kbit/s", 1e-3, 1),
        "band_use": Display("Band in use", "%", 100, 1),
    },
    "handover": {
        "handovers_per_user_s": Display("Handovers per user and second", decimals=3),
        "handover_failure_rate": Display("Failed handovers", "%", 100, 1),
        "ping_pong_rate": Display("Ping-pongs", "%", 100, 1),
    },
    "packets": {
        "deadline_miss_rate": Display("Missed deadlines", "%", 100, 1),
        "satisfied_share": Display("Satisfied users", "%", 100, 0),
        "on_time_bps": Display("On time", "Mbit/s", 1e-6),
        "p99_delay_s": Display("99th-percentile delay, with losses", "ms", 1e3, 1),
        "p95_delay_s": Display("95th-percentile delay", "ms", 1e3, 1),
        "jitter_s": Display("Jitter", "ms", 1e3, 1),
        "packet_drop_rate": Display("Dropped packets", "%", 100, 1),
        "file_throughput_bps": Display("File throughput", "Mbit/s", 1e-6),
        "p5_file_throughput_bps": Display("5th-percentile file, with losses", "Mbit/s", 1e-6),
        "pending_share": Display("Unfinished", "% of bits", 100, 1),
    },
}
METRICS = {name: display for topic in TOPICS.values() for name, display in topic.items()}
SHARES = {name for name, display in METRICS.items() if display.unit.startswith("%")}
SHARES |= {"predicted_error_rate", "block_drop_rate"}
