"""GPX, as phones and GPS loggers write it. Its points become a table, and are read as one."""

import numpy as np
import pyarrow as pa

from lte_sim.errors import InputError
from lte_sim.files.request import Request
from lte_sim.files.tables.column import Column
from lte_sim.files.tables.head import Head
from lte_sim.files.tables.layout import find_layout
from lte_sim.files.tables.table import Table
from lte_sim.files.xml_reader import XmlReader

# Each <trk> is a user. GPX gives speeds in m/s.
_HEADINGS = ["time", "latitude", "longitude", "speed_mps", "user", "name"]
_SAMPLE_ROWS = 400


def read_gpx(text: str, request: Request) -> Table:
    reader = _Reader()
    reader.parse(text)
    times, _, _, speeds, *_ = cells = list(reader.cells.values())
    if not any(times):
        raise InputError(
            "it has no <trkpt> with a <time>, so it is a plan and not a recorded drive; "
            "to drive a route at one speed, use road_m"
        )
    timed = [row for row, time in enumerate(times) if time][:_SAMPLE_ROWS]
    headings = [name if name != "speed_mps" or any(speeds) else "" for name in _HEADINGS]
    head = Head(",", headings, 0, [[column[row] for column in cells] for row in timed])
    lines = np.array(reader.lines)
    columns = {i: Column.of(pa.array(column), lines) for i, column in enumerate(cells)}
    return Table(head, find_layout(head, request), columns, passed_over=0)


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.cells: dict[str, list[str]] = {heading: [] for heading in _HEADINGS}
        self.lines: list[int] = []
        self._tracks, self._track_name = 0, ""
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        if name == "trk":
            self._tracks, self._track_name = self._tracks + 1, ""
        elif name == "trkpt":
            if not {"lat", "lon"} <= attributes.keys():
                raise self.refusal("a <trkpt> needs both lat and lon")
            point = {
                "latitude": attributes["lat"],
                "longitude": attributes["lon"],
                "user": str(self._tracks),
                "name": self._track_name,
            }
            for heading, column in self.cells.items():
                column.append(point.get(heading, ""))
            self.lines.append(self.parser.CurrentLineNumber)

    def end(self, name: str) -> None:
        text, parent = "".join(self._text).strip(), self.path[-1] if self.path else ""
        self._text.clear()
        if (parent, name) == ("trk", "name"):
            self._track_name = text
        elif (parent, name) == ("trkpt", "time"):
            self.cells["time"][-1] = text
        elif name == "speed" and "trkpt" in self.path:  # Since GPX 1.1, in an extension.
            self.cells["speed_mps"][-1] = text
