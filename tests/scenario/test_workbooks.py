import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest

from lte_sim import InputError, Scenario
from lte_sim.scenario.files.unpacking import read_unpacked

from helpers import scenario

HEADINGS = ["Site", "x", "y", "Azimuth"]
MASTS = [HEADINGS, ["A", 0, 0, 60], ["A", 0, 0, 180], ["B", 900.5, 0, 240]]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def save(tmp_path):
    def write(merged=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        for cells in merged:
            page.merge_cells(cells)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def edited(path, old, new, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, part in (parts | {SHEET: parts[SHEET].replace(old, new, 1)}).items():
            archive.writestr(name, part)
    return path


def assert_masts(file):
    cell = Scenario(scenario({"position_m": [300, 90]}, cell={"sites_file": str(file)})).base.cell
    assert cell.layout.sites.tolist() == [0, 900.5]
    assert cell.sector_plan.azimuth_deg.tolist() == [30, 270, 210]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Cells": MASTS},
        {"Notes": [["Exported", 2030]], "Cells": MASTS, "Empty": []},
        {"Cells": [["Our masts"], [], *([None, *row] for row in MASTS)]},
        {"Cells": [[str(cell).replace(".", ",") for cell in row] for row in MASTS]},
        {"Cells": [*MASTS[:2], [None, None, None, 180], MASTS[3]], "merged": ["B2:B3", "C2:C3"]},
    ],
)
def test_every_form_of_workbook_gives_the_same_masts(sheets, save):
    assert_masts(save(**sheets))


def test_a_sheet_that_understates_its_size_is_read_whole(save):
    assert_masts(edited(save(Cells=MASTS), b'ref="A1:D4"', b'ref="A1:D2"'))


def test_one_of_several_tables_is_chosen_by_its_sheets_name(save):
    path = save(GSM=MASTS[:2], LTE=MASTS)
    for name in (path, f"{path}#NR"):
        with pytest.raises(InputError, match="End the file's name with #GSM or #LTE"):
            assert_masts(name)
    assert_masts(f"{path}#LTE")


def test_a_lone_sheet_without_rows_is_refused_for_that(save):
    with pytest.raises(InputError, match="no rows under the headings"):
        assert_masts(save(Cells=[HEADINGS]))


def test_a_bad_cell_is_named_by_its_row_in_the_sheet(save):
    with pytest.raises(InputError, match="row 4: y_m must be a plain number"):
        assert_masts(save(Cells=[[], HEADINGS, MASTS[1], ["B", 9, "far", 0]]))


@pytest.mark.parametrize(
    "columns",
    [
        {"Time": [datetime(2030, 1, 2, 23, 59, 59, 500_000), datetime(2030, 1, 3)]},
        {"Date": [date(2030, 1, 2)] * 2, "Time": [time(10), time(10, 0, 0, 500_000)]},
    ],
)
def test_a_workbooks_dates_and_clocks_are_times(columns, save):
    columns = columns | {"snr_db": [1 / 3, -2.5]}
    path = save(Log=[list(columns), *zip(*columns.values(), strict=True)])
    (user,) = Scenario(scenario({"snr_file": path})).base_inputs().users
    np.testing.assert_allclose(user.snr, [[0, 0.5], [1 / 3, -2.5]])


@pytest.mark.parametrize(
    "more",
    [
        b" " * 2_000_000,
        b'<row r="5000000"><c r="A5000000"><v>1</v></c></row>',
        b'<row r="900"><c r="XFD900"><v>1</v></c></row>',
    ],
    ids=["much XML", "a far row", "a far column"],
)
def test_a_workbook_is_held_to_the_limit(more, save):
    path = edited(save(Cells=MASTS), b"</sheetData>", more + b"</sheetData>")
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_unpacked(path, 1)


def test_a_long_text_that_many_cells_share_is_held_to_the_limit(save):
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_unpacked(save(["C1:C50"], Cells=[[1, 2, "x" * 30_000], *[[1, 2]] * 49]), 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((b"</sheetData>", b""), "damaged or cut short"),
        ((b"<row", b"<row", zipfile.ZIP_BZIP2), "save it as xlsx"),
    ],
)
def test_a_workbooks_refusal_names_its_cause(change, cause, save):
    with pytest.raises(InputError, match=cause):
        read_unpacked(edited(save(Cells=MASTS), *change), 1)


def test_formulas_that_were_never_calculated_are_refused(save):
    with pytest.raises(InputError, match="never calculated"):
        assert_masts(save(Cells=[[*HEADINGS, "Power (dBm)"], ["A", 0, 0, 60, "=40+3"]]))


def test_a_strict_workbook_is_read(save):
    usual, strict = (
        "schemas.openxmlformats.org/spreadsheetml/2006",
        "purl.oclc.org/ooxml/spreadsheetml",
    )
    assert_masts(edited(save(Cells=MASTS), usual.encode(), strict.encode()))
