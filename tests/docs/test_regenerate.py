"""Every figure and measured table of the docs has a job in analysis/regenerate.py."""

import re
import shutil

import pytest

import regenerate
import tables
from helpers import ROOT
from regenerate import JOBS, Job

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GENERATED = re.compile(r"<!-- (\w+) -->(.*?)<!-- end -->", re.DOTALL)


def unowned_tables(text):
    """The headings of tables of numbers, and of printed output, that no job writes.

    A table of given values, such as a standard's, follows <!-- not generated: the reason -->.
    """
    text = re.sub(r"<!-- not generated: .+ -->\n\n(\|.*\n)+", "", GENERATED.sub("", text))
    found = re.findall(r"```text\n(.*)", text)
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heading, _, *rows = table.splitlines()
        cells = [cell.strip() for row in rows for cell in row.split("|")[2:-1] if cell.strip()]
        numbers = sum(bool(re.match(r"[-+*]*\d", cell)) for cell in cells)
        is_of_keys = "| Default |" in heading
        found += [heading] * (numbers > len(cells) / 3 and not is_of_keys)
    return found


def test_the_jobs_own_each_figure_and_marked_table_once():
    shown = {path.name for path in (ROOT / "docs" / "figures").iterdir()}
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        shown |= {path.rpartition("/")[2] for path in re.findall(r"!\[.*?\]\((.*?)\)", text)}
        for name, table in GENERATED.findall(text):
            assert "|" in table, f"{page.name}#{name} is empty"
            shown.add(f"{page.relative_to(ROOT / 'docs').as_posix()}#{name}")
    assert sorted(output for job in JOBS.values() for output in job.outputs) == sorted(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_of_numbers_is_left_to_go_out_of_date(page):
    text = page.read_text(encoding="utf-8")
    assert unowned_tables(text) == []
    assert unowned_tables(text + "\n| A | B |\n|---|---|\n| x | 1.2 ± 0.1 |\n") == ["| A | B |"]
    commands = re.findall(r"`python analysis/regenerate.py ([a-z0-9 -]+)`", text)
    assert set(" ".join(commands).split()) <= {*JOBS, "--list"}


@pytest.fixture
def docs(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "DOCS", shutil.copytree(tables.DOCS, tmp_path / "docs"))
    monkeypatch.setattr(tables, "BUILD", tmp_path / "build")
    return tables.DOCS


def test_a_job_writes_its_table_in_place_and_nothing_else(docs, monkeypatch):
    def part():
        tables.publish("model.md", "rejection", ["A"], [[1]])

    before = (docs / "model.md").read_text(encoding="utf-8")
    monkeypatch.setitem(JOBS, "trial", Job([part], ["model.md#rejection"], "", 0))
    assert regenerate.perform("trial")
    after = (docs / "model.md").read_text(encoding="utf-8")
    assert dict(GENERATED.findall(after))["rejection"].strip() == "| A |\n| --- |\n| 1 |"
    assert GENERATED.sub("", after) == GENERATED.sub("", before)


def test_a_job_that_leaves_an_output_unwritten_fails(docs, monkeypatch, capsys):
    monkeypatch.setitem(JOBS, "trial", JOBS["diagrams"]._replace(parts=[]))
    assert not regenerate.perform("trial")
    assert "system.png" in capsys.readouterr().err
