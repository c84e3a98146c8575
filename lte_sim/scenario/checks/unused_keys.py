"""When each key applies. One that is set, yet could change no run, is a mistake."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from lte_sim.scenario.link_models import LINK_MODELS
from lte_sim.scenario.schema.cell import Cell, Handover
from lte_sim.scenario.schema.flows import FlowKeys
from lte_sim.scenario.schema.settings import TABLES, Settings
from lte_sim.station.adaptation.rate_controls import RATE_CONTROLS
from lte_sim.support.plugins import is_own
from lte_sim.traffic.models import TRAFFIC_MODELS

Test = Callable[[Settings, Any], object]  # Its second argument is the key's own table.
_RATE_LINKS = "a link model other than " + " or ".join(
    f'"{name}"' for name, link in LINK_MODELS.items() if "rate_control" not in link.reads
)


class Condition(NamedTuple):
    """The `keys` need what `text` says. If not `strict`, one that fails gets a warning only."""

    keys: str
    text: str
    holds: Test
    strict: bool = True


def _fading(settings: Settings) -> bool:
    return any(group.profile != "awgn" for group in settings.users)


def _reads(settings: Settings, key: str) -> bool:
    return key in settings.link.kind.reads


def _has_los(cell: Cell) -> bool:
    return cell.path_loss in ("UMa", "UMi", "RMa")


def _has_pilots(settings: Settings, _: Any) -> bool:
    return _fading(settings) and any(p.csi not in ("perfect", "none") for p in settings.policies)


def _unlisted(field: str) -> tuple[str, Test]:
    text = f"a sector whose {field} is not in sites_file"
    return text, lambda s, cell: not (cell.cell_list and cell.cell_list.gives(field).all())


def _traffic(key: str) -> Condition:
    names = " or ".join(f'"{name}"' for name, own in TRAFFIC_MODELS.items() if key in own.reads)
    return Condition(f"users.{key}", f"traffic = {names}", lambda s, flow: key in flow.model.reads)


def _control(key: str) -> Condition:
    names = " or ".join(f'"{name}"' for name, own in RATE_CONTROLS.items() if key in own.reads)
    return Condition(
        f"policies.{key}",
        f"rate_control = {names}, on {_RATE_LINKS}",
        lambda s, policy: key in policy.control.reads and _reads(s, "rate_control"),
    )


def _inherited(key: str) -> Condition:
    """A user's own rule is shown filtered powers, and its failures are judged by the offset."""
    needs_a3 = key == "time_to_trigger_ms"
    lacks = f"{key} or handover rule" if needs_a3 else key
    return Condition(
        f"handover.{key}",
        f"a policy that has no {lacks} of its own",
        lambda s, _: any(
            key not in p.own_handover_keys and (p.handover_rule is None or not needs_a3)
            for p in s.policies
        ),
        strict=False,
    )


_BLOCKS = 'model = "transport-block"', lambda s, _: _reads(s, "harq")
_PLACES = "position_m, road_m, random_drop or track_file"
_PILOTS = 'a fading profile, and a policy whose csi is not "perfect" or "none"'

