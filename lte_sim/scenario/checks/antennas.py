"""Antennas and transmission modes that cannot go together, or that will not do what is hoped."""

from collections.abc import Iterator, Sequence

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import report_age_s
from lte_sim.station.csi.learned.row import LONGEST_LAG
from lte_sim.support.limits import MOST_LAYERS

_LONGEST_ROW = 100  # In wavelengths. The fading's filter reaches no further.
_BLOCKS = 'needs link.model = "transport-block"'


def antenna_conflicts(settings: Settings) -> Iterator[Problem]:
    antennas, receiver = settings.antennas, settings.receiver
    if not settings.link.kind.has_layers:
        if antennas.transmit > 2:
            yield Problem("antennas.transmit", f"above 2 {_BLOCKS}", ("model",))
        for key in ("estimation", "inter_carrier_interference"):
            if getattr(receiver, key) != type(receiver).model_fields[key].default:
                yield Problem(f"receiver.{key}", _BLOCKS, ("model",))
    yield from _correlation(settings)
    for i, policy in enumerate(settings.policies):
        for key, text in _transmission(settings, policy):
            reads = "transmit", "receive", "antennas", "model", "transmission"
            yield Problem(f"policies.{i}.{key}", text, reads)


def _correlation(settings: Settings) -> Iterator[Problem]:
    antennas, row = settings.antennas, settings.arrays.row
    key = "row_m" if row else "correlation"
    reads = ("antennas", "transmit", "receive", "profile")
    if row and len(row) != antennas.receive:
        text = f"has {len(row)} places, so set antennas.receive = {len(row)}"
        yield Problem("antennas.row_m", text, reads)
    if row and max(row) - min(row) > _LONGEST_ROW:
        text = f"spans {max(row) - min(row):.0f} wavelengths, and the limit is {_LONGEST_ROW}"
        yield Problem("antennas.row_m", f"{text}; places are in metres", ("frequency_ghz",))
    if not settings.arrays.are_independent and any(g.channel_file for g in settings.users):
        yield Problem(f"antennas.{key}", "cannot go with channel_file, which gives every antenna")
    elif antennas.correlation == "array":
        if any(group.taps.fades and not group.taps.clusters for group in settings.users):
            text = '"array" needs the angles of a CDL profile, for every user who fades'
            yield Problem("antennas.correlation", text, reads)
    elif antennas.correlation == "cross-polarised" and (row or antennas.transmit == 1):
        text = '"cross-polarised" needs 2 or more transmit antennas, and no row_m'
        yield Problem("antennas.correlation", text, reads)


def _transmission(settings: Settings, policy: Policy) -> Iterator[tuple[str, str]]:
    name = policy.transmission
    mode = settings.mode(policy)
    antennas = settings.antennas
    if name != "diversity" and not settings.link.kind.has_layers:
        yield "transmission", f"{name} {_BLOCKS}; the per-symbol links have diversity alone"
    elif antennas.transmit not in mode.transmit and len(mode.transmit) > 1:  # Or NR's check says.
        *first, last = map(str, mode.transmit)
        allowed = f"{', '.join(first)} or {last}, not {antennas.transmit}"
        yield "transmission", f"{name} needs antennas.transmit = {allowed}"
    if mode.has_own_pilots and policy.feedback != "channel":
        text = f'{name} needs feedback = "channel", since a CQI report holds no beam'
        yield "transmission", f'{text}; with CQI, use "closed-loop"'
    if policy.rank == 2 and mode.most_layers == 1:
        yield "rank", f'{name} has one layer; for two, set transmission = "open-loop"'
    elif policy.rank == 2 and antennas.receive == 1:
        yield "rank", "two layers need antennas.receive = 2 or 4"


def antenna_warnings(settings: Settings, speeds_kph: Sequence[float]) -> Iterator[Problem]:
    """`speeds_kph` are each group's lowest and highest."""
    key = "row_m" if settings.antennas.row_m else "correlation"
    top_speed_kph = max(speeds_kph)
    if not settings.arrays.are_independent and settings.link.model == "discrete":
        text = "the discrete link works out its risks for independent antennas with equal errors"
        yield Problem(f"antennas.{key}", f'{text}, so they are too low; use "transport-block"')
    layers = min(settings.antennas.transmit, settings.antennas.receive)
    if layers > MOST_LAYERS and any(settings.mode(p).most_layers > 1 for p in settings.policies):
        text = f"could carry {layers} layers, but at most two layers are modelled"
        yield Problem("antennas", f"{text}, so throughput at a high SINR is understated")
    if not (row_m := settings.antennas.row_m) or not top_speed_kph:
        return
    sees_s = (max(row_m) - min(row_m)) / (top_speed_kph / 3.6)
    predicting = [p for p in settings.policies if p.csi_model.predicts]
    age_s = max((report_age_s(settings, policy) for policy in predicting), default=0.0)
    kept_s = LONGEST_LAG * settings.pilot_spacing * settings.carrier.grid.symbol_s
    if predicting and sees_s * top_speed_kph / min(filter(None, speeds_kph)) > kept_s:
        text = f"below {sees_s * top_speed_kph / kept_s:.3g} km/h the row is of no use"
        yield Problem("antennas.row_m", f"{text}: predictors look back {1000 * kept_s:.3g} ms")
    if sees_s < age_s:
        yield Problem(
            "antennas.row_m",
            f"the row sees {1000 * sees_s:.3g} ms ahead at {top_speed_kph:.3g} km/h, but a report "
            f"is up to {1000 * age_s:.3g} ms old when it is used. To cover that, the row must be "
            f"{age_s * top_speed_kph / 3.6:.2f} m long",
        )
