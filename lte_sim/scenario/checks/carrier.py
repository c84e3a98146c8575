"""What a carrier's standard does not have."""

from collections.abc import Iterator

from lte_sim.phy.coding.grid import NARROW_BLOCKS
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.radio import Carrier
from lte_sim.scenario.schema.settings import Settings

_READS = "numerology", "carrier", "bandwidth_mhz", "subcarrier_spacing_khz", "resource_blocks"


def carrier_conflicts(settings: Settings) -> Iterator[Problem]:
    carrier, link = settings.carrier, settings.link
    of_standard = _nr(settings) if carrier.is_nr else _not_nr(settings)
    for place, text in (*_size(settings), *of_standard):
        yield Problem(place, text, (*_READS, "model"))
    if link.kind.needs_blocks and carrier.numerology == "paper":
        yield Problem(
            "link.model", f'{link.model} needs carrier.numerology = "lte" or "nr"', _READS[:2]
        )


def _size(settings: Settings) -> Iterator[tuple[str, str]]:
    carrier = settings.carrier
    if carrier.numerology == "paper":
        return
    most = carrier.bandwidths.get(carrier.bandwidth_mhz or 10.0)
    if most is None:
        name = f"NR at {carrier.subcarrier_spacing_khz} kHz" if carrier.is_nr else "LTE"
        allowed = ", ".join(f"{mhz:g}" for mhz in carrier.bandwidths)
        yield (
            "carrier.bandwidth_mhz",
            f"must be one of {allowed} in {name}, not {carrier.bandwidth_mhz:g}",
        )
    elif (carrier.resource_blocks or 0) > most:
        yield "carrier.resource_blocks", f"must be at most {most} at this bandwidth"


def _not_nr(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.carrier.control_symbols == 4 and not settings.carrier.is_narrow:
        text = f"can be 4 only at {NARROW_BLOCKS} resource blocks or fewer, as at 1.4 MHz"
        yield "carrier.control_symbols", text
    if settings.csi.report_period_ms % 1:
        yield "csi.report_period_ms", "must be a whole number, unless the carrier is NR"


def _nr(settings: Settings) -> Iterator[tuple[str, str]]:
    carrier, link = settings.carrier, settings.link
    if not link.kind.has_slots:
        yield "carrier.numerology", 'nr needs link.model = "transport-block"'
    if carrier.control_symbols > 3:
        yield "carrier.control_symbols", "must be 1, 2 or 3 in NR"
    if link.cqi_mapping != "bler":
        yield "link.cqi_mapping", "is for LTE's CQI table; NR's follow link.mcs_table"
    if carrier.tdd_pattern and (fault := _pattern_fault(carrier)):
        yield "carrier.tdd_pattern", fault
    for i, policy in enumerate(settings.policies):
        if policy.mcs == 28 and link.mcs_table == "256qam":
            yield f"policies.{i}.mcs", 'must be at most 27 with mcs_table = "256qam"'
        if policy.transmission == "diversity" and settings.antennas.transmit > 1:
            text = 'NR has no transmit diversity; set "open-loop", or antennas.transmit = 1'
            yield f"policies.{i}.transmission", text


def _pattern_fault(carrier: Carrier) -> str | None:
    """By TS 38.211, 4.3.2, and TS 38.213, 11.1."""
    pattern = carrier.pattern
    twice = 2 * carrier.pattern
    if "DU" in twice:
        return f"{pattern} turns from D to U with no guard time; put an S between them"
    if "SD" in twice:
        return f"{pattern} has an S that no U follows; an S is where the downlink turns to uplink"
    slots = twice.index(pattern, 1)
    slots_per_ms = carrier.subcarrier_spacing_khz // 15
    if 20 * slots_per_ms % slots:
        return f"{pattern} repeats every {slots / slots_per_ms:g} ms, which does not divide 20 ms"
    return None


def carrier_warnings(settings: Settings) -> Iterator[Problem]:
    carrier, csi = settings.carrier, settings.csi
    if carrier.control_symbols == 1 and carrier.numerology == "lte" and carrier.is_narrow:
        text = f"LTE has 2 to 4 at {NARROW_BLOCKS} resource blocks or fewer"
        yield Problem("carrier.control_symbols", f"{text}, so 1 overstates throughput")
    period_ms = round(1000 * settings.report_period * carrier.grid.symbol_s, 6)
    for key, used in (
        ("pilot_spacing_symbols", settings.pilot_spacing),
        ("report_period_ms", period_ms),
    ):
        if carrier.is_nr and key in csi.model_fields_set and used != getattr(csi, key):
            unit = "turns of the uplink" if carrier.tdd_pattern else "slots"
            yield Problem(f"csi.{key}", f"becomes {used:g}, a whole number of {unit}")
