import re

import pytest

import lte_sim
from lte_sim.results.folder import TABLES

import recipes
import tutorial
from helpers import KEYS, ROOT, quietly, scenario

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's blocks in turn, and returns the names that its Python defines."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tutorial.follow


@pytest.mark.long
def test_the_drive_among_masts_runs(follow):
    results = follow("tutorial.md", "6.", "7.")["results"]
    assert results.manifest["warnings"] == [] and 0 in set(results.handovers.user)
    assert results.manifest["result_warnings"] == []
    gain = results.compare().set_index("policy").loc["fair"]
    assert gain.difference > 0


@pytest.mark.long
def test_the_page_on_finding_out_why_runs(follow):
    names = follow("results.md", "Finding out why", "The result folder")
    assert names["steps"]["NR TDD"].uplink < 0 == names["steps"]["LTE"].uplink
    assert names["missed"].cause in ("queue", "block-errors")


@pytest.mark.long
def test_the_tutorial_runs(follow):
    names = follow("tutorial.md", "1.", "6.")
    studies = *map(lte_sim.load, ("results/cell", "results/lte")), names["results"], names["study"]
    assert [text for study in studies for text in study.manifest["result_warnings"]] == []
    assert {"pf", "round-robin", "mine"} <= set(names["results"].summary.policy)
    slow, fast = lte_sim.load("results/lte").compare().query("policy == 'pf'").itertuples()
    assert slow.difference > slow.difference_ci95 and abs(fast.difference) < slow.difference / 3
    gain = names["study"].compare().set_index("policy").loc["trained"]
    assert gain.difference > gain.difference_ci95


def rows(text):
    """The rows of the tables alone, since a mention in passing documents nothing."""
    return "\n".join(line for line in text.splitlines() if line.startswith("|"))


def test_every_scenario_key_is_documented_under_its_table():
    sections = {}
    for section in page("scenarios.md").split("\n## "):
        heading, _, text = section.partition("\n")
        sections[heading.strip("`[]").replace("Top level", "")] = rows(text)
    sections["users"] += sections["users.flows"]
    places = [key.rpartition(".") for key in KEYS]
    assert [(table, key) for table, _, key in places if f"`{key}`" not in sections[table]] == []


def test_every_log_column_is_documented():
    results, text = lte_sim.load(ROOT / "tests" / "format-1"), page("results.md")
    more = {"cell.scheduled": "all", "users.snr_file": None, "users.position_m": [400, 0]}
    more |= {"log.blocks": True, "antennas.receive": 2, "users.min_rate_kbps": 100}
    more |= {"policies": [{"name": "a"}, {"name": "b", "allocator": "deadline"}], "baseline": None}
    results = quietly(results.folder / "manifest.json", overrides=more)
    for table in ("summary", *TABLES):
        section = text.split(f"## `{table}")[1].split("\n#")[0]
        columns = set(getattr(results, table)) - {"policy", "replication", *results.sweep_keys}
        assert [name for name in columns if f"`{name}`" not in section] == []


def test_every_public_name_is_documented():
    """As code, and as the whole name: the verb "run" does not document `run`."""
    found = re.findall(r"`(?:lte_sim\.)?(?:gym\.(?=[A-Z]))?(\w+)[`(.]", page("python.md"))
    names = {*lte_sim.__all__, *lte_sim.plots.__all__, *lte_sim.gym.__all__} - {"gym"}
    assert names - set(found) == set()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_to_a_file_and_a_heading_in_it(path):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]
            assert anchors.count(anchor) == 1, f"{file}#{anchor}"


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_prose_is_wrapped_at_100_columns(path):
    lines = re.sub(r"(?s)```.*?```", "", path.read_text("utf-8")).splitlines()
    assert [line for line in lines if len(line) > 100 and not line.startswith(("|", "!["))] == []


def test_the_recipes_agree_with_the_package(tmp_path):
    users = [{}, {"traffic": "voip", "snr_db": -40, "deadline_ms": 5}]
    policies = [{"name": "a"}, {"name": "b", "csi": "stale"}]
    source = scenario(users, policies, "transport-block", duration_s=0.2, replications=3)
    results = quietly(source, tmp_path)
    assert list(recipes.policy_means(tmp_path).ci95) == pytest.approx(list(results.compare().ci95))
    assert recipes.paired_gain(tmp_path, "b").a.min() > 1
    last = recipes.throughput_over_time(tmp_path, 200).a.iloc[-1]
    assert last == pytest.approx(results.summary.cell_throughput_bps[0])
    assert list(recipes.longest_wait(tmp_path)) == pytest.approx([0.2, 0.2])
    assert list(recipes.voice_outage(tmp_path)) == [1, 1]
