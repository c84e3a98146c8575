"""Which figures a study gets, and their captions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from lte_sim import plots
from lte_sim.report import style
from lte_sim.report.each_user import MOST_LINES, shows_percentiles
from lte_sim.report.explaining import block_plans, explaining_plans, point_plans
from lte_sim.report.layout import Plan
from lte_sim.report.study_facts import (
    cell_count,
    dropped_at_random,
    first_network,
    first_settings,
    point_having,
    promised_bps,
    user_count,
)
from lte_sim.results.overview import answering_metrics, shown_metrics
from lte_sim.results.parts import part_title, separate_flows, shown_parts
from lte_sim.results.reader import Results, first_point, point_text
from lte_sim.results.runs import column_names, read_batches

_MOST_PANELS, _MOST_SLICES = 12, 4
_FIRST = "The first replication."
_ALL = "All replications, without the warm-up."
_WEIGHT = "A user's weight is what the scheduler takes its bits to be worth."
_BARS = "Bars are 95 % intervals, if there is more than one replication."


def plans(results: Results) -> dict[str, list[Plan]]:
    """By the section that they belong to. Sections with no figure are left out."""
    point = first_point(results)
    sections = {
        "The sweep": _sweeps(results),
        "Places and signal": _places(point, first_network(results)),
        "Throughput and fairness": _throughput(point),
        "Losses and their causes": explaining_plans(results),
        "Promised rates": _promises(results),
        "Prediction and rates": _rates(results),
        "Packets": _packets(results),
        "Slot by slot": block_plans(results),
        "Symbol by symbol": _trace(results),
        "Each point of the sweep": point_plans(results),
    }
    return {name: found for name, figures in sections.items() if (found := list(figures))}


def _places(point: Results, network: Results | None) -> Iterator[Plan]:
    if network:
        yield from _network(network)
        return
    groups = first_settings(point).users
    weighing = _weighing(point)
    placed = any(group.placed for group in groups)
    if placed:
        caption = "Where the users went, in up to 20 replications."
        yield _map(point, "The cell", caption)
    if not (placed or any(group.snr_file for group in groups)):
        return
    plan = _one(point, plots.sinr, "Mean SINR over time", _timed(point))
    if weighing and user_count(point) <= MOST_LINES and not shows_percentiles(point):
        shown = plots.sinr, plots.weights, plots.user_throughput
        plan = plan._replace(
            heading="Signal, weights and throughput",
            caption="Each user's mean SINR, and then its weight and throughput under "
            f"{weighing[0]}. {_WEIGHT} {plan.caption}",
            panels=[partial(plot, point, policy=weighing[0]) for plot in shown],
            columns=1,
            height_in=6.0,
        )
    yield plan


def _network(point: Results) -> Iterator[Plan]:
    caption = (
        "Where the users went in the first replication, warm-up included. Each has the colour of "
        "the cell that served it, or grey while none did."
    )
    yield _map(point, "The network", caption)
    if point.summary["handovers_per_user_s"].max() > 0:
        caption = (
            "The mean over completed handovers in up to 20 replications, without the warm-up. No "
            "data flows for the 40 ms before the new cell takes over; a long log interval blurs it."
        )
        yield _one(point, plots.handover_throughput, "Throughput around a handover", caption)
    caption = "Interference follows what the neighbours send, so it can depend on the policy."
    yield _each(point, plots.sinr, "Mean SINR over time", caption)


def _map(point: Results, heading: str, caption: str) -> Plan:
    settings = first_settings(point)
    spread = dropped_at_random(settings) or settings.cell.layout.sites.imag.any()
    return _one(point, plots.cell_map, heading, caption)._replace(height_in=7 if spread else None)


def _throughput(point: Results) -> Iterator[Plan]:
    several = cell_count(first_settings(point)) > 1
    caption = _timed(point)
    if several:
        caption = f"The mean over the network's cells. {caption}"
    yield _one(point, plots.cell_throughput, "Cell throughput over time", caption)
    yield _each(point, plots.user_throughput, "Users' throughput over time")
    if weighing := _weighing(point):
        caption = _WEIGHT
        if several:
            caption += " Weights sum to 1 in each cell."
        if len(weighing) < len(_policies(point)):
            caption += " Policies that ignore them are left out."
        yield _each(point.select({"policy": weighing}), plots.weights, "Weights over time", caption)
    users = "all users of the network" if several else "all users"
    caption = f"Jain's index is 1 when {users} get the same."
    yield _one(point, plots.fairness, "Fairness over time", f"{caption} {_timed(point)}")
    if len(_policies(point)) > 1:
        caption = f"Up and to the right is better. The axes need not start at 0. {_ALL} {_BARS}"
        yield _one(point, plots.throughput_fairness, "Throughput against fairness", caption)
    caption = f"Further to the right is better. {_ALL}"
    yield _one(point, plots.throughput_cdf, "Distribution of user throughput", caption)
    if flows := list(separate_flows(point))[:_MOST_PANELS]:
        plan = _one(point, plots.throughput_cdf, "Distribution of each flow's throughput", caption)
        panels = [partial(plots.throughput_cdf, point, flow=flow) for flow in flows]
        yield plan._replace(name="flow-throughput", panels=panels)


def _promises(results: Results) -> Iterator[Plan]:
    if not (point := point_having(results, "guarantee_miss_rate")):
        return
    users = list(promised_bps(point))
    which = ""
    if len(users) > _MOST_SLICES:
        which = f" The first {_MOST_SLICES} of {len(users)} users."
    figures = [(plots.promised_rate, "Throughput against the promise", "The promise is dotted.")]
    if any(policy.weight_rule.prices_promises for policy in first_settings(point).policies):
        caption = (
            "What a promise adds to its user's priority: at a price of 3, a user of priority 1 "
            "counts as four. It is 0 while the promise costs nothing, and under other weight rules."
        )
        figures.append((plots.rate_price, "The price of a promise", caption))
    for plot, heading, caption in figures:
        plan = _one(point, plot, heading, f"{caption} {_timed(point)}{which}")
        panels = [partial(plot, point, user=user) for user in users[:_MOST_SLICES]]
        yield plan._replace(panels=panels)


def _rates(results: Results) -> Iterator[Plan]:
    if forecast := point_having(results, "prediction_nmse_db"):
        caption = (
            "How far the forecast of the channel was from the truth, and how far it claimed to be. "
            "Lower is better, and 0 dB is no better than knowing the mean power alone. A forecast "
            f"that states less than is measured is overconfident. {_ALL}"
        )
        yield _rows(
            forecast, plots.prediction_error, "Measured and stated prediction error", caption
        )
    if aged := point_having(results, "forecasts"):
        caption = f"At 0 dB a forecast is no better than the channel's mean. {_ALL}"
        yield _one(aged, plots.prediction_by_age, "Prediction error by age", caption)
    if rated := point_having(results, "mcs"):
        caption = f"A higher index carries more bits. {_timed(rated)}"
        yield _one(rated, plots.mcs, "Rates over time", caption)
        caption = f"How often a transmission failed, and how often it was expected to. {_ALL}"
        yield _rows(rated, plots.error_rates, "Predicted and achieved failures", caption)
    if "rank" in shown_metrics(results):
        layered = first_point(results, "rank")
        caption = "Two layers carry two blocks at once, where the channel and the SINR allow it."
        yield _one(layered, plots.rank, "Rank over time", f"{caption} {_timed(layered)}")
    if harq := point_having(results, "block_drop_rate"):
        caption = f"HARQ sends a failed block again, and drops it after the last attempt. {_ALL}"
        yield _rows(harq, plots.retransmissions, "Retransmissions and drops", caption)


def _packets(results: Results) -> Iterator[Plan]:
    if queued := point_having(results, "mean_delay_s"):
        batches = read_batches(queued, "packets", ["traffic"])
        kinds = {kind for batch in batches for kind in batch["traffic"].unique().to_pylist()}
        choices = [{"traffic": kind} for kind in sorted(kinds)]
        if flows := [
            part.flow for part in shown_parts(queued)[1:] if point_having(part, "mean_delay_s")
        ]:
            choices = [{"flow": flow} for flow in flows[:_MOST_PANELS]]
        for plot, heading, caption in (
            (
                plots.delay_tail,
                "The tail of delay",
                "A curve levels off at the share that was lost.",
            ),
            (plots.delay_cdf, "Distribution of packet delay", "Drops keep a curve below 1."),
        ):
            plan = _one(queued, plot, heading, f"{_ALL} {caption} Unfinished packets are left out.")
            yield plan._replace(panels=[partial(plot, queued, **choice) for choice in choices])
        yield _each(queued, plots.queues, "Queues over time")
    if point_having(results, "file_throughput_bps") and "band_use" in results.summary:
        caption = (
            "The 5th, 50th and 95th percentiles of the throughput that files had, at each point of "
            "any sweep. A dedicated share that stays idle does not count as in use. "
            f"An unfinished file counts with the bits that it got. {_ALL}"
        )
        heading = "File throughput against the band in use"
        yield _one(results, plots.file_throughput, heading, caption)._replace(point="")


def _trace(results: Results) -> Iterator[Plan]:
    if column_names(results, "trace"):
        traced = first_point(results, "trace")
        for plot, heading, caption in (
            (plots.channel, "True and predicted channel", "One user's gain on one subcarrier."),
            (plots.allocation_map, "Allocation map", "Who holds each subcarrier. White is idle."),
        ):
            yield _each(traced, plot, heading, caption, users=False)


def _policies(point: Results) -> list[str]:
    return list(point.summary["policy"].unique())


def _weighing(point: Results) -> list[str]:
    """The policies whose allocators heed the weights."""
    ran, settings = _policies(point), first_settings(point)
    return [p.name for p in settings.policies if p.name in ran and settings.uses_weights(p)]


def _timed(point: Results) -> str:
    if first_settings(point).warmup_s > 0:
        return f"{_FIRST} Grey marks the warm-up."
    return _FIRST


def _one(point: Results, plot: Callable[..., Axes], heading: str, caption: str) -> Plan:
    name = plot.__name__.replace("_", "-")
    return Plan(name, heading, caption, [partial(plot, point)], point=point_text(point))


def _rows(point: Results, plot: Callable[..., Axes], heading: str, caption: str) -> Plan:
    """For a plot with a row for each policy."""
    height_in = min(0.9 + 0.55 * len(_policies(point)), 12)
    return _one(point, plot, heading, caption)._replace(height_in=height_in)


def _each(
    point: Results, plot: Callable[..., Axes], heading: str, caption: str = "", users: bool = True
) -> Plan:
    """A panel for each policy. Those of `users` over time share a scale."""
    policies = _policies(point)
    shaded = users and (shows_percentiles(point) or user_count(point) <= MOST_LINES)
    caption = f"{caption} {_timed(point) if shaded else _FIRST}".strip()
    if len(policies) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} policies."
    panels = [partial(plot, point, policy=policy) for policy in policies[:_MOST_PANELS]]
    columns = 3 if len(panels) == 3 else 2
    plan = _one(point, plot, heading, caption)
    return plan._replace(panels=panels, same_scale=users, columns=columns)


def _sweeps(results: Results) -> Iterator[Plan]:
    for number, key in enumerate(results.sweep_keys):
        for place, part in enumerate(shown_parts(results)[: _MOST_PANELS + 1]):
            name = f"sweep-{number}-flow-{place}" if place else f"sweep-{number}"
            yield _sweep_plan(part, name, key)


def _sweep_plan(results: Results, name: str, key: str) -> Plan:
    """A row of panels for each metric, with a column for each setting of the other keys."""
    others = [other for other in results.sweep_keys if other != key]
    slices = results.summary[others].drop_duplicates().to_dict("records") if others else [{}]
    caption = f"{_ALL} {_BARS}"
    if len(slices) > _MOST_SLICES:
        caption += f" The first {_MOST_SLICES} of {len(slices)} settings of the other keys."

    def panel(metric: str, held: dict[str, Any], ax: Axes) -> None:
        plots.sweep(results.select(held), ax, metric=metric, key=key)
        text = "\n".join(style.fit(f"{other} = {value}") for other, value in held.items())
        ax.set_title(text, parse_math=False, loc="left", fontsize="small")

    shown = slices[:_MOST_SLICES]
    empty = set(results.summary.columns[results.summary.isna().all()])
    metrics = answering_metrics(results) if results.flow else shown_metrics(results)
    metrics = [metric for metric in metrics if metric not in empty]
    panels = [partial(panel, metric, held) for metric in metrics for held in shown]
    title = part_title(results)
    heading = f"{title}, against {key}" if title else f"Against {key}"
    return Plan(name, heading, caption, panels, max(len(shown), 2), point=title)
