"""Where a study's model departs from a real network."""

from collections import Counter
from collections.abc import Iterator, Sequence

from lte_sim.report.opening.phrases import Entry, listed
from lte_sim.report.opening.policies import uses_csi
from lte_sim.report.study_facts import Point, cell_count
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users

_LEAST_DELAY_MS = 4.0  # Of a periodic report, in LTE and in NR.
_LEAST_NR_SLOTS = 4  # Between pilots for CSI, between periodic reports, and in HARQ's round trip.


def idealisations(points: Sequence[Point]) -> list[Entry]:
    """The idealisations in any run. One that does not apply to every run says where it does."""
    ran = Counter(policy.name for point in points for policy in point.policies)
    applies: dict[Entry, Counter[str]] = {}
    for _, settings, policies, _ in points:
        common = [*_of_link(settings), *_of_channel(settings), _of_neighbours(settings)]
        for policy in policies:
            for entry in (*common, *_of_policy(settings, policy)):
                applies.setdefault(entry, Counter())[policy.name] += 1
    entries = []
    for (term, text), counts in applies.items():
        scope = ""
        if len(counts) < len(ran):
            scope += f" for {listed(counts)}"
        if any(counts[name] < ran[name] for name in counts):
            scope += " in part of the sweep"
        entries.append(Entry(term, f"{text} This holds{scope}." if scope else text))
    return entries


def _of_link(settings: Settings) -> Iterator[Entry]:
    link = settings.link.kind
    if link.caveat:
        yield Entry(link.description[0].upper() + link.description[1:], link.caveat)
    if link.has_layers and settings.receiver.estimation == "perfect":
        yield Entry("An ideal handset", "It decodes with perfect knowledge of its channel.")
    if link.has_slots and settings.round_trip_slots < (
        _LEAST_NR_SLOTS if settings.carrier.is_nr else 8
    ):
        yield Entry(
            "Fast HARQ", "Its round trip is below LTE's eight subframes, or NR's usual four slots."
        )
    if queued := [flow for flow in settings.flow_tables.values() if flow.has_queue]:
        if not settings.link.processing_ms:
            text = "Delays leave out the time that both ends take, which is about 2.5 ms in LTE."
            yield Entry("No processing time", text)
        lacks_rlc = [flow.rlc == "none" for flow in queued]
        if link.has_slots and any(lacks_rlc):
            text = "Packets may overtake each other, and what HARQ gives up is not sent again."
            yield Entry("No RLC" if all(lacks_rlc) else "No RLC on some flows", text)
    if not link.has_slots:
        yield Entry(
            "Decisions on every symbol",
            "Each subcarrier is assigned afresh, with no overhead for control or pilots. LTE "
            "assigns groups of resource blocks, once a millisecond.",
        )


def _of_channel(settings: Settings) -> Iterator[Entry]:
    if settings.antennas.shape.pairs == 1:
        yield Entry("One antenna", "There is no diversity. An LTE handset receives on two or more.")
    for term, holds, text in (
        ("Rayleigh fading", _is_rayleigh, "scatter from all sides, and no steady ray."),
        ("No fading", _is_steady, "a channel that is flat in time and frequency."),
    ):
        if any(found := list(map(holds, settings.users))):
            yield Entry(term, f"{'Users' if all(found) else 'Some users'} have {text}")


def _is_steady(group: Users) -> bool:
    return not (group.channel_file or group.taps.fades)


def _is_rayleigh(group: Users) -> bool:
    taps = group.taps
    shaped = group.channel_file or group.k_factor_db is not None or taps.ray_power or taps.clusters
    return taps.fades and not shaped


def _of_neighbours(settings: Settings) -> Entry:
    cell = settings.cell
    if cell_count(settings) > 1:
        text = "Handsets compare cells by their mean power, with no fast fading and no error."
        return Entry("Exact handover measurements", text)
    if all(group.placed for group in settings.users) and not (cell.sectors > 1 and cell.load):
        return Entry("No neighbours", "No other cell interferes, and there is no handover.")
    text = "Any interference is a part of the mean SINR, and there is no handover."
    return Entry("Neighbours as steady noise", text)


def _of_policy(settings: Settings, policy: Policy) -> Iterator[Entry]:
    if policy.scheduler.loads_power:
        resource = "subcarrier" if settings.step == 1 else "resource-block group"
        yield Entry(
            "Power loading", f"Each {resource} gets its own power, which neither LTE nor NR can do."
        )
    if not uses_csi(settings, policy) or policy.csi == "none":
        return
    if policy.csi == "perfect":
        yield Entry("Perfect CSI", "The channel is known with no error and no delay.")
        return
    if policy.csi == "predicted":
        speed = "speed, " if policy.assumed_speed_kph is None else ""
        text = f"The predictor is given each user's {speed}delay profile and mean SINR."
        yield Entry("Told statistics", text)
    if policy.feedback == "channel" and settings.carrier.tdd_pattern:
        yield from _of_sounding(settings, policy)
    else:
        yield from _of_reports(settings, policy)


def _of_sounding(settings: Settings, policy: Policy) -> Iterator[Entry]:
    yield Entry(
        "Ideal sounding",
        "Every antenna sounds the whole band at once, and the two directions match.",
    )
    if settings.csi.pilot_snr_offset_db > -10:
        text = "A handset's SNR is 10 to 25 dB below the downlink's; see pilot_snr_offset_db."
        yield Entry("Strong sounding", text)
    if settings.carrier.grid.symbols(settings.csi.feedback_delay_ms / 1000) < settings.step:
        yield Entry("Instant sounding", "It is used less than a slot after it is sent.")


def _of_reports(settings: Settings, policy: Policy) -> Iterator[Entry]:
    if policy.feedback == "channel":
        yield Entry("Unquantised reports", "Handsets report the complex channel, not a CQI.")
    if settings.csi.feedback_delay_ms < _LEAST_DELAY_MS:
        text = f"Reports take less than the {_LEAST_DELAY_MS:g} ms of periodic ones in LTE and NR."
        yield Entry("A short delay", text)
    shortest = min(settings.pilot_spacing, settings.report_period)
    if settings.carrier.is_nr and shortest < _LEAST_NR_SLOTS * settings.step:
        yield Entry(
            "Frequent CSI",
            "NR's pilots for CSI, and its periodic reports, are at least four slots apart.",
        )
