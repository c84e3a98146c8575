"""Columns that tell carriers, technologies or operators apart, known by their cells alone."""

import re

from lte_sim.scenario.files.tables.head import Head
from lte_sim.scenario.files.tables.headings import plain

_MOST_CARRIERS = 20
_BANDS_MHZ = (600, 960), (1400, 1520), (1700, 2000), (2100, 2700), (3300, 4200)
_FREQUENCY = r"(?i)(?:[a-z]{1,4}[- _]?)?(\d+[.,]?\d+) ?(?:[kmg]?hz)?"
_TECHNOLOGY = r"([fdt]d-?)?(gsm|umts|w?cdma|hspa|lte|nr|[2-5]g|geran|(e-?)?utran?)"
_OTHER_QUANTITY = (
    r"name|site|sector|cell(?!.*type)|id$|code|area|[lt]ac|pci|zip|year|date|_(k?m|ft)$|model|size"
    r"|range|radius|elev|alt|asl|height|length|width|bw|loss|power|ei?rp|tilt|count|pop|cost"
)


def names_networks(head: Head, column: int) -> bool:
    heading = plain(head.heading(column))
    values = set(head.cells(column))
    if re.search(_OTHER_QUANTITY, heading) or not 0 < len(values) <= _MOST_CARRIERS:
        return head.mostly(column, _TECHNOLOGY)
    before = "" if heading or not column else " ".join(set(head.cells(column - 1)))
    if re.fullmatch(r"[2-9]\d\d", before) and head.mostly(column, r"\d{1,3}"):
        return True  # An operator's code (MNC) follows its country's (MCC).
    found = [re.fullmatch(_FREQUENCY, value) for value in values]
    numbers = [float(number[1].replace(",", ".")) if number else 0 for number in found]
    is_radio = bool(re.search("tx|dl|down|spectr|^fc?$", heading))
    units_mhz = (1e3, 1, 1e-3, 1e-6) if is_radio else (1e3, 1, 1e-3)  # Hz look like Unix time.
    return head.mostly(column, rf"{_TECHNOLOGY}([^a-z].{{0,9}})?|(b|n|band ?)\d\d?") or any(
        _are_carriers([round(n * unit, 6) for n in numbers], is_radio) for unit in units_mhz
    )


def _are_carriers(mhz: list[float], is_radio: bool) -> bool:
    """Heights and counts are often below 1,000 too, so there it takes a round name or a heading."""
    in_bands = all(any(low <= f <= high for low, high in _BANDS_MHZ) for f in mhz)
    on_raster = all(f == round(f, 2) for f in mhz) and not 0 < max(mhz) - min(mhz) < 5
    return in_bands and on_raster and (is_radio or max(mhz) > 1000 or not any(f % 50 for f in mhz))
