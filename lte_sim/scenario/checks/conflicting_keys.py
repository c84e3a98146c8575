"""Values that are each allowed, but not together."""

from collections import Counter
from collections.abc import Iterator

from lte_sim.scenario.checks.antennas import antenna_conflicts
from lte_sim.scenario.checks.carrier import carrier_conflicts
from lte_sim.scenario.checks.flows import flow_conflicts, slice_conflicts
from lte_sim.scenario.checks.geometry import geometry_conflicts
from lte_sim.scenario.checks.policies import policy_conflicts
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import SNR_SOURCES, Users
from lte_sim.scenario.timing import Timing, log_rows
from lte_sim.support.limits import MAX_USERS

MAX_LOG_ROWS = 500_000_000
MAX_TRACE_ROWS = 100_000_000
MAX_PACKETS = 1_000_000_000  # In a run. So many take hours, and tens of GB of logs.
_TIMES = ("duration_s", "warmup_s", "model", "numerology")


def conflicting_keys(settings: Settings) -> Iterator[Problem]:
    yield from carrier_conflicts(settings)
    yield from _sizes(settings)
    yield from policy_conflicts(settings)
    yield from antenna_conflicts(settings)
    yield from geometry_conflicts(settings)
    yield from flow_conflicts(settings)
    yield from slice_conflicts(settings)
    names = Counter(policy.name for policy in settings.policies)
    for name, count in names.items():
        if count > 1:
            yield Problem("policies.name", f"must be unique, but {name!r} is used {count} times")
    if settings.baseline is not None and settings.baseline not in names:
        text = f"must be one of the policies ({', '.join(names)}), not {settings.baseline!r}"
        yield Problem("baseline", text)
    for i, group in enumerate(settings.users):
        for problem in _group(group, settings.cell):
            yield problem._replace(place=f"users.{i}.{problem.place}")


def _sizes(settings: Settings) -> Iterator[Problem]:
    timing = Timing.of(settings)
    users = sum(group.count for group in settings.users)
    step_s = timing.step * timing.symbol_s
    if timing.duration == 0:
        yield Problem("duration_s", f"must be at least one decision, {step_s:.3g} s", _TIMES)
    elif timing.warmup >= timing.duration:
        yield Problem("warmup_s", f"must be below duration_s, {settings.duration_s:g}", _TIMES)
    elif all(
        settings.carrier.grid.symbols(group.join_s) >= timing.duration
        or settings.carrier.grid.symbols(group.leave_s or settings.duration_s) <= timing.warmup
        for group in settings.users
    ):
        text = "nobody is in the cell between warmup_s and duration_s; see join_s and leave_s"
        yield Problem("users", text, _TIMES)
    if users > MAX_USERS:
        yield Problem("users.count", f"must add up to at most {MAX_USERS}, not {users}")
    packets = sum(
        group.count * flow.demand.per_s * group.stay_s(settings.duration_s)
        for group in settings.users
        for flow in group.own_flows
    )
    if packets > MAX_PACKETS:
        text = f"send about {packets:,.0f} packets in a run, and the limit is {MAX_PACKETS:,}"
        cure = "cut duration_s, count or the rate, or use larger packets"
        yield Problem("users", f"{text}; {cure}", ("duration_s", "packet_bytes", "rate_kbps"))
    timeline, trace = log_rows(settings)
    if timeline > MAX_LOG_ROWS:
        text = f"gives {timeline:,} rows a run, and the limit is {MAX_LOG_ROWS:,}; raise it"
        yield Problem("log.interval_ms", text, ("interval_ms",))
    if trace > MAX_TRACE_ROWS:
        text = f"gives {trace:,} rows a run, and the limit is {MAX_TRACE_ROWS:,}"
        yield Problem("log.trace", f"{text}; set log.trace_duration_ms", ("trace_duration_ms",))


def _group(group: Users, cell: Cell) -> Iterator[Problem]:
    given = [key for key in SNR_SOURCES[1:] if getattr(group, key)]
    if "snr_db" in group.model_fields_set:
        given.append("snr_db")
    if len(given) > 1:
        text = f"cannot go with {given[1]}; give only one of {', '.join(SNR_SOURCES)}"
        yield Problem(given[0], text)
    if group.track_file and "speed_kph" in group.model_fields_set:
        yield Problem("speed_kph", "cannot go with track_file, which gives the speed")
    if group.channel_file and "profile" in group.model_fields_set:
        yield Problem("profile", "cannot go with channel_file, which gives the paths")
    if group.leave_s is not None and group.leave_s <= group.join_s:
        yield Problem("leave_s", f"must be after join_s, {group.join_s:g}")
    if group.per_cell and not (group.random_drop and cell.is_network):
        text = 'needs random_drop = true and cell.scheduled = "all"; otherwise use count'
        yield Problem("per_cell", text, ("random_drop", "scheduled"))
    elif group.per_cell and not cell.is_unread and group.count != group.per_cell * cell.sectors:
        yield Problem("per_cell", "cannot go with count; give only one of them")
