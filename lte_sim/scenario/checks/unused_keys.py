"""When each key applies. One that is set, yet could change no run, is a mistake."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lte_sim.plugins import is_own
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.settings import TABLES, Settings


class Condition(NamedTuple):
    """`holds(settings, table)`. If not `strict`, a key that fails it gets a warning only."""

    text: str
    holds: Callable[[Settings, Any], object]
    strict: bool = True


def _fading(settings: Settings) -> bool:
    return any(group.profile != "awgn" for group in settings.users)


def _reads(settings: Settings, key: str) -> bool:
    return key in settings.link.kind.reads


def _has_los(cell: Cell) -> bool:
    return cell.path_loss in ("UMa", "UMi", "RMa")


def _traffic(name: str) -> Condition:
    return Condition(f'traffic = "{name}"', lambda s, group: group.traffic == name)


def _control(name: str) -> Condition:
    return Condition(
        f'rate_control = "{name}", on a link model other than "capacity"',
        lambda s, policy: policy.rate_control == name and _reads(s, "rate_control"),
    )


_LTE = Condition('numerology = "lte"', lambda s, carrier: carrier.numerology == "lte")
_BLOCKS = Condition('model = "transport-block"', lambda s, _: _reads(s, "harq"))
_PLACES = "position_m, road_m, random_drop or track_file"
_PLACED = Condition(_PLACES, lambda s, group: group.placed)
_ANY_PLACED = Condition(f"users who have {_PLACES}", lambda s, _: any(g.placed for g in s.users))
_QUEUED = Condition("traffic that queues", lambda s, group: group.traffic != "full-buffer")
_PILOTS = Condition(
    'a fading profile, and a policy whose csi is not "perfect" or "none"',
    lambda s, _: _fading(s) and any(policy.csi not in ("perfect", "none") for policy in s.policies),
    strict=False,
)

CONDITIONS: list[tuple[str, Condition]] = [
    ("carrier.bandwidth_mhz carrier.resource_blocks", _LTE),
    (
        "carrier.frequency_ghz",
        Condition(
            "users who move and fade, or a path loss that depends on it",
            lambda s, _: any(
                (g.speed_kph and g.profile != "awgn") or (g.placed and s.cell.path_loss != "macro")
                for g in s.users
            ),
            strict=False,
        ),
    ),
    ("csi.pilot_spacing_symbols csi.pilot_snr_offset_db", _PILOTS),
    (
        "csi.feedback_delay_ms",
        Condition(
            f"{_PILOTS.text}; or CQI feedback",
            lambda s, csi: (
                _PILOTS.holds(s, csi)
                or any(p.feedback != "channel" and p.csi != "perfect" for p in s.policies)
            ),
            strict=False,
        ),
    ),
    (
        "csi.predictor_order",
        Condition(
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
    ),
    (
        "link.cqi_mapping",
        Condition(
            'model = "discrete", or "transport-block" under rate control "olla" or "none"',
            lambda s, link: (
                _reads(s, "cqi_mapping")
                or (
                    _reads(s, "rate_control")
                    and any(p.rate_control in ("olla", "none") for p in s.policies)
                )
            ),
        ),
    ),
    ("carrier.control_symbols link.harq link.max_transmissions", _BLOCKS),
    (
        "link.harq",
        Condition(
            "max_transmissions above 1", lambda s, link: link.max_transmissions > 1, strict=False
        ),
    ),
    ("log.blocks", _BLOCKS),
    ("log.trace_duration_ms", Condition("trace = true", lambda s, log: log.trace)),
    (" ".join(f"cell.{key}" for key in Cell.model_fields), _ANY_PLACED),
    (
        "cell.line_of_sight",
        Condition("UMa, UMi or RMa", lambda s, cell: _has_los(cell)),
    ),
    (
        "cell.downtilt_deg",
        Condition(
            'antenna = "sector-3d", "element" or "itu"',
            lambda s, cell: cell.pattern.vertical_beam_deg < math.inf,
        ),
    ),
    (
        "cell.mast_height_m users.height_m",
        Condition(
            'a path loss other than "macro", or an antenna with a vertical pattern',
            lambda s, _: s.cell.path_loss != "macro" or s.cell.pattern.vertical_beam_deg < math.inf,
        ),
    ),
    (
        "cell.site_distance_m",
        Condition(
            "a grid of sites, or random_drop around one mast",
            lambda s, c: c.sites > 1 or (c.site_count == 1 and any(g.random_drop for g in s.users)),
        ),
    ),
    (
        "cell.load",
        Condition(
            'another site or sector, and scheduled = "one"',
            lambda s, c: c.sectors > 1 and not c.is_network,
        ),
    ),
    (
        "cell.faded_interferers handover.offset_db handover.time_to_trigger_ms handover.filter_k "
        "handover.measurement_period_ms",
        Condition(
            'scheduled = "all", and several cells',
            lambda s, _: s.cell.is_network and s.cell.sectors > 1,
        ),
    ),
    (
        "users.speed_kph",
        Condition(
            "a fading profile, or a place",
            lambda s, group: group.profile != "awgn" or group.placed,
            strict=False,
        ),
    ),
    (
        "users.delay_spread_ns",
        Condition("a TDL or CDL profile", lambda s, g: str(g.profile).startswith(("TDL", "CDL"))),
    ),
    (
        "users.k_factor_db",
        Condition("a profile that fades", lambda s, g: g.profile != "awgn" and not g.channel_file),
    ),
    (
        "users.k_factor_db",
        Condition(
            'a number; or, for "from-path-loss", a place and a path loss that can have LOS',
            lambda s, g: (
                g.k_factor_db != "from-path-loss"
                or (g.placed and _has_los(s.cell) and s.cell.line_of_sight != "never")
            ),
        ),
    ),
    ("users.snr_columns users.snr_filter", Condition("snr_file", lambda s, g: g.snr_file)),
    (
        "users.packet_columns users.packet_filter",
        Condition("packet_file", lambda s, g: g.packet_file),
    ),
    (
        "users.track_columns users.track_filter users.track_origin",
        Condition("track_file", lambda s, g: g.track_file),
    ),
    (
        "users.weight",
        Condition(
            'a policy with weights = "fixed", or your own weight rule',
            lambda s, _: any(p.weights == "fixed" or is_own(p.weights) for p in s.policies),
        ),
    ),
    (
        "users.drives",
        Condition("position_m, road_m or random_drop", lambda s, g: g.placed and not g.track_file),
    ),
    ("users.heading_deg", Condition("position_m", lambda s, group: group.position_m)),
    (
        "users.spacing_m",
        Condition("road_m, and a count above 1", lambda s, g: g.road_m and g.count > 1),
    ),
    ("users.height_m users.indoor_share", _PLACED),
    ("users.rate_kbps users.packet_bytes", _traffic("constant")),
    ("users.files_per_s users.file_bytes", _traffic("ftp")),
    ("users.packet_file", _traffic("trace")),
    ("users.deadline_ms users.queue_bytes", _QUEUED),
    (
        "policies.rate_control",
        Condition('a link model other than "capacity"', lambda s, _: _reads(s, "rate_control")),
    ),
    (
        "policies.method",
        Condition(
            'allocator = "dual", on a link model other than "discrete"',
            lambda s, policy: policy.allocator == "dual" and s.link.model != "discrete",
        ),
    ),
    (  # Earlier releases read it on transport blocks too, so there it is no mistake.
        "policies.method",
        Condition('model = "capacity"', lambda s, _: _reads(s, "method"), strict=False),
    ),
    ("policies.alpha", Condition('weights = "alpha-fair"', lambda s, p: p.weights == "alpha-fair")),
    (
        "csi.report_period_ms",
        Condition(
            "a policy with CQI feedback",
            lambda s, _: any(p.feedback != "channel" for p in s.policies),
        ),
    ),
    (
        "policies.predictor_order",
        Condition(
            'csi = "predicted", "learned" or your own',
            lambda s, p: p.csi in ("predicted", "learned") or is_own(p.csi),
        ),
    ),
    (
        "policies.assumed_speed_kph",
        Condition('csi = "predicted"', lambda s, p: p.csi == "predicted"),
    ),
    ("policies.mcs", _control("fixed")),
    ("policies.target_error_rate", _control("olla")),
    ("policies.max_error_rate", _control("expected")),
]


def key_conditions(settings: Settings) -> Iterator[tuple[str, Condition, bool]]:
    """For each condition on a key that is not at its default: the place, and whether it holds."""
    for keys, condition in CONDITIONS:
        for name, key in (dotted.split(".") for dotted in keys.split()):
            part, default = getattr(settings, name), TABLES[name].model_fields[key].default
            tables = enumerate(part) if isinstance(part, list) else [(None, part)]
            for i, table in tables:
                if getattr(table, key) != default:
                    place = f"{name}.{key}" if i is None else f"{name}.{i}.{key}"
                    yield place, condition, bool(condition.holds(settings, table))
