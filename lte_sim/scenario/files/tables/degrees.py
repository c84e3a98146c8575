"""Latitudes and longitudes whose sign is a letter, in the same cell or in a column of its own."""

import math
import re

from lte_sim.scenario.files.tables.head import NUMBER, Head
from lte_sim.scenario.files.tables.headings import matching, plain

_POSITIVE = {"latitude": "n[ew]?|nor[dt][a-z]*", "longitude": "[ns]?e|east(ern)?|este?|ost"}
_NEGATIVE = {"latitude": "s[ew]?|south(ern)?|s[uü][dlr]", "longitude": "[ns]?w|west(ern)?|ou?este?"}
_HEADING = r"lat|lon|lng|hemi|(^|_)(n_?s|s_?n|e_?[wo]|w_?e)(_|$)|north.?south|east.?west"
_PART = r"(lat|lon|lng)(\w*_|itude|gitude)?(sign|hemi\w*|min(utes)?|sec(onds)?)|n_s|e_w|hemisphere"
_ANGLE = re.compile(rf"([a-zü]*) *({NUMBER}) *[°º]? *(?P<after>[a-zü]*)")


def signed_degrees(cell: str, role: str) -> float:
    """From a cell such as 20.5S or S 20.5°. NaN for any other, and for -20.5 N."""
    if not (angle := _ANGLE.fullmatch(cell.lower())):
        return math.nan
    degrees = float(angle[2].replace(",", "."))
    side = angle[1] + angle["after"]
    if re.fullmatch(_NEGATIVE[role], side):
        return -abs(degrees)
    agrees = not side or (degrees >= 0 and re.fullmatch(_POSITIVE[role], side))
    return degrees if agrees else math.nan


def find_sides(head: Head, columns: dict[str, int]) -> tuple[dict[str, int], list[str]]:
    """Each coordinate's column of hemispheres, and warnings. A lone one may be a compass course."""
    found = {}
    sides = {}
    doubts = []
    for role in _POSITIVE:
        # O is east in German and west in Spanish. Its column is found, and then refused.
        letters = f"{_POSITIVE[role]}|{_NEGATIVE[role]}"
        if role == "longitude":
            letters += "|o"
        if fitting := [i for i in range(head.width) if head.mostly(i, letters)]:
            found[role] = min(fitting, key=lambda i: abs(i - columns[role]))
    for role, i in found.items():
        if len(set(found.values())) == 2 or re.search(_HEADING, plain(head.heading(i))):
            sides[role] = i
        elif not head.mostly(i, _POSITIVE[role]):
            doubts.append(
                f"{head.label(i)} is not read. If it signs the {role}, head it Hemisphere"
            )
    for i in sorted(set(matching(head.headings, _PART)) - {*sides.values(), *columns.values()}):
        doubts.append(f"{head.label(i)} is not read, so places must be in signed decimal degrees")
    return sides, doubts
