"""Flows and slices that cannot run, and those that would not do what they seem to."""

from collections import Counter
from collections.abc import Iterator

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.flows import FlowKeys
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.station.multiplexing.slices import SPARE_SLOTS, WINDOW_S, window_slots
from lte_sim.support.wording import did_you_mean

MAX_PACKETS_PER_S = 100_000
_LARGEST_FRAME = 1.5  # An XR frame is at most so many times the mean.
_ROUNDING = 1e-9


def flow_conflicts(settings: Settings) -> Iterator[Problem]:
    for i, group in enumerate(settings.users):
        for key, text in _listed_flows(group):
            yield Problem(f"users.{i}.{key}", text)
    for place, flow in settings.flow_tables.items():
        for problem in (*_source(flow), *_service(settings, flow)):
            yield problem._replace(place=f"{place}.{problem.place}")


def _listed_flows(group: Users) -> Iterator[tuple[str, str]]:
    if not group.flows:
        return
    for key in FlowKeys.model_fields:
        if key in group.model_fields_set:
            yield key, f"cannot go with [[users.flows]]; give it to a flow, as in flows.0.{key}"
    for name, count in Counter(flow.flow_name for flow in group.flows).items():
        if count > 1:
            yield "flows", f"{count} of them are named {name!r}; give each a name of its own"


def _source(flow: FlowKeys) -> Iterator[Problem]:
    if (key := flow.model.needs) and getattr(flow, key) is None:
        yield Problem(key, f'is required with traffic = "{flow.traffic}"', (key,))
    key = {"constant": "packet_bytes", "ftp": "file_bytes"}.get(flow.traffic, "")
    if key and getattr(flow, key) > flow.queue_bytes:
        text = f"must fit in queue_bytes, {flow.queue_bytes}"
        yield Problem(key, text, (key, "queue_bytes"))
    if flow.traffic == "xr" and _LARGEST_FRAME * flow.demand.bits > 8 * flow.queue_bytes:
        text = f"gives frames that may not fit in queue_bytes, {flow.queue_bytes}"
        yield Problem("rate_kbps", text, ("frame_rate_hz", "queue_bytes"))
    if flow.demand.per_s > MAX_PACKETS_PER_S:
        text = f"gives over {MAX_PACKETS_PER_S:,} packets a second; raise packet_bytes"
        yield Problem("rate_kbps", text, ("packet_bytes",))


def _service(settings: Settings, flow: FlowKeys) -> Iterator[Problem]:
    if flow.deadline_s and 1000 * flow.deadline_s <= settings.link.processing_ms:
        text = f"must be above link.processing_ms, {settings.link.processing_ms:g}"
        if flow.deadline_ms is None:
            text = f"is {1000 * flow.deadline_s:g} by default here, and {text}"
        yield Problem("deadline_ms", f"{text}, or no packet could be on time")
    if flow.max_rate_kbps and flow.max_rate_kbps < (flow.min_rate_kbps or 0):
        yield Problem("max_rate_kbps", f"must be at least min_rate_kbps, {flow.min_rate_kbps:g}")
    if flow.slice and flow.slice not in settings.slices:
        near = did_you_mean(flow.slice, settings.slices)
        cure = f"did you mean {near!r}?" if near else "give it a table under [slices]"
        yield Problem("slice", f"there is no slice {flow.slice!r}; {cure}", ("slices", flow.slice))


def slice_conflicts(settings: Settings) -> Iterator[Problem]:
    if not settings.slices:
        return
    if not settings.link.kind.has_slots:
        yield Problem("slices", 'need link.model = "transport-block"', ("model",))
        return
    for name, own in settings.slices.items():
        if 0 < own.min_share < own.dedicated_share:
            text = f"includes dedicated_share, so it must be at least {own.dedicated_share:g}"
            yield Problem(f"slices.{name}.min_share", text)
        if own.max_share < own.least_share:
            text = f"must be at least the slice's minimum, {own.least_share:g}"
            yield Problem(f"slices.{name}.max_share", text)
    if (total := sum(own.least_share for own in settings.slices.values())) > 1 + _ROUNDING:
        yield Problem("slices", f"their minimum shares add up to {total:g}, so not all can be met")
    else:
        yield from _too_little_left(settings)


def _too_little_left(settings: Settings) -> Iterator[Problem]:
    """One block may take a whole slot, so a maximum below `SPARE_SLOTS` would allow none."""
    _, slots = window_slots(settings.frame(settings.policies[0]))
    least = (SPARE_SLOTS + 1) / slots
    shared = 1 - sum(own.dedicated_share for own in settings.slices.values())
    why = f"a slice needs at least {least:.3g} of the band, three slots in {WINDOW_S:g} s"
    used = {flow.slice for flow in settings.flow_tables.values()}
    for name, own in settings.slices.items():
        if name in used and own.max_share < least:
            yield Problem(f"slices.{name}.max_share", f"is too small; {why}")
        elif name in used and shared + own.dedicated_share < least:
            yield Problem(f"slices.{name}", f"the dedicated shares leave it too little; {why}")
    if None in used and shared < least:
        yield Problem("slices", f"the dedicated shares leave too little for other flows; {why}")


def flow_warnings(settings: Settings) -> Iterator[Problem]:
    for i, group in enumerate(settings.users):
        flows = group.flow_places(f"users.{i}")
        endless = [f for f in flows.values() if not f.has_queue and not f.max_rate_kbps]
        for place, flow in flows.items():
            ahead = [f for f in endless if f.precedence < flow.precedence and f.slice == flow.slice]
            if ahead and not flow.min_rate_kbps:
                text = (
                    f"comes after the full buffer {ahead[0].flow_name!r} in each block, so it will "
                    "get nothing; raise its priority, or give it a min_rate_kbps"
                )
                yield Problem(place, text)
            offered_kbps = flow.demand.per_s * flow.demand.bits / 1000
            if flow.max_rate_kbps and flow.max_rate_kbps < offered_kbps * (1 - _ROUNDING):
                text = f"is below the {offered_kbps:g} kbit/s that arrive, so the queue will grow"
                yield Problem(f"{place}.max_rate_kbps", text)
    used = {flow.slice for flow in settings.flow_tables.values()}
    for name, own in settings.slices.items():
        if name not in used and not own.dedicated_share:
            yield Problem(f"slices.{name}", f'has no effect, since no flow has slice = "{name}"')
