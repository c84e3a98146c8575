"""Results stay whole, even if their cell list would now be refused."""

import json

import pytest

import lte_sim
from lte_sim.report.study_facts import points

from helpers import quietly, scenario

pytestmark = pytest.mark.long

ONE_NETWORK = "x_m,y_m,Notes\n0,0,new\n500,0,old\n"
TWO_NETWORKS = "x_m,y_m,Notes\n0,0,GSM\n500,0,LTE\n"


def test_a_study_on_a_list_that_mixes_networks_still_has_its_report(tmp_path):
    masts, manifest = tmp_path / "masts.csv", tmp_path / "out" / "manifest.json"
    source = scenario({"position_m": [100, 50]}, cell={"sites_file": str(masts)})
    masts.write_text(ONE_NETWORK)
    quietly(source, tmp_path / "out")
    masts.write_text(TWO_NETWORKS)
    with pytest.raises(lte_sim.InputError, match="one carrier of one network"):
        lte_sim.Scenario(source)
    earlier = json.loads(manifest.read_text())
    earlier["inputs"][str(masts)] = TWO_NETWORKS
    del earlier["cell_lists"]
    manifest.write_text(json.dumps(earlier))
    assert lte_sim.write_report(tmp_path / "out").exists()


def test_a_report_has_each_points_masts_without_reading_their_file(tmp_path):
    (tmp_path / "masts.csv").write_text("x_m,y_m,height_m\n0,0,20\n500,0,\n")
    cell, sweep = {"sites_file": str(tmp_path / "masts.csv")}, {"cell.sites_within_m": [200, 900]}
    results = quietly(scenario({"position_m": [100, 50]}, cell=cell, sweep=sweep))
    results.manifest["inputs"].clear()
    heights = [point.settings.cell.sector_plan.height_m.tolist() for point in points(results)]
    assert heights == [[20], [20, 25]]
