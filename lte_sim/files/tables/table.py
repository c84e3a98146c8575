"""A table whose columns have been found, and whose cells are still text."""

from typing import NamedTuple

from lte_sim.files.request import Request
from lte_sim.files.tables.body import read_body
from lte_sim.files.tables.column import Column
from lte_sim.files.tables.head import Head, read_head
from lte_sim.files.tables.layout import Layout, find_layout


class Table(NamedTuple):
    head: Head
    layout: Layout
    columns: dict[int, Column]  # Those that the layout needs, by their number from 0.
    passed_over: int  # Comments and repeated headings.

    @property
    def first_column(self) -> Column:
        return self.columns[self.layout.first]


def read_table(text: str, request: Request) -> Table:
    head = read_head(text, request)
    layout = find_layout(head, request)
    return Table(head, layout, *read_body(text, head, layout, request))
