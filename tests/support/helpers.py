"""Short ways to build and run scenarios."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lte_sim
from lte_sim.scenario.schema.flows import Slice
from lte_sim.scenario.schema.settings import TABLES, Settings
from lte_sim.station.schedulers.registry import SCHEDULERS
from lte_sim.station.schedulers.weights import WEIGHT_RULES

ROOT = Path(__file__).parents[2]
MODELS = ("capacity", "discrete", "transport-block")
# The schedulers that run on every link.
ALLOCATORS = tuple(name for name, entry in SCHEDULERS.items() if not entry.needs_blocks)
WEIGHTS = tuple(WEIGHT_RULES)
TRACE = {"trace": True, "interval_ms": 0}
PROGRAM = [sys.executable, "-m", "lte_sim"]
KEYS = [key for key in Settings.model_fields if key not in (*TABLES, "slices")]
KEYS += [f"slices.NAME.{key}" for key in Slice.model_fields]
KEYS += [f"{name}.{key}" for name, table in TABLES.items() for key in table.model_fields]


def scenario(users=None, policy=None, model=None, alike=False, **keys):
    """A 20 ms run. A `model` also selects LTE at 1.4 MHz.

    With `alike`, no subframe has broadcast signals, as closed forms assume.
    """
    users = users or {"count": 2}
    policies = policy if isinstance(policy, list) else [{"name": "p", **(policy or {})}]
    link = {"link": {"model": model}, "carrier": {"numerology": "lte", "bandwidth_mhz": 1.4}}
    made = {
        "duration_s": 0.02,
        "users": users if isinstance(users, list) else [users],
        "policies": policies,
        **(link if model else {}),
        **keys,
    }
    if alike and made["link"]["model"] == "transport-block":
        made["carrier"] = made["carrier"] | {"broadcast_signals": False}
    return made


def run(*arguments, **keys):
    return quietly(scenario(*arguments, **keys))


def quietly(source, out=None, jobs=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lte_sim.SimulationWarning)
        return lte_sim.run(source, out, jobs=jobs, **options)


def traced(results, *names):
    """Trace columns as (symbols, users, subcarriers). "h" and "estimate" are complex."""
    trace = results.trace
    shape = -1, trace.user.max() + 1, trace.subcarrier.max() + 1
    columns = (trace[n] if n in trace else trace[f"{n}_re"] + 1j * trace[f"{n}_im"] for n in names)
    return [column.to_numpy().reshape(shape) for column in columns]


def logged(results, name):
    """A timeline column of one run as (intervals, users)."""
    return results.timeline[name].to_numpy().reshape(-1, results.timeline.user.max() + 1)


def mostly_long(cases, stride):
    """Tuples of parameters, of which `make test` runs only one in each `stride`."""
    return [
        pytest.param(*case, marks=pytest.mark.long if number % stride else ())
        for number, case in enumerate(cases)
    ]


def assert_same(first, second):
    for table in ("summary", "timeline", "solver", "users"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


def command(*arguments, cwd):
    return subprocess.run([*PROGRAM, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)


def random_symbol(seed, users, subcarriers, snr_db=10.0):
    random = np.random.default_rng(seed)
    snr = 10 ** (snr_db / 10)
    cnr = snr * random.exponential(size=(users, subcarriers))
    return cnr, snr * random.uniform(0.01, 0.6, cnr.shape), random.dirichlet(np.full(users, 3))
