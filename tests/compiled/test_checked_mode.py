"""What the checked mode catches. The mode is read on import, so each case is a process."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from typing import NamedTuple
import numpy as np
from lte_sim.support.compiled import bind, kernel, stack_array

class Row(NamedTuple):
    values: np.ndarray

@kernel(allocates=False)
def pick(row, i):
    return row.values[np.uint64(i)]

@kernel(allocates=False)
def pick_scratch(i):
    scratch = stack_array(4, np.float64)
    for j in range(4):
        scratch[j] = j
    return scratch[i]

six = np.arange(6.0)
quick = bind(pick)
quick(Row(six), 0)
for call in {calls}:
    try:
        print(eval(call))
    except (IndexError, TypeError) as error:
        print(type(error).__name__)
"""
# A call, and what it gives without checks and with them. None reads outside `six`.
CASES = {
    "quick(Row(six), 5)": ("5.0", "5.0"),
    "quick(Row(six[:3]), 4)": ("4.0", "IndexError"),
    "bind(pick, Row(six[:3]), 3)()": ("3.0", "IndexError"),
    "quick(Row(six[::2]), 1)": ("1.0", "TypeError"),  # The truth is 2.
    "quick(Row(np.arange(6)), 1)": ("5e-324", "TypeError"),  # The truth is 1.
}


def outcomes(calls, checked):
    program = [sys.executable, "-c", PROGRAM.format(calls=list(calls))]
    environment = os.environ | {"LTE_SIM_CHECKED": str(checked)}
    return subprocess.check_output(program, env=environment, text=True).split()


@pytest.mark.long
@pytest.mark.parametrize("checked", [0, 1])
def test_a_wrong_index_or_type_is_silent_unless_it_is_checked(checked):
    assert outcomes(CASES, checked) == [expected[checked] for expected in CASES.values()]


def test_an_array_on_the_stack_is_checked_too():
    assert outcomes(["pick_scratch(3)", "pick_scratch(4)"], 1) == ["3.0", "IndexError"]
