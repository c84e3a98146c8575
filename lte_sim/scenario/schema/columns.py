"""The keys that choose a table's columns and rows, such as `snr_columns` and `snr_filter`."""

from typing import Any

from pydantic import BeforeValidator

from lte_sim.scenario.files.request import KINDS
from lte_sim.scenario.validators import refuse
from lte_sim.support.wording import did_you_mean

Columns = dict[str, str | int]
Filter = dict[str, Any]


def columns(kind: str) -> BeforeValidator:
    table = KINDS[kind]
    roles = KINDS[kind].roles
    rivals = [table.values, *([(role,) for role in own] for own in (table.times, *table.extras))]
    example = f'{{ {table.values[0][0]} = "Heading", {table.owner} = 2 }}'

    def check(value: Any) -> Columns:
        if not isinstance(value, dict):
            refuse(value, f"a table such as {example}")
        for role, column in value.items():
            if role not in roles:
                near = did_you_mean(role, roles)
                hint = f"; did you mean {near}?" if near else ""
                refuse(role, f"keyed by what a column holds ({', '.join(roles)})", hint)
            named = isinstance(column, str) and column.strip()
            if not (named or (type(column) is int and column >= 1)):
                refuse(column, f"a heading, or a column's number from 1, for {role}")
        for choices in rivals:
            given = [role for choice in choices for role in [r for r in choice if r in value][:1]]
            if len(given) > 1:
                raise ValueError(f"cannot have both {given[0]} and {given[1]}")
        return dict(value)

    return BeforeValidator(lambda value: None if value is None else check(value))


def origin() -> BeforeValidator:
    def check(value: Any) -> tuple[float, float]:
        pair = isinstance(value, list | tuple) and len(value) == 2
        numeric = pair and all(isinstance(v, int | float) and type(v) is not bool for v in value)
        if not (numeric and abs(value[0]) <= 90 and abs(value[1]) <= 180):
            refuse(value, "[latitude, longitude] in degrees, within 90 and 180")
        return float(value[0]), float(value[1])

    return BeforeValidator(lambda value: None if value is None else check(value))


def row_filter() -> BeforeValidator:
    def check(value: Any) -> Filter:
        if not isinstance(value, dict):
            refuse(value, 'a table such as { Destination = "192.0.2.9" }')
        flat: Filter = {}
        for heading, wanted in value.items():
            if isinstance(wanted, dict):  # TOML splits a bare heading such as ip.dst at its dot.
                flat |= {f"{heading}.{rest}": item for rest, item in check(wanted).items()}
                continue
            options = wanted if isinstance(wanted, list) else [wanted]
            if not options or not all(isinstance(o, str | int | float) and o == o for o in options):
                refuse(wanted, f"text, a number or a list of them, for {heading}")
            flat[heading] = wanted
        return flat

    return BeforeValidator(lambda value: None if value is None else check(value))
