"""What a scenario asks of a table, and how to ask in the scenario's own words."""

import json
from collections.abc import Mapping
from typing import NamedTuple

from lte_sim.scenario.schema.users import Users


class Request(NamedTuple):
    """A group's `<kind>_columns` and `<kind>_filter`, in a form that can key a cache."""

    kind: str
    columns: tuple[tuple[str, str | int], ...] = ()
    filters: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @classmethod
    def of(cls, group: Users, kind: str) -> "Request":
        columns = getattr(group, f"{kind}_columns") or {}
        filters = [
            (heading, tuple(map(str, wanted if isinstance(wanted, list) else [wanted])))
            for heading, wanted in (getattr(group, f"{kind}_filter") or {}).items()
        ]
        return cls(kind, tuple(columns.items()), tuple(filters))

    def columns_line(self, more: Mapping[str, str | int]) -> str:
        pairs = [f"{role} = {toml_value(column)}" for role, column in more.items()]
        return f"{self.kind}_columns = {{ {', '.join(pairs)} }}"

    def filter_line(self, heading: str | int, value: str) -> str:
        """The present filter, with one more condition."""
        filters = dict(self.filters) | {str(heading): (value,)}
        pairs = [
            f"{name if name.isascii() and name.isalnum() else toml_value(name)} = "
            + toml_value(wanted[0] if len(wanted) == 1 else wanted)
            for name, wanted in filters.items()
        ]
        return f"{self.kind}_filter = {{ {', '.join(pairs)} }}"


def toml_value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
