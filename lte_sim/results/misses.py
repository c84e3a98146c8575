"""The packets that a study missed, counted by flow and by their cause or outcome."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from lte_sim.results.design import settings_at
from lte_sim.results.flows import deadline_label
from lte_sim.results.runs import RunLogs, Runs
from lte_sim.scenario.timing import Timing


def counted_packets(results: Runs, logs: RunLogs, columns: list[str]) -> Iterator[pd.DataFrame]:
    """In pieces, those of one run that its metrics count. `flow` tells deadlines apart."""
    settings = settings_at(results, logs.labels)
    timing, labels = Timing.of(settings), _flow_labels(logs)
    start_s = (timing.warmup - 0.5) * timing.symbol_s
    needed = ["user", "flow", "traffic", "outcome", "end_s", "delay_s"]
    for batch in logs.batches("packets", [*needed, *columns]):
        packets = batch.to_pandas()
        ended_s = packets["end_s"] - settings.link.processing_ms / 1000 * packets["delay_s"].notna()
        packets = packets[(ended_s >= start_s) & ~packets["outcome"].isin(["pending", "left"])]
        if "flow" in packets:
            yield packets.merge(labels, on=["user", "flow"]).assign(flow=lambda own: own["label"])
        else:  # Before 0.6, a user's one flow was known by its traffic.
            yield packets.assign(flow=packets["traffic"])


def count_misses(results: Runs, by: str) -> pd.DataFrame:
    """`by` is a column of `packets`. The replications are pooled."""
    results.check_folder()
    keys = ["policy", *results.sweep_keys]
    counted, missed = Counter[tuple](), Counter[tuple]()
    for logs in results.logs:
        place = tuple(logs.labels[key] for key in keys)
        for packets in counted_packets(results, logs, [by]):
            for flow, count in packets["flow"].value_counts(sort=False).items():
                counted[*place, flow] += count
            misses = packets[packets["outcome"] != "delivered"]
            for (flow, reason), count in misses.groupby(["flow", by]).size().items():
                missed[*place, flow, reason] += count
    rows = [(*key, count, count / counted[key[:-1]]) for key, count in missed.items()]
    return pd.DataFrame(rows, columns=[*keys, "flow", by, "packets", "share"])


def _flow_labels(logs: RunLogs) -> pd.DataFrame:
    flows = logs.table("flows", ["user", "flow", "deadline_s"])
    has_several = flows.groupby("flow")["deadline_s"].transform("nunique", dropna=False) > 1
    apart = list(map(deadline_label, flows["flow"], flows["deadline_s"]))
    return flows.assign(label=flows["flow"].mask(has_several, pd.Series(apart, dtype=object)))
