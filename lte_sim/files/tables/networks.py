"""Columns that tell carriers, technologies or operators apart, known by their cells alone."""

import re

from lte_sim.files.tables.head import Head
from lte_sim.files.tables.headings import plain

_MOST_CARRIERS = 20
_BANDS_MHZ = (600, 960), (1400, 1520), (1700, 2000), (2100, 2700), (3300, 4200)
_FREQUENCY = r"(?i)(?:[a-z]{1,4}[- _]?)?(\d+[.,]?\d+) ?(?:[kmg]?hz)?"
_TECHNOLOGY = r"([fdt]d-?)?(gsm|umts|w?cdma|hspa|lte|nr|[2-5]g)([^a-z].{0,9})?|(b|n|band ?)\d\d?"
_OTHER_QUANTITY = (
    r"name|site|sector|cell(?!.*(band|type))|id$|code|area|[lt]ac|pci|zip|year|date|_(k?m|ft)$"
    r"|range|radius|elev|alt|asl|height|length|width|bw|loss|power|ei?rp|tilt"
)


def names_networks(head: Head, column: int) -> bool:
    heading, values = plain(head.heading(column)), set(head.cells(column))
    if re.search(_OTHER_QUANTITY, heading) or not 0 < len(values) <= _MOST_CARRIERS:
        return False
    before = "" if heading or not column else " ".join(set(head.cells(column - 1)))
    if re.fullmatch(r"[2-9]\d\d", before) and head.mostly(column, r"\d{1,3}"):
        return True  # An operator's code (MNC) follows its country's (MCC).
    found = [re.fullmatch(_FREQUENCY, value) for value in values]
    numbers = [float(number[1].replace(",", ".")) if number else 0 for number in found]
    in_mhz = ([round(number * unit, 6) for number in numbers] for unit in (1e3, 1, 1e-3))
    return head.mostly(column, _TECHNOLOGY) or any(map(_are_carriers, in_mhz))


def _are_carriers(mhz: list[float]) -> bool:
    """Heights and counts are often below 1,000 too, so there only a band's round name will do."""
    in_bands = all(any(low <= f <= high for low, high in _BANDS_MHZ) for f in mhz)
    on_raster = all(f == round(f, 2) for f in mhz) and not 0 < max(mhz) - min(mhz) < 5
    return in_bands and on_raster and (max(mhz) > 1000 or not any(f % 50 for f in mhz))
