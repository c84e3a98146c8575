"""What each policy does."""

from collections.abc import Mapping, Sequence
from typing import Any

from lte_sim.report.opening.phrases import Entry, listed
from lte_sim.report.study_facts import Point, cell_count
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.station.adaptation.rate_controls import RATE_CONTROLS
from lte_sim.station.csi.learned.predictor import DEFAULT_ORDER
from lte_sim.station.csi.models import PREDICTORS
from lte_sim.station.schedulers.registry import SCHEDULERS
from lte_sim.station.schedulers.weights import WEIGHT_RULES

_FEEDBACKS = {
    "channel": "",
    "subband-cqi": "gets reports as subband CQI",
    "wideband-cqi": "gets reports as wideband CQI",
}
# These names then stood for other algorithms.
_BEFORE_0_6 = {
    "deadline": "prices the band for the most packets on time (the deadline rule before 0.6)",
    "olla": "adjusts its rates towards {percent:g} % errors (the outer loop before 0.6, which was "
    "not the published OLLA)",
}
_RANKS = {None: ", on one or two layers", 1: ", on one layer", 2: ", on two layers"}


def describe_policies(points: Sequence[Point]) -> tuple[list[Entry], str]:
    """What sets each policy apart, and a sentence on what they all share."""
    options: dict[str, list[list[str]]] = {}
    for point in points:
        for policy in point.policies:
            options.setdefault(policy.name, []).append(_clauses(point, policy))
    clauses = {name: list(map(_choice, zip(*rows, strict=True))) for name, rows in options.items()}
    first, *others = clauses.values()
    shared = [text for text in first if text and all(text in own for own in others)]
    apart = {name: [t for t in own if t and t not in shared] for name, own in clauses.items()}
    if not all(apart.values()):
        apart, shared = clauses, []
    entries = [Entry(name, "; ".join(filter(None, own)) + ".") for name, own in apart.items()]
    return entries, f"Each policy {'; '.join(shared)}." if shared else ""


def uses_csi(settings: Settings, policy: Policy) -> bool:
    """Whether the channel fades, and what the policy knows of it can change a decision."""
    picks_rates = "rate_control" in settings.link.kind.reads and "mcs" not in policy.control.reads
    fades = any(group.channel_file or group.taps.fades for group in settings.users)
    steers = settings.mode(policy).steers
    return fades and (picks_rates or steers or policy.scheduler.uses_channel)


def _clauses(point: Point, policy: Policy) -> list[str]:
    """One for each part of a policy. It is empty where that part has no effect."""
    settings, earlier = point.settings, _BEFORE_0_6 if point.release < (0, 6) else {}

    def say(models: Mapping[str, Any], part: str, noun: str) -> str:
        if part not in models:
            return f"uses the {noun} {part}"
        text = earlier.get(part, models[part].description)
        return text.format(p=policy, percent=100 * policy.target_error_rate)

    csi = say(PREDICTORS, policy.csi, "predictor")
    if policy.csi == "predicted" and policy.assumed_speed_kph is not None:
        csi += f", assuming {policy.assumed_speed_kph:g} km/h"
    usual = {"learned": DEFAULT_ORDER, "predicted": settings.csi.predictor_order}.get(policy.csi)
    if order := policy.predictor_order or usual:
        csi += f" (order {order})"
    rate = say(RATE_CONTROLS, policy.rate_control, "rate control")
    if "max_error_rate" in policy.control.reads and policy.max_error_rate:
        rate += f", within {100 * policy.max_error_rate:g} % errors"
    weights = say(WEIGHT_RULES, policy.weights, "weight rule")
    if policy.window_ms != Policy.model_fields["window_ms"].default:
        weights += f", with throughput averaged over {policy.window_ms:g} ms"
    mode = settings.mode(policy)
    sending = mode.description.format(p=policy)
    if mode.most_layers > 1 and settings.antennas.receive > 1:
        sending += _RANKS[policy.rank]
    all_have_deadlines = all(flow.deadline_s for flow in settings.flow_tables.values())
    has_others = not (policy.scheduler.picks_timed_rates and all_have_deadlines)
    picks_rates = "rate_control" in settings.link.kind.reads and policy.scheduler.uses_rate_control
    return [
        say(SCHEDULERS, policy.allocator, "allocator"),
        weights if settings.uses_weights(policy) else "",
        csi if uses_csi(settings, policy) else "",
        sending if settings.antennas.transmit > 1 else "",
        _FEEDBACKS[policy.feedback],
        rate if picks_rates and has_others else "",
        _handover(settings, policy) if cell_count(settings) > 1 else "",
        _parameters(policy),
    ]


def _parameters(policy: Policy) -> str:
    given = [f"{name} = {value}" for name, value in (policy.parameters or {}).items()]
    return f"gives its own code {listed(given)}" if given and policy.has_own_code else ""


def _handover(settings: Settings, policy: Policy) -> str:
    keys = settings.handover_keys(policy)
    rule = f"event A3, at a lead of {keys.offset_db:g} dB for {keys.time_to_trigger_ms:g} ms"
    if policy.handover_rule is not None:
        rule = f"the rule {policy.handover_rule}"
    period = f"measuring every {keys.measurement_period_ms:g} ms"
    return f"hands over by {rule}, {period} with filter k = {keys.filter_k}"


def _choice(by_point: Sequence[str]) -> str:
    if len(set(by_point)) == 1:
        return by_point[0]
    texts = listed(filter(None, by_point), "or")
    return f"{texts} ({'as swept' if all(by_point) else 'in part of the sweep'})"
