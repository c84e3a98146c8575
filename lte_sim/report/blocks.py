"""Plots of single transport blocks: the resource grid, and those of one packet."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lte_sim.phy.coding.frame import Frame
from lte_sim.report import style
from lte_sim.report.binning import first_run
from lte_sim.report.study_facts import cell_count, first_settings, user_count
from lte_sim.results.reader import Results, point_text
from lte_sim.results.runs import read_batches
from lte_sim.support.arrays import Integers
from lte_sim.support.errors import InputError

_USUAL_SLOTS, _MOST_SLOTS, _MOST_BLOCKS = 40, 2000, 24
_MOST_PASTELS = 7  # The next is grey, like the uplink.
_LEGEND_PT = 22  # The room that a legend above the grid takes.
_DECODED, _FAILED = "#0173b2", "#d55e00"


def resource_grid(
    results: Results,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    cell: int | None = None,
) -> Axes:
    """Who held each RBG in each slot, by default in the 40 slots after the warm-up.

    In a network it shows one `cell`, by default the one that sent the most blocks then.
    """
    run = first_run(results, policy, "blocks")
    settings, frame = first_settings(run), _frame(run)
    length, slot_s = frame.grid.slot_symbols, frame.grid.slot_symbols * frame.grid.symbol_s
    first = round((settings.warmup_s if start_s is None else start_s) / slot_s)
    end = first + _USUAL_SLOTS if end_s is None else round(end_s / slot_s)
    end = min(end, round(settings.duration_s / slot_s))
    if not 0 <= first < end <= first + _MOST_SLOTS:
        text = f"start_s and end_s must hold from 1 to {_MOST_SLOTS} slots"
        raise InputError(f"{text}, within the run's {settings.duration_s:g} s")
    if cell is not None and cell not in range(cells := cell_count(settings)):
        raise InputError(f"cell must be from 0 to {cells - 1}, not {cell!r}")
    symbol = pc.field("symbol")
    blocks = _rows(run, "blocks", (symbol >= first * length) & (symbol < end * length))
    cell = int(np.bincount(blocks["cell"], minlength=1).argmax()) if cell is None else cell
    blocks, rbgs = blocks[blocks["cell"] == cell], frame.grid.group_edges.size - 1
    block, rbg = np.nonzero(blocks["rbg_mask"].to_numpy()[:, None] >> np.arange(rbgs) & 1)
    held = blocks.iloc[block].assign(rbg=rbg, slot=lambda own: own["symbol"] // length)
    holder = np.full((rbgs, end - first), np.nan)
    holder[held["rbg"], held["slot"] - first] = held["user"]

    ax, users, slot_ms = style.axes(ax), user_count(run), 1000 * slot_s
    shades = ListedColormap(_user_colours(users))
    edges = slot_ms * np.arange(first, end + 1), np.arange(rbgs + 1) - 0.5
    mesh = ax.pcolormesh(*edges, holder, cmap=shades, vmin=-0.5, vmax=users - 0.5, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="User", ticks=MaxNLocator(integer=True, min_n_ticks=1))
    marks: dict[str, Artist] = {}
    size = min(4.5, 20 * ax.figure.bbox.width / ax.figure.dpi / (end - first))
    for label, marker, own in (
        ("retransmission", "o", held[held["attempt"] > 1]),
        ("failed", "x", held[held["outcome"] != "decoded"]),
    ):
        centres = slot_ms * (own["slot"] + 0.5), own["rbg"]
        (marks[label],) = ax.plot(*centres, marker, color="0.1", mfc="none", ms=size, mew=size / 6)
    for slot in (slot for slot in range(first, end) if frame.is_uplink(slot * length)):
        marks["uplink"] = ax.axvspan(slot_ms * slot, slot_ms * (slot + 1), color="0.85", lw=0)
    marks["idle"] = Patch(facecolor="white", edgecolor="0.6")
    handles, labels = list(marks.values()), list(marks)
    ax.legend(
        handles,
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        columnspacing=0.8,
        handletextpad=0.3,
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(False)
    name = run.summary["policy"].iloc[0]
    name = f"{name}, cell {cell}" if cell_count(settings) > 1 else name
    ax.set(xlabel="Time (ms)", ylabel="RBG")
    ax.set_title(style.fit(name, 42), parse_math=False, loc="left", pad=_LEGEND_PT)
    return ax


def packet_timeline(
    results: Results,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    packet: int | None = None,
) -> Axes:
    """One packet's arrival, blocks, acknowledgements and deadline, in the first replication.

    By default it is the first to miss after the warm-up, or else the one with the longest delay.
    """
    run = first_run(results, policy, "segments")
    own = _chosen_packet(run, packet)
    numbers = _rows(run, "segments", pc.field("packet") == own["packet"])["block"].unique()
    shown = [*numbers[: _MOST_BLOCKS // 2], *numbers[_MOST_BLOCKS // 2 :][-_MOST_BLOCKS // 2 :]]
    awaited = _awaited_blocks(run, own, numbers)
    shown = [*awaited, *shown]
    ax, frame, marks = style.axes(ax), _frame(run), {}
    symbol_ms = 1000 * frame.grid.symbol_s
    slot_ms = symbol_ms * frame.grid.slot_symbols
    for sent in _rows(run, "blocks", pc.field("block").isin(shown or [-1])).itertuples():
        row, is_decoded = shown.index(sent.block), sent.outcome == "decoded"
        start_ms = symbol_ms * (sent.symbol - own["symbol"])
        heard_ms = symbol_ms * (frame.acknowledged_at(sent.symbol) - own["symbol"])
        colour, marker = (_DECODED, "^") if is_decoded else (_FAILED, "v")
        bars = ax.barh(row, slot_ms, 0.4, start_ms, color=colour, linewidth=0)
        marks["decoded" if is_decoded else "failed"] = bars[0]
        ax.plot([start_ms + slot_ms, heard_ms], [row, row], color=colour, linewidth=0.8)
        answer = "ACK heard" if is_decoded else "NACK heard"
        (marks[answer],) = ax.plot(heard_ms, row, marker, color=colour)
    marks["arrival"] = ax.axvline(0, color="0.1", linewidth=1)
    is_own = (pc.field("user") == own["user"]) & (pc.field("flow") == own["flow"])
    if (deadline_s := _rows(run, "flows", is_own)["deadline_s"].iloc[0]) > 0:
        marks["deadline"] = ax.axvline(1000 * deadline_s, color="0.1", linestyle=":")
    end_ms = 1000 * (own["end_s"] - own["time_s"])
    marks[own["outcome"]] = ax.axvline(end_ms, color="#029e73", linestyle="--")
    names = [f"{'earlier block' if number in awaited else 'block'} {number}" for number in shown]
    style.name_rows(ax, names or ["never sent"])
    style.legend(ax, marks)
    cause = f" ({own['cause']})" if pd.notna(own["cause"]) else ""
    style.title(ax, run.summary["policy"].iloc[0])
    ax.set_title(f"Packet {own['packet']} of user {own['user']}{cause}", loc="right")
    ax.use_sticky_edges = False
    label = f"Time (ms) since its arrival at {1000 * own['time_s']:.1f} ms"
    ax.set_xlabel("\n".join(filter(None, [label, point_text(run)])), parse_math=False)
    return ax


def _user_colours(users: int) -> list[tuple[float, float, float]]:
    """Light ones, under the marks. Among many users, near numbers differ in lightness."""
    if users <= _MOST_PASTELS:
        return list(sns.color_palette("Set2", users))
    hues = sns.husl_palette(users, s=0.8, l=0.7), sns.husl_palette(users, s=0.8, l=0.86)
    return [hues[user % 2][user] for user in range(users)]


def _chosen_packet(run: Results, packet: int | None) -> pd.Series:
    if packet is not None:
        if (found := _rows(run, "packets", pc.field("packet") == int(packet))).empty:
            count = sum(map(len, read_batches(run, "packets", ["packet"])))
            place = ", ".join(f"{key} {value!r}" for key, value in run.logs[0].labels.items())
            raise InputError(f"packet must be below {count} in the run of {place}, not {packet}")
        return found.iloc[0]
    warmup_s, slowest = first_settings(run).warmup_s, []
    for batch in read_batches(run, "packets", None):
        packets = batch.to_pandas()
        if len(missed := packets[packets["cause"].notna() & (packets["time_s"] >= warmup_s)]):
            return missed.iloc[0]
        slowest.append(packets.sort_values("delay_s", ascending=False).head(1))
    if (found := pd.concat(slowest)).empty:
        raise InputError("the first replication has no packets")
    return found.sort_values("delay_s", ascending=False).iloc[0]


def _awaited_blocks(run: Results, packet: pd.Series, own_blocks: Integers) -> list[int]:
    """The earlier blocks of its flow that had failed, while the handset held this packet back."""
    if not packet["reorder_s"] > 0:
        return []
    settings = first_settings(run)
    decoded_s = packet["time_s"] + packet[["queue_s", "air_s", "harq_s"]].sum()
    timer_s = max(map(settings.reordering_ms, settings.flow_tables.values())) / 1000
    is_users = pc.field("user") == packet["user"]
    is_earlier = (pc.field("block") < own_blocks.max()) & ~pc.field("block").isin(own_blocks)
    sent = _rows(run, "blocks", is_users & is_earlier & (pc.field("time_s") > decoded_s - timer_s))
    last = sent.drop_duplicates("block", keep="last")
    awaited = last["block"][(last["outcome"] == "dropped") | (last["time_s"] >= decoded_s - 1e-9)]
    parts = _rows(run, "segments", pc.field("block").isin([-1, *awaited]))
    of_flow = _rows(run, "packets", is_users & (pc.field("flow") == packet["flow"]))["packet"]
    return sorted(set(parts["block"][parts["packet"].isin(of_flow)]))[:_MOST_BLOCKS]


def _frame(run: Results) -> Frame:
    settings, name = first_settings(run), run.summary["policy"].iloc[0]
    return settings.frame(next(policy for policy in settings.policies if policy.name == name))


def _rows(run: Results, table: str, condition: pc.Expression) -> pd.DataFrame:
    parts = [batch.filter(condition).to_pandas() for batch in read_batches(run, table, None)]
    return pd.concat(parts, ignore_index=True)
