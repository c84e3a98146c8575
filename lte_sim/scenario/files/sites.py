"""A cell list: a row for each sector, as operators, regulators and apps publish them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lte_sim.phy.standards.layout import CellList, Sectors
from lte_sim.scenario.files.cell_ids import id_doubts
from lte_sim.scenario.files.local_plane import east_north_up, may_be_degrees, origin_text, to_metres
from lte_sim.scenario.files.reading import between, cached, counted, row_fates
from lte_sim.scenario.files.request import METRES, TILTS, FileRequest, Origin
from lte_sim.scenario.files.samples import Tally
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers
from lte_sim.support.errors import InputError
from lte_sim.support.limits import MAX_MASTS

if TYPE_CHECKING:
    from lte_sim.scenario.files.tables.table import TextTable

_MOST_SECTORS, _MOST_NAMED = 1000, 5
_SAME_PLACE_M = 1
_SAME_SITE_M = 30  # A site's antennas may stand on different corners of a roof.
_OPTIONAL = {"height_m": "mast_height_m", "power_dbm": "power_dbm", "downtilt_deg": "downtilt_deg"}
# Each group's origin, and places along its way. With no origin they are in the list's own frame.
Ways = tuple[tuple[Origin, tuple[complex, ...]], ...]
_Rows = tuple[Flags, dict[str, Floats], Tally, Origin]  # Those that become sectors.


class Sites(NamedTuple):
    cell_list: CellList
    lines: list[str]  # What was read, in words.
    warnings: list[str]


@cached
def read_sites(text: str, request: FileRequest, within_m: float | None, ways: Ways) -> Sites:
    from lte_sim.scenario.files.tables.headings import folded
    from lte_sim.scenario.files.tables.table import read_table  # PyArrow is slow to import.

    table = read_table(text, request)
    kept, values, tally, origin = _sector_rows(table, request, within_m, ways)
    cells = {i: column.cells.filter(kept).to_pylist() for i, column in table.columns.items()}
    names = list(map(folded, cells.get(table.layout.columns.get("site", -1), [""] * kept.sum())))
    places = _places(values, origin, request)
    masts, site = _masts(places, names)
    unknown = np.full(places.size, np.nan)
    bearings_deg = values.get("azimuth_deg", unknown) % 360
    _require_distinct(site, bearings_deg, table.first_column.lines[kept])
    sectors = Sectors(
        site=site,
        azimuth_deg=(90 - bearings_deg) % 360,
        **{role: values.get(role, unknown) for role in _OPTIONAL},
    )
    account = [
        row_fates(tally, places.size),
        f"{counted(places.size, 'sector')} on {counted(masts.size, 'mast')}, "
        f"x {between(masts.real.min(), masts.real.max())} m, "
        f"y {between(masts.imag.min(), masts.imag.max())} m",
        *tally.notes,
        *_ranges(values),
    ]
    if origin:
        account.append(f"x is east and y is north of the first mast, at {origin_text(origin)}")
    if (moved_m := np.abs(places - masts[site]).max()) >= _SAME_PLACE_M:
        account.append(f"a site's sectors stand at its first row, up to {moved_m:.0f} m off")
    warnings = [*tally.doubts, *tally.offers]
    warnings += id_doubts([cells[i] for i in table.layout.clues], names, site)
    if (sectors.downtilt_deg < 0).sum() > (sectors.downtilt_deg > 0).sum():
        warnings.append("most tilts are below 0, which points them at the sky; they count downward")
    return Sites(CellList(masts, sectors, origin), account, warnings)


def _sector_rows(
    table: "TextTable", request: FileRequest, within_m: float | None, ways: Ways
) -> _Rows:
    from lte_sim.scenario.files.tables.rows import mixture, select

    used, kept, values, tally = select(table, request)
    origin = _origin(values)
    if within_m:
        near = _near(values, origin, within_m, ways)
        used[kept], kept[kept] = near, near
        values = {role: numbers[near] for role, numbers in values.items()}
        tally.filtered += int((~near).sum())
        if all(own for own, _ in ways):  # No user's place rests on the list's first row.
            origin = _origin(values)
    if "added_tilt_deg" in values:
        tilts = [values.pop(role) for role in TILTS if role in values]
        values["downtilt_deg"] = np.where(np.isnan(tilts).all(0), np.nan, np.nansum(tilts, 0))
    if not request.was_run and (mixed := mixture(table, kept, request)):
        raise InputError(
            f"{mixed.holds}, and a run has one carrier of one network. Which is it? If they are "
            f"all one, list them. Add to [cell] a line such as:\n    {mixed.filter_line}"
        )
    values = {role: numbers for role, numbers in values.items() if not np.isnan(numbers).all()}
    if "azimuth_deg" in values:
        aimed = ~np.isnan(values["azimuth_deg"])
        kept[kept] = aimed
        values = {role: numbers[aimed] for role, numbers in values.items()}
        tally.missing += int((~aimed).sum())
    if kept.sum() > _MOST_SECTORS:
        raise _too_many(f"{kept.sum():,} sectors", _MOST_SECTORS)
    if (skipped := table.first_column.lines[used & ~kept]).size:
        named = ", ".join(map(str, skipped[:_MOST_NAMED]))
        if skipped.size > _MOST_NAMED:
            named += ", ..."
        tally.doubts.append(
            f"left out {counted(skipped.size, 'sector')} with no place or no bearing (row {named})"
        )
    return kept, values, tally, origin


def _origin(values: dict[str, Floats]) -> Origin:
    """The place of the first row that becomes a sector, in a list in degrees."""
    if "latitude" not in values:
        return None
    first = np.isnan(values.get("azimuth_deg", values["latitude"])).argmin()
    return float(values["latitude"][first]), float(values["longitude"][first])


def _near(values: dict[str, Floats], list_origin: Origin, within_m: float, ways: Ways) -> Flags:
    from scipy.spatial import KDTree  # It is slow to import.

    first, second, *_ = values.values()  # Latitude and longitude, or x and y.
    near = np.zeros(first.size, bool)
    masts = (first, second, 0 * first)
    first_row = 0j if list_origin else complex(first[0], second[0])
    for origin, places in ways or ((None, (first_row,)),):  # A random drop has no way.
        if list_origin:
            masts = east_north_up(first, second, origin or list_origin)
        way = KDTree([(place.real, place.imag, 0) for place in places])
        near |= way.query_ball_point(np.transpose(masts), within_m, return_length=True) > 0
    if not near.any():
        raise InputError("no mast is within sites_within_m of any user's track, road or position")
    return near


def _too_many(held: str, limit: int) -> InputError:
    return InputError(
        f"it holds {held}, and the limit is {limit:,}. Keep those near the users, or near the "
        "first row for a random drop, with a line such as sites_within_m = 3000 under [cell], or "
        "with sites_filter"
    )


def _places(values: dict[str, Floats], origin: Origin, request: FileRequest) -> Complexes:
    if origin:
        x_m, y_m = to_metres(values["latitude"], values["longitude"], origin)
        return x_m + 1j * y_m
    x_m, y_m = values["x_m"], values["y_m"]
    if not set(METRES) <= dict(request.columns).keys() and may_be_degrees(x_m, y_m, 20):
        raise InputError(
            "its masts are all within 20 in x and y, so those may be degrees. In sites_columns, "
            "name them as longitude and latitude, or as x_m and y_m"
        )
    return x_m + 1j * y_m


def _masts(places: Complexes, names: list[str]) -> tuple[Complexes, Integers]:
    """The masts as they first appear, and each row's."""
    firsts: list[int] = []
    site = np.empty(places.size, np.int64)
    for row, name in enumerate(names):
        reach_m = [_SAME_SITE_M if name and names[i] == name else _SAME_PLACE_M for i in firsts]
        (near,) = np.nonzero(np.abs(places[firsts] - places[row]) < reach_m)
        site[row] = near[0] if near.size else len(firsts)
        if not near.size:
            firsts.append(row)
    if len(firsts) > MAX_MASTS:
        raise _too_many(f"{len(firsts):,} masts", MAX_MASTS)
    return places[firsts], site


def _require_distinct(site: Integers, bearings_deg: Floats, lines: Integers) -> None:
    """Two cells in one beam would jam each other, so they are on different carriers."""
    seen: dict[tuple[int, str], int] = {}
    for mast, bearing_deg, line in zip(site, bearings_deg, lines, strict=True):
        facing = "no bearing" if np.isnan(bearing_deg) else f"a bearing of {bearing_deg:g}"
        if (earlier := seen.setdefault((mast, facing), line)) != line:
            raise InputError(
                f"rows {earlier} and {line} are on one mast, both with {facing}. If they are on "
                "different carriers, keep one with sites_filter. If they are different sectors, "
                "name the column of their bearings as azimuth_deg in sites_columns"
            )


def _ranges(values: dict[str, Floats]) -> Iterator[str]:
    for role, key in _OPTIONAL.items():
        if role in values:
            known = values[role][~np.isnan(values[role])]
            empty = values[role].size - known.size
            rest = f"; [cell]'s {key} for {counted(empty, 'sector')} with none" if empty > 0 else ""
            yield f"{role} is {between(known.min(), known.max())}{rest}"
