"""Published tables: numerologies, tap profiles, CQI, MCS, block sizes and error curves.

The origin of each is in docs/validation.md.
"""

import csv
from importlib.resources import files

import numpy as np

from lte_sim.support.arrays import Records, record_type


def read_table(name: str) -> list[dict[str, str]]:
    """The rows of one of this folder's CSV files."""
    text = files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def read_records(name: str, kind: type = np.float64) -> Records:
    """A table of numbers, as a structured array."""
    rows = read_table(name)
    fields = record_type(**dict.fromkeys(rows[0], kind))
    return np.array([tuple(map(float, row.values())) for row in rows], fields)
