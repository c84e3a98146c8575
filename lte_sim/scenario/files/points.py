"""The timed points of GPX and KML. They become a table, and are read as one."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from lte_sim.scenario.files.request import FileRequest
from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import Head
from lte_sim.scenario.files.tables.layout import find_layout
from lte_sim.scenario.files.tables.table import TextTable
from lte_sim.scenario.files.xml_reader import XmlReader
from lte_sim.support.errors import InputError

_HEADINGS = ["time", "latitude", "longitude", "speed_mps", "user", "name", "segment"]
_SAMPLE_ROWS = 400
_FOLDERS = ("Folder", "Document")


class PointReader(XmlReader):
    """`segment` goes up wherever reception was lost. `text` has the last element's pieces."""

    point: str  # What the format calls a timed point.

    def __init__(self) -> None:
        super().__init__()
        self.cells: dict[str, list[str]] = {heading: [] for heading in _HEADINGS}
        self.user, self.name, self.segment = 0, "", 0
        self._lines: list[int] = []
        self.text: list[str] = []

    def characters(self, content: str) -> None:
        self.text.append(content)

    def add(self, **point: str) -> None:
        point |= {"user": str(self.user), "name": self.name, "segment": str(self.segment)}
        for heading, column in self.cells.items():
            column.append(point.get(heading, ""))
        self._lines.append(self.locator.getLineNumber())

    def read(self, text: str, request: FileRequest) -> TextTable:
        self.parse(text)
        times, _, _, speeds, users, _, segments = cells = list(self.cells.values())
        if not any(times):
            raise InputError(
                f"it has no {self.point}, so it is a plan and not a recorded drive; "
                "to drive a route at one speed, use road_m"
            )
        timed = [row for row, time in enumerate(times) if time][:_SAMPLE_ROWS]
        headings = [name if name != "speed_mps" or any(speeds) else "" for name in _HEADINGS]
        head = Head(",", headings, 0, [[column[row] for column in cells] for row in timed])
        lines = np.array(self._lines)
        layout = find_layout(head, request)
        if len(set(segments)) > len(set(users)):
            layout.columns["segment"] = _HEADINGS.index("segment")
        columns = {i: Column.of(pa.array(column), lines) for i, column in enumerate(cells)}
        return TextTable(head, layout, columns, passed_over=0)


class GpxReader(PointReader):
    point = "<trkpt> with a <time>"  # Each <trk> is a user.

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        self.text.clear()
        if name == "trk":
            self.user = self.user + 1
            self.name = ""
        elif name == "trkseg":
            self.segment += 1
        elif name == "trkpt":
            if "lat" not in attributes or "lon" not in attributes:
                raise self.refusal("a <trkpt> needs both lat and lon")
            self.add(latitude=attributes["lat"], longitude=attributes["lon"])

    def end(self, name: str) -> None:
        text = "".join(self.text).strip()
        parent = self.path[-1] if self.path else ""
        if (parent, name) == ("trk", "name"):
            self.name = text
        elif (parent, name) == ("trkpt", "time"):
            self.cells["time"][-1] = text
        elif name == "speed" and "trkpt" in self.path:  # In m/s. Since GPX 1.1, in an extension.
            self.cells["speed_mps"][-1] = text


class KmlReader(PointReader):
    """Each placemark with a track is a user. Failing those, all timed points are one.

    A point without a time of its own has that of the folder around it.
    """

    point = "<gx:Track>, and no <Point> with a <TimeStamp>"

    def parse(self, text: str) -> None:
        self._shape = "Track" if re.search(r"<(\w+:)?Track\b", text) else "Point"
        self._times: list[str] = []
        self._places: list[list[str]] = []
        self._folder_times: list[list[str]] = [[]]  # Of each open folder.
        super().parse(text)

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        self.text.clear()
        if name in _FOLDERS:
            self._folder_times.append(self._folder_times[-1])
        if name in ("Placemark", "Track"):
            self._times, self._places = [], []
        if name == "Placemark" and self._shape == "Track":
            self.user = self.user + 1
            self.name = ""

    def end(self, name: str) -> None:
        text = "".join(self.text).strip()
        parent = self.path[-1] if self.path else ""
        if (parent, name) == ("Placemark", "name"):
            self.name = text
        elif name in _FOLDERS:
            self._folder_times.pop()
        elif name == "when" and parent == "TimeStamp" and self.path[-2] in _FOLDERS:
            self._folder_times[-1] = [text]
        elif name == "when" and {"Camera", "LookAt"}.isdisjoint(self.path):
            self._times.append(text)
        elif name in ("coord", "coordinates") and parent == self._shape:
            self._places.append([*text.replace(",", " ").split(), "", ""])  # It may be empty.
        elif name == ("Track" if self._shape == "Track" else "Placemark") and self._places:
            if self._shape == "Point":
                self._times = self._times or self._folder_times[-1]
            if self._times and len(self._times) != len(self._places):
                raise self.refusal(f"{len(self._times)} times go with {len(self._places)} places")
            self.segment += name == "Track"
            for time, (longitude, latitude, *_) in zip(self._times, self._places, strict=False):
                self.add(time=time, latitude=latitude, longitude=longitude)
