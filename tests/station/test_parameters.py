"""`parameters` for users' own code, and the weights that a scheduler logs."""

import pytest

import lte_sim
from lte_sim import InputError, RunError

from helpers import quietly, run, scenario

CODE = """
import numpy as np

def favour(view, first=1.0):
    return np.where(view.users == 0, first, 1.0)

class Favour:
    def __init__(self, first):
        self.first = first

    def __call__(self, view):
        return favour(view, self.first)
"""


@pytest.fixture
def code(tmp_path):
    (tmp_path / "own.py").write_text(CODE)
    return str(tmp_path / "own.py")


@pytest.mark.parametrize("name", ["favour", "Favour"])
def test_a_parameter_is_passed_swept_and_stored(code, name):
    policy = {"weights": f"{code}:{name}", "parameters": {"first": 1}}
    results = run(None, policy, sweep={"policies.0.parameters.first": [3, 9]})
    weights = results.timeline.query("user == 0").groupby("policies.0.parameters.first").weight
    assert weights.mean().tolist() == pytest.approx([0.75, 0.9])
    assert results.manifest["scenario"]["policies"][0]["parameters"] == {"first": 1}


@pytest.mark.filterwarnings("ignore::lte_sim.SimulationWarning")
def test_a_parameter_can_be_searched(code):
    policy = {"weights": f"{code}:favour", "parameters": {"first": 1.0}}
    source = scenario({"count": 2, "profile": "awgn"}, policy)
    key = "policies.0.parameters.first"
    found = lte_sim.max_load(source, key, 0.1, 4, metric="jain_index", at_least=0.4, jobs=1)
    assert found.load[0] == 4


def test_a_parameter_that_no_code_takes_is_refused(code):
    with pytest.raises((InputError, RunError), match="frist"):
        run(None, {"weights": f"{code}:favour", "parameters": {"frist": 2}})
    with pytest.raises(InputError, match="parameters: has no effect"):
        run(None, {"parameters": {"a": 1}})


@pytest.mark.parametrize("allocator", ["round-robin", "time-round-robin", "edf", "deadline"])
def test_a_scheduler_that_ignores_weights_logs_none(allocator):
    user = {"count": 2, "traffic": "constant", "rate_kbps": 300, "deadline_ms": 10}
    results = quietly(scenario(user, {"allocator": allocator}, "transport-block"))
    assert results.timeline.reindex(columns=["weight"]).weight.isna().all()
