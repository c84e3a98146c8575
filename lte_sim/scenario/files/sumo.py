"""SUMO's floating-car data: XML with each vehicle's place at each time step."""

import math
import re
from array import array
from collections.abc import Mapping

import numpy as np

from lte_sim.scenario.files.request import FileRequest
from lte_sim.scenario.files.samples import Rows, Tally, UserRoster
from lte_sim.scenario.files.xml_reader import XmlReader
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

# SUMO lists its options in a comment.
_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value=["'](true|1|yes|on)["']""", re.IGNORECASE)


def _clock_s(text: str) -> float:
    days, hours, minutes, seconds = map(float, ["0", *text.split(":")][-4:])
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


class SumoReader(XmlReader):
    def __init__(self, request: FileRequest) -> None:
        super().__init__()
        self._filters = request.filters
        self._roster = UserRoster(request.kind)
        self._tally = Tally(0)
        self._numbers = array("d")  # Time, x, y, speed and user, for one row after another.
        self._timesteps_s = array("d")

    def read(self, text: str) -> Rows:
        """The values are a place, in metres or degrees, and speed_kph, which may be NaN."""
        self.parse(text)
        if not self._numbers:
            passing = " that passes track_filter" if self._tally.filtered else ""
            raise InputError(f"it has no vehicle or person{passing}")
        times_s, x, y, speeds, codes = np.frombuffer(self._numbers).reshape(-1, 5).T.copy()
        users = codes.astype(np.int16)
        values: dict[str, Floats] = {"x_m": x, "y_m": y}
        if self._in_degrees(text, times_s, x + 1j * y, speeds, users):
            values = {"latitude": y, "longitude": x}
            self._tally.notes.append("took x as longitude and y as latitude: SUMO's geo output")
        values["speed_kph"] = 3.6 * np.abs(speeds)
        timesteps_s = np.unique(self._timesteps_s)
        return Rows(times_s, values, users, self._roster, self._tally, timesteps_s)

    def _in_degrees(
        self, text: str, times_s: Floats, places: np.ndarray, speeds: Floats, users: np.ndarray
    ) -> bool:
        """Speeds settle it. The option only hints, as a net with no projection stays in metres."""
        if np.abs(places.real).max() > 180 or np.abs(places.imag).max() > 90:
            return False
        order = np.lexsort((times_s, users))
        steps = (np.diff(users[order]) == 0) & ~np.isnan(speeds[order][1:])
        driven_m = np.sum((speeds[order][1:] * np.diff(times_s[order]))[steps])
        moved = np.sum(np.abs(np.diff(places[order]))[steps])
        return bool(moved < driven_m / 1000 if driven_m > 1 else _GEO_OPTION.search(text))

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == "timestep":
            self._timesteps_s.append(self._seconds(attributes.get("time", "")))
        elif name in ("vehicle", "person"):
            self._add(name, attributes)

    def _seconds(self, text: str) -> float:
        """Seconds, or with --human-readable-time [days:]hours:minutes:seconds."""
        try:
            seconds = _clock_s(text) if ":" in text else float(text)
        except ValueError:
            seconds = math.nan
        if not 0 <= seconds < 1e10:
            raise self.refusal(f"a timestep's time must be seconds from 0, not {text[:40]!r}")
        return seconds

    def _add(self, kind: str, attributes: Mapping[str, str]) -> None:
        self._tally.rows += 1
        for name, wanted in self._filters:
            if attributes.get(name) not in wanted:
                self._tally.filtered += 1
                return
        if "timestep" not in self.path:
            raise self.refusal(f"a {kind} is outside any timestep")
        try:
            name = attributes["id"]
            x = float(attributes["x"])
            y = float(attributes["y"])
            speed = float(attributes.get("speed", "nan"))
        except KeyError as error:
            raise self.refusal(f"a {kind} has no {error.args[0]}") from None
        except ValueError:
            x = y = speed = math.nan
        if not (abs(x) <= 1e7 and abs(y) <= 1e7) or abs(speed) > 1e7:
            raise self.refusal(f"a {kind}'s x, y and speed must be plain numbers, within 1e7")
        code = self._roster.code(name if kind == "vehicle" else f"person {name}")
        self._numbers.fromlist([self._timesteps_s[-1], x, y, speed, code])
