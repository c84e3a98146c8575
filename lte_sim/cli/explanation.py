"""`lte-sim explain`: where the throughput went, and why packets missed, on one screen."""

from collections.abc import Callable

import pandas as pd

from lte_sim.results.misses import count_misses
from lte_sim.results.reader import Results
from lte_sim.results.runs import column_names
from lte_sim.support.errors import InputError

_MOST_COLUMNS, _MOST_CAUSES, _MOST_KEYS = 6, 14, 3
_NAME_WIDTH = 20
_MEANINGS = {
    "peak": "peak",
    "uplink": "uplink slots",
    "overhead": "overhead: control, pilots, TBS steps",
    "idle": "idle band",
    "rank": "rank below the highest",
    "mcs": "MCS below the highest",
    "retransmissions": "retransmissions: failed blocks",
    "padding": "padding",
}
_OLD_METRICS = {  # With the factor that each is shown at.
    "cell_throughput_bps": ("delivered (Mbit/s)", 1e-6),
    "band_use": ("band in use (%)", 100),
    "rank": ("mean rank", 1),
    "mcs": ("mean MCS or CQI", 1),
    "error_rate": ("first transmissions that failed (%)", 100),
}


def explanation(results: Results) -> list[str]:
    """Its lines. A column is one policy at one point of the sweep."""
    if results.summary.empty:
        raise InputError(f"no run in {results.folder} has finished")
    keys = ["policy", *results.sweep_keys]
    every = results.summary[keys].drop_duplicates()
    shown = every.head(_MOST_COLUMNS)
    results = results.select({key: list(shown[key].unique()) for key in keys})
    columns = pd.MultiIndex.from_frame(shown)
    lines = _throughput(results, columns)
    if column_names(results, "packets"):
        lines += ["", *_misses(results, columns)]
    if len(every) > len(shown):
        text = f"These are {len(shown)} of {len(every)} columns."
        lines += ["", f"{text} Choose others with --policy NAME or --where KEY=VALUE."]
    return lines


def _throughput(results: Results, columns: pd.MultiIndex) -> list[str]:
    keys = list(columns.names)
    if not column_names(results, "breakdown"):
        known = [metric for metric in _OLD_METRICS if metric in results.summary]
        means = results.summary.melt(keys, known, "metric").groupby([*keys, "metric"], sort=False)
        table = _by_column(means["value"].mean().reset_index(), ["metric"], "value", columns)
        table = table.mul([_OLD_METRICS[metric][1] for metric in table.index], axis=0)
        title = "This study is from before 0.6, and has no account of its throughput. It shows:"
        return [title, *_lines(table.rename(lambda name: _OLD_METRICS[name][0]), "{:.2f}".format)]
    mbps = _by_column(results.throughput_breakdown(), ["step"], "bps", columns).fillna(0) / 1e6
    losses = mbps.drop("peak")
    losses = losses[(losses.abs() > 1e-9).any(axis=1)]
    order = losses.sum(axis=1).sort_values().index
    table = mbps.loc[["peak", *order]].rename(_MEANINGS)
    table.loc["delivered"] = mbps.sum()
    title = "Where the throughput went, in Mbit/s for each cell. The largest loss is first."
    return [title, *_lines(table, "{:.3f}".format)]


def _misses(results: Results, columns: pd.MultiIndex) -> list[str]:
    by = "cause" if "cause" in column_names(results, "packets") else "outcome"
    shares = _by_column(count_misses(results, by), ["flow", by], "share", columns).fillna(0)
    shares = shares[shares.any(axis=1)]
    if shares.empty:
        return ["No packet was late or lost."]
    shares = shares.loc[shares.sum(axis=1).sort_values(ascending=False).index]
    shares.index = pd.Index([f"{_short(flow)}: {reason}" for flow, reason in shares.index])
    title = f"Packets that missed, by {by}, in % of their flow's. The largest share is first."
    lines = [title, *_lines(100 * shares.head(_MOST_CAUSES), "{:.3f}".format)]
    if len(shares) > _MOST_CAUSES:
        lines.append(f"Results.miss_causes() has {len(shares) - _MOST_CAUSES} smaller ones.")
    return lines


def _by_column(
    table: pd.DataFrame, rows: list[str], values: str, columns: pd.MultiIndex
) -> pd.DataFrame:
    by_column = {}
    for labels in columns:
        is_own = (table[list(columns.names)] == list(labels)).all(axis=1)
        by_column[labels] = table[is_own].set_index(rows)[values].astype(float)
    return pd.concat(by_column.values(), axis=1).set_axis(columns, axis=1)


def _lines(table: pd.DataFrame, as_text: Callable[[float], str]) -> list[str]:
    """A line of headings for the policy and for each swept key, and then the rows."""
    names = table.columns.names
    headings = [
        [_short(name, 30), *map(_short, table.columns.get_level_values(name))]
        for name in names[: _MOST_KEYS + 1]
    ]
    body = [[str(name), *map(as_text, row)] for name, row in table.iterrows()]
    widths = [max(map(len, column)) for column in zip(*headings, *body, strict=True)]
    return [
        "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in headings + body
    ]


def _short(text: object, width: int = _NAME_WIDTH) -> str:
    """On one line."""
    words = " ".join(str(text).split())
    return words if len(words) <= width else words[: width - 3] + "..."
