"""Adding replications until the first metric is known well enough."""

import numpy as np
import pytest

import lte_sim
from lte_sim import InputError, SimulationWarning

from helpers import assert_same, command, quietly, scenario

pytestmark = pytest.mark.long

TWO = [{"name": "a"}, {"name": "b", "csi": "stale"}]


def test_it_stops_once_every_policy_is_precise_with_the_tables_of_a_plain_study(tmp_path):
    source = scenario(None, TWO)
    results = quietly(source, tmp_path, precision=0.04)
    table = results.compare()
    count = int(table.replications[0])
    assert (table.ci95 <= 0.04 * table["mean"]).all() and (table.replications == count).all()
    spread = results.summary.groupby("policy").cell_throughput_bps.agg(lambda x: x.std() / x.mean())
    assert 3 < count < 3 * (2 * spread.max() / 0.04) ** 2
    assert_same(results, quietly(source | {"replications": count}))
    assert len(quietly(source, tmp_path, precision=0.04).summary) == 2 * count
    assert len(quietly(source, tmp_path, precision=0.02).summary) > 2 * count


def test_it_says_when_the_limit_comes_first():
    with pytest.warns(SimulationWarning, match="0.1 % was not reached.*max_replications"):
        results = lte_sim.run(scenario(), precision=0.001, max_replications=5, jobs=1)
    assert len(results.summary) == 5


def test_it_gives_up_on_an_overloaded_cell():
    users = {"profile": "awgn", "traffic": "constant", "rate_kbps": 9000, "deadline_ms": 900}
    source = scenario(users, None, "transport-block", duration_s=0.2)
    with pytest.warns(SimulationWarning) as caught:
        results = lte_sim.run(source, precision=0.1, jobs=1)
    assert len(results.summary) == 6 and np.isnan(results.compare().ci95[0])
    assert "is overloaded; raise warmup_s" in str(caught[-1].message)


def test_the_command_shows_its_progress(tmp_path):
    words = "run", "paper", "--policy", "dual-pf", "--set", "duration_s=0.15", "--jobs", 1
    done = command(*words, "--precision", 0.03, cwd=tmp_path)
    assert done.returncode == 0 and "after 3 replications, cell_throughput_bps" in done.stderr


@pytest.mark.parametrize(
    "options", [{"precision": 5}, {"precision": 0}, {"precision": 0.1, "max_replications": 1}]
)
def test_a_bad_aim_is_refused(options):
    with pytest.raises(InputError, match=list(options)[-1]):
        quietly(scenario(), **options)


def test_an_overloaded_point_does_not_stop_the_others():
    users = {"traffic": "constant", "rate_kbps": 300, "packet_bytes": 300}
    keys = {"duration_s": 0.2, "sweep": {"users.rate_kbps": [300, 9000]}}
    source = scenario(users, {"csi": "none"}, "transport-block", **keys)
    assert len(quietly(source, precision=1e-3, max_replications=14).summary) == 2 * 14
