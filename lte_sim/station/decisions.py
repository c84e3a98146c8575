"""What schedulers say of their own decisions, for the `decisions` table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from lte_sim.support.errors import RunError

_BUFFER_ROWS = 1 << 12


class Decisions:
    """Users' own code may always add rows. Built-in schedulers do so only if they `are_wanted`."""

    def __init__(self, are_wanted: bool) -> None:
        self.are_wanted = are_wanted
        self._rows: list[dict[str, Any]] = []
        self._tables: list[pa.Table] = []  # A later row may bring a new column, so all are held.

    def add(self, time_s: float, cell: int, values: Mapping[str, Any]) -> None:
        """Each value is a number, a text or a list of those. An array is copied as a list."""
        row: dict[str, Any] = {"time_s": time_s, "cell": cell}
        for name, value in values.items():
            if name in ("time_s", "cell", "policy", "replication"):
                raise ValueError(f"the decisions table has a column {name!r} of its own")
            row[name] = value if type(value) in (int, float, str) else np.asarray(value).tolist()
        self._rows.append(row)
        if len(self._rows) == _BUFFER_ROWS:
            self._pack()

    def columns(self) -> dict[str, Any]:
        """There are none if nothing was logged."""
        self._pack()
        if not self._tables:
            return {}
        try:
            table = pa.concat_tables(self._tables, promote_options="permissive")
        except pa.ArrowException as error:
            raise RunError(f"view.log was given two kinds of value for one name: {error}") from None
        return dict(zip(table.column_names, table.columns, strict=True))

    def _pack(self) -> None:
        columns = {}
        for name in dict.fromkeys(name for row in self._rows for name in row):
            try:
                columns[name] = pa.array([row.get(name) for row in self._rows])
            except (pa.ArrowException, OverflowError) as error:
                text = f"view.log needs numbers, texts or lists of one kind for {name!r}: {error}"
                raise RunError(text) from None
        if columns:
            self._tables.append(pa.table(columns))
        self._rows.clear()
