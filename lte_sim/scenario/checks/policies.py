"""Policies that cannot run, and policies that do not do what they seem to."""

import re
from collections.abc import Iterator

import numpy as np

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.support.plugins import is_own

# Words in a name, the key that they speak of, and the values that live up to them.
_NAME_HINTS = (
    ("round ?robin|rr", "allocator", ("round-robin", "time-round-robin")),
    ("water ?filling", "allocator", ("waterfilling",)),
    ("equal ?power", "allocator", ("equal-power", "round-robin", "time-round-robin")),
    ("max ?(c ?i|rate|throughput|si?nr)|best ?cqi", "weights", ("max-rate", "fixed", "alpha-fair")),
    ("edf|earliest deadline", "allocator", ("edf", "deadline")),
    ("(?<!exp )pf|proportional ?fair", "weights", ("proportional-fair", "alpha-fair")),
    ("max ?min", "weights", ("max-min",)),
    ("m ?lwdf", "weights", ("m-lwdf",)),
    ("exp ?pf", "weights", ("exp-pf",)),
    ("guaranteed ?rate|gbr", "weights", ("guaranteed-rate",)),
    ("open ?loop|tm3", "transmission", ("open-loop",)),
    ("closed ?loop|tm4|tm6", "transmission", ("closed-loop",)),
    ("beam ?forming", "transmission", ("beamforming",)),
    ("olla", "rate_control", ("olla", "robust-olla")),
    ("stale", "csi", ("stale",)),
    ("learned", "csi", ("learned",)),
    ("perfect", "csi", ("perfect",)),
)


def policy_conflicts(settings: Settings) -> Iterator[Problem]:
    for i, policy in enumerate(settings.policies):
        if policy.feedback != "channel" and settings.carrier.numerology == "paper":
            text = f'{policy.feedback} needs carrier.numerology = "lte" or "nr"'
            yield Problem(f"policies.{i}.feedback", text, ("numerology", "carrier"))
        sees_mean = policy.feedback != "channel" or not policy.control.uses_error
        if policy.scheduler.needs_estimate and policy.csi == "none" and not sees_mean:
            text = f'{policy.allocator} needs an estimate, and csi = "none" has none; use "dual"'
            yield Problem(f"policies.{i}.allocator", text, ("allocator", "csi"))
        if policy.scheduler.needs_blocks and not settings.link.kind.has_slots:
            text = f'{policy.allocator} needs link.model = "transport-block"'
            yield Problem(f"policies.{i}.allocator", text, ("model",))
        if not policy.control.per_symbol and not settings.link.kind.has_slots:
            name = "one of your own" if is_own(policy.rate_control) else policy.rate_control
            text = f'{name} needs link.model = "transport-block"'
            yield Problem(f"policies.{i}.rate_control", text, ("model",))
        elif "mcs" in policy.control.reads and policy.mcs is None:
            text = f'is required with rate_control = "{policy.rate_control}"'
            yield Problem(f"policies.{i}.mcs", text, ("mcs",))


def policy_slips(settings: Settings) -> Iterator[Problem]:
    first_with: dict[str, str] = {}
    for i, policy in enumerate(settings.policies):
        handover = policy.handover_rule, settings.handover_keys(policy)
        keys = dict(policy) | {"name": "", "handover": handover}
        twin = first_with.setdefault(repr(keys), policy.name)
        if twin != policy.name:
            text = f"{policy.name!r} differs from {twin!r} only by its name, so they give the same"
            yield Problem(f"policies.{i}", f"{text} results; a name is only a label")
        for key, text in (*_misleading_names(policy), *_idle_rules(settings, policy)):
            yield Problem(f"policies.{i}.{key}", text)


def _misleading_names(policy: Policy) -> Iterator[tuple[str, str]]:
    words = re.sub(r"[\W_]+", " ", policy.name.lower())
    words = re.sub(r"\b(no|non|not|vs|without) \w+", "", words)
    for pattern, key, values in _NAME_HINTS:
        used = getattr(policy, key)
        if re.search(rf"\b({pattern})\b", words) and not is_own(used) and used not in values:
            text = f'the policy is named {policy.name!r}, but has {key} = "{used}"'
            yield key, f'{text}; a name is only a label, so set {key} = "{values[0]}"'


def _idle_rules(settings: Settings, policy: Policy) -> Iterator[tuple[str, str]]:
    timed = sum(bool(flow.keys.deadline_s) for flow in settings.flows)
    others = not all(flow.has_queue for flow in settings.flow_tables.values())
    if policy.weight_rule.only_ranks_deadlines and (timed < 2 or others):
        yield (
            "weights",
            "EXP/PF only ranks users with deadlines among themselves, and gives them no priority "
            'over the others; with one such user it is proportional fair. See "m-lwdf"',
        )
    if policy.scheduler.serves_deadlines and not timed:
        yield "allocator", 'no user has a deadline_ms, so this is the same as "equal-power"'
    elif policy.scheduler.picks_timed_rates and (policy.mcs is not None or policy.max_error_rate):
        yield "rate_control", "it serves only users without a deadline; the allocator sets the rest"
    has_prices = policy.weight_rule.prices_promises and "guarantees" in settings.features
    if has_prices and not policy.scheduler.uses_weights:
        yield "weights", f"{policy.allocator} ignores weights, so it does nothing for a promise"
    if policy.csi == "learned" and settings.warmup_s < 0.2 and settings.duration_s < 2:
        yield "csi", '"learned" starts from nothing, and is judged unfairly; set warmup_s = 0.5'
    blocks = settings.carrier.grid.blocks
    if policy.feedback == "subband-cqi" and settings.carrier.grid.subband_edges.size <= 2:
        yield "feedback", "so narrow a band has no subbands, and reports the wideband CQI alone"
    if "mcs" in policy.control.reads and policy.mcs is not None:
        form = settings.frame(policy).code.formats[blocks, policy.mcs]
        if np.isinf(form["midpoint"]):
            text = f"its code rate is {form['code_rate']:.2f} on the whole band, so no first"
            yield "mcs", f"{text} transmission can be decoded; see carrier.control_symbols"
