"""Published tables: numerologies, tap profiles, CQI, MCS, block sizes and error curves.

The origin of each is in docs/sources.md.
"""

import csv
from importlib.resources import files


def read_table(name: str) -> list[dict[str, str]]:
    """The rows of one of this folder's CSV files."""
    text = files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))
