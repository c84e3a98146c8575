"""The `decisions` table: what schedulers say of their own reasons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from lte_sim.support.errors import RunError

_BUFFER_ROWS = 1 << 12
_KINDS = {int: "a number", float: "a number", bool: "a flag", str: "a text", list: "a list"}


class DecisionLog:
    def __init__(self, are_wanted: bool) -> None:
        self.are_wanted = are_wanted
        self._kinds: dict[str, str] = {}
        self._rows: list[dict[str, Any]] = []
        self._tables: list[pa.Table] = []  # A later row may bring a new column, so all are held.

    def add(self, time_s: float, cell: int, values: Mapping[str, Any]) -> None:
        row: dict[str, Any] = {"time_s": time_s, "cell": cell}
        for name, value in values.items():
            if name in ("time_s", "cell", "policy", "replication"):
                raise ValueError(f"the decisions table has a column {name!r} of its own")
            row[name] = value if type(value) in (int, float, str) else np.asarray(value).tolist()
            if value is not None:
                self._check_kind(name, row[name])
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

    def _check_kind(self, name: str, value: Any) -> None:
        if not (kind := _KINDS.get(type(value))):
            raise ValueError(f"view.log takes numbers, texts or lists, and {name!r} is {value!r}")
        if kind != self._kinds.setdefault(name, kind):
            raise ValueError(f"{name!r} was logged as {self._kinds[name]}, and is now {kind}")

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
