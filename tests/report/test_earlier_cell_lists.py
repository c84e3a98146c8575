"""Results stay whole, even if their cell list would now be refused."""

import json

import pytest

import lte_sim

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
    manifest.write_text(json.dumps(earlier))
    assert lte_sim.write_report(tmp_path / "out").exists()
