"""Cells that cannot be read. A few are a logger's glitches; many mean a misread column."""

import numpy as np

from lte_sim.scenario.files.tables.column import Column
from lte_sim.support.arrays import Flags
from lte_sim.support.errors import InputError

_FEW_ROWS = 3
_FEW_SHARE = 0.05
_MOST_SHARE = 1 / 3
_MOST_NAMED = 5


class BadCells:
    """Only the rows that are `used` must be right. `rows` marks those that are not."""

    def __init__(self, used: Flags) -> None:
        self.used = used
        self.rows = np.zeros(used.size, bool)
        self._complaints: list[tuple[int, str]] = []

    def add(self, column: Column, rows: Flags, complaint: str) -> None:
        """The complaint has braces where the cell's text goes."""
        if cell := column.first(rows := rows & self.used):
            self.rows |= rows
            self._complaints.append((cell.line, f"row {cell.line}: {complaint.format(cell.text)}"))

    def warnings(self, lines: np.ndarray) -> list[str]:
        """Refuses the file if the bad rows are more than a few."""
        if not self._complaints:
            return []
        bad = int(self.rows.sum())
        used = int(self.used.sum())
        _, first = min(self._complaints)
        if bad > min(max(_FEW_ROWS, _FEW_SHARE * used), _MOST_SHARE * used):
            raise InputError(f"{first}. Too many rows are bad to skip them: {bad:,} of {used:,}")
        if bad == 1:
            return [f"skipped 1 bad cell, in {first}"]
        named = ", ".join(map(str, lines[self.rows][:_MOST_NAMED]))
        if bad > _MOST_NAMED:
            named += ", ..."
        return [f"skipped bad cells in {bad:,} rows ({named}). The first is in {first}"]