CONDITIONS = [
    Condition(
        "carrier.bandwidth_mhz carrier.resource_blocks",
        'numerology = "lte" or "nr"',
        lambda s, carrier: carrier.numerology != "paper",
    ),
    Condition(
        "carrier.subcarrier_spacing_khz carrier.tdd_pattern carrier.dmrs_symbols link.mcs_table",
        'numerology = "nr"',
        lambda s, _: s.carrier.is_nr,
    ),
    Condition(
        "carrier.broadcast_signals",
        'numerology = "lte", and model = "transport-block"',
        lambda s, carrier: carrier.numerology == "lte" and _reads(s, "harq"),
    ),
    Condition("carrier.special_symbols", "an S in tdd_pattern", lambda s, c: "S" in c.pattern),
    Condition(
        "carrier.frequency_ghz",
        "users who move and fade, or a path loss that depends on it",
        lambda s, _: any(
            (g.speed_kph and g.profile != "awgn") or (g.placed and s.cell.path_loss != "macro")
            for g in s.users
        ),
        strict=False,
    ),
    Condition(
        "csi.pilot_spacing_symbols csi.pilot_snr_offset_db", _PILOTS, _has_pilots, strict=False
    ),
    Condition(
        "csi.feedback_delay_ms",
        f"{_PILOTS}; or CQI feedback",
        lambda s, csi: (
            _has_pilots(s, csi)
            or any(p.feedback != "channel" and p.csi != "perfect" for p in s.policies)
        ),
        strict=False,
    ),
    Condition(
        "csi.predictor_order",
        'a fading profile, and a csi that is "predicted" or your own, with no order of its own',
        lambda s, _: (
            _fading(s)
            and any(
                (p.csi == "predicted" or is_own(p.csi)) and not p.predictor_order
                for p in s.policies
            )
        ),
        strict=False,
    ),
    Condition(
        "link.cqi_mapping",
        'model = "discrete", or "transport-block" under OLLA or rate control "none"',
        lambda s, link: (
            _reads(s, "cqi_mapping")
            or (_reads(s, "rate_control") and any(not p.control.uses_error for p in s.policies))
        ),
    ),
    Condition("carrier.control_symbols link.harq link.max_transmissions", *_BLOCKS),
    Condition("link.harq_round_trip_ms users.rlc", *_BLOCKS),
    Condition(
        "link.reordering_ms",
        "users who have rlc, and no reordering_ms of their own",
        lambda s, _: any(
            flow.rlc != "none" and flow.reordering_ms is None for flow in s.flow_tables.values()
        ),
        strict=False,
    ),
    Condition("users.reordering_ms", "rlc", lambda s, flow: flow.rlc != "none", strict=False),
    Condition("users.reliability", "deadline_ms", lambda s, group: group.deadline_s, strict=False),
    Condition(
        "link.harq",
        "max_transmissions above 1",
        lambda s, link: link.max_transmissions > 1,
        strict=False,
    ),
    Condition("log.blocks", *_BLOCKS),
    Condition("log.trace_duration_ms", "trace = true", lambda s, log: log.trace),
    Condition(
        " ".join(f"cell.{key}" for key in Cell.model_fields),
        f"users who have {_PLACES}",
        lambda s, _: any(g.placed for g in s.users),
    ),
    Condition("cell.line_of_sight", "UMa, UMi or RMa", lambda s, cell: _has_los(cell)),
    Condition(
        "cell.downtilt_deg",
        'antenna = "sector-3d", "element" or "itu"',
        lambda s, cell: cell.pattern.vertical_beam_deg < math.inf,
    ),
    Condition(
        "cell.mast_height_m users.height_m",
        'a path loss other than "macro", or an antenna with a vertical pattern',
        lambda s, _: s.cell.path_loss != "macro" or s.cell.pattern.vertical_beam_deg < math.inf,
    ),
    Condition("cell.sites_columns cell.sites_filter", "sites_file", lambda s, c: c.sites_file),
    Condition("cell.sites_within_m", "sites_file", lambda s, cell: cell.sites_file),
    Condition("cell.mast_height_m", *_unlisted("height_m"), strict=False),
    Condition("cell.power_dbm", *_unlisted("power_dbm"), strict=False),
    Condition("cell.downtilt_deg", *_unlisted("downtilt_deg"), strict=False),
    Condition(
        "cell.site_distance_m",
        "a grid of sites, or random_drop around one mast",
        lambda s, c: c.sites > 1 or (c.site_count == 1 and any(g.random_drop for g in s.users)),
    ),
    Condition(
        "cell.load",
        'another site or sector, and scheduled = "one"',
        lambda s, c: c.sectors > 1 and not c.is_network,
    ),
    *map(_inherited, Handover.model_fields),
    Condition(
        "cell.faded_interferers handover.offset_db handover.time_to_trigger_ms handover.filter_k "
        "handover.measurement_period_ms handover.interruption_ms policies.handover",
        'scheduled = "all", and several cells',
        lambda s, _: s.cell.is_network and s.cell.sectors > 1,
    ),
    Condition(
        "users.speed_kph",
        "a fading profile, or a place",
        lambda s, group: group.profile != "awgn" or group.placed,
        strict=False,
    ),
    Condition(
        "users.speed_kph",
        "no speed in snr_columns",
        lambda s, g: g.track_file or not g.has_recorded_speed,
    ),
    Condition(
        "users.start_s",
        "snr_file, packet_file, track_file or channel_file",
        lambda s, g: g.has_recordings,
    ),
    Condition(
        "users.delay_spread_ns",
        "a TDL or CDL profile",
        lambda s, g: str(g.profile).startswith(("TDL", "CDL")),
    ),
    Condition(
        "users.k_factor_db",
        "a profile that fades",
        lambda s, g: g.profile != "awgn" and not g.channel_file,
    ),
    Condition(
        "users.k_factor_db",
        'a number; or, for "from-path-loss", a place and a path loss that can have LOS',
        lambda s, g: (
            g.k_factor_db != "from-path-loss"
            or (g.placed and _has_los(s.cell) and s.cell.line_of_sight != "never")
        ),
    ),
    Condition("users.snr_columns users.snr_filter", "snr_file", lambda s, g: g.snr_file),
    Condition(
        "users.packet_columns users.packet_filter", "packet_file", lambda s, g: g.packet_file
    ),
    Condition(
        "users.track_columns users.track_filter users.track_origin users.track_origin_m "
        "users.frames_per_s",
        "track_file",
        lambda s, g: g.track_file,
    ),
    Condition(
        "users.weight",
        'a policy with weights = "fixed", or your own weight rule',
        lambda s, _: any("weight" in p.weight_rule.reads for p in s.policies),
    ),
    Condition(
        "users.priority",
        'a policy whose weights are not "fixed", or a user with several flows',
        lambda s, _: (
            any(p.weight_rule.takes_priorities for p in s.policies)
            or any(len(group.own_flows) > 1 for group in s.users)
        ),
    ),
    Condition(
        "users.drives",
        "position_m, road_m or random_drop",
        lambda s, g: g.placed and not g.track_file,
    ),
    Condition("users.heading_deg", "position_m", lambda s, group: group.position_m),
    Condition(
        "users.spacing_m", "road_m, and a count above 1", lambda s, g: g.road_m and g.count > 1
    ),
    Condition("users.height_m users.indoor_share", _PLACES, lambda s, group: group.placed),
    *map(_traffic, dict.fromkeys(key for own in TRAFFIC_MODELS.values() for key in own.reads)),
    Condition(
        "users.deadline_ms users.queue_bytes users.rlc",
        "traffic that queues",
        lambda s, flow: flow.has_queue,
    ),
    Condition(
        "policies.rate_control",
        _RATE_LINKS,
        lambda s, _: _reads(s, "rate_control"),
    ),
    Condition(
        "policies.rate_control",
        "an allocator that does not pick every MCS itself",
        lambda s, policy: policy.scheduler.uses_rate_control,
    ),
    Condition(
        "policies.method",
        'allocator = "dual", and model = "capacity"',
        lambda s, policy: "method" in policy.scheduler.reads and _reads(s, "method"),
    ),
    Condition(
        "antennas.correlation",
        "a fading profile, and several antennas that are not in a row",
        lambda s, a: (a.transmit > 1 or (a.receive > 1 and not a.row_m)) and _fading(s),
    ),
    Condition("antennas.row_m", "a fading profile", lambda s, _: _fading(s)),
    Condition("antennas.row_correlation", "row_m", lambda s, antennas: antennas.row_m),
    Condition(
        "receiver.rejects_interference",
        'scheduled = "all", an interferer that fades, and 2 or 4 receive antennas',
        lambda s, _: s.cell.is_network and s.cell.faded_interferers and s.antennas.receive > 1,
    ),
    Condition(
        "policies.rank",
        'a transmission other than "diversity"',
        lambda s, policy: policy.transmission != "diversity",
        strict=False,
    ),
    Condition(
        "policies.pmi",
        'transmission = "closed-loop"',
        lambda s, policy: policy.transmission in ("closed-loop", "beamforming"),
    ),
    Condition(
        "policies.pmi",
        "a codebook; a beam is formed for each resource-block group in any case",
        lambda s, policy: policy.transmission != "beamforming",
        strict=False,
    ),
    Condition(
        "policies.alpha", 'weights = "alpha-fair"', lambda s, p: "alpha" in p.weight_rule.reads
    ),
    Condition(
        "csi.report_period_ms",
        "a policy with CQI feedback",
        lambda s, _: any(p.feedback != "channel" for p in s.policies),
    ),
    Condition(
        "policies.predictor_order",
        'csi = "predicted", "learned" or your own',
        lambda s, p: p.csi in ("predicted", "learned") or is_own(p.csi),
    ),
    Condition("policies.parameters", "code of your own", lambda s, policy: policy.has_own_code),
    Condition("policies.assumed_speed_kph", 'csi = "predicted"', lambda s, p: p.csi == "predicted"),
    *map(_control, dict.fromkeys(key for own in RATE_CONTROLS.values() for key in own.reads)),
]


def key_conditions(settings: Settings) -> Iterator[tuple[str, Condition, bool]]:
    """For each condition on a key that is not at its default: the place, and whether it holds."""
    for condition in CONDITIONS:
        for name, key in (dotted.split(".") for dotted in condition.keys.split()):
            default = TABLES[name].model_fields[key].default
            for place, table in _tables(settings, name, key).items():
                if getattr(table, key) != default:
                    yield f"{place}.{key}", condition, bool(condition.holds(settings, table))


def _tables(settings: Settings, name: str, key: str) -> Mapping[str, Any]:
    """Those that can hold a key, by their dotted places."""
    if name == "users" and key in FlowKeys.model_fields:
        return settings.flow_tables
    part = getattr(settings, name)
    if isinstance(part, list):
        return {f"{name}.{i}": table for i, table in enumerate(part)}
    return {name: part}
