"""Compiled lanes give what the plain arrays do, and touch nothing past the end of a row."""

import numpy as np
import pytest

from lte_sim.support.compiled import kernel
from lte_sim.support.lanes import LANES, at_least, at_most, load, spread, store

from helpers import ROOT


@kernel
def calculate(first, second, out):
    for k in range(0, out.size, LANES):
        x, y = load(first, k), load(second, k)
        total = spread(1.0)
        total += at_most(x, 0.5) * y - 2.0 / (3.0 + x * x)
        store(out, k, at_least(total, y))


@pytest.mark.parametrize("size", [1, 15, 16, 17, 40])
@pytest.mark.parametrize("function", [calculate, calculate.py_func])
def test_lanes_are_plain_arithmetic_in_the_wider_precision(size, function):
    x, y = np.random.default_rng(size).normal(size=(2, size))
    x, out = x.astype(np.float32), np.full(size + LANES, np.nan)
    function(x, y, out[:size])
    expected = np.maximum(1 + np.minimum(x, 0.5) * y - 2 / (3 + x * x), y)
    np.testing.assert_allclose(out[:size], expected, atol=1e-6)
    assert np.isnan(out[size:]).all()


def test_lanes_past_the_end_of_a_row_are_zero():
    twos, out = np.full(LANES, 2.0), np.empty(LANES)
    calculate(np.zeros(LANES, np.float32), twos[:5], out)
    assert list(out) == pytest.approx([2] * 5 + [1 / 3] * (LANES - 5))


def test_only_the_compilers_folder_reaches_into_numba():
    files = (ROOT / "lte_sim").rglob("*.py")
    words = "numba.core", "numba.np", "llvmlite", "@intrinsic", "_nrt"
    found = {path for path in files if any(word in path.read_text("utf-8") for word in words)}
    assert {path.parent.name for path in found} == {"compiled"}
