"""SUMO's floating-car data: XML with each vehicle's place at each time step."""

import math
import re
from array import array
from xml.parsers import expat

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.files.request import Request
from lte_sim.files.samples import Roster, Rows, Tally

_CHUNK_CHARACTERS, _DEEPEST = 1_000_000, 20
_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value=["'](true|1|yes|on)["']""", re.IGNORECASE)


def read_floating_cars(text: str, request: Request) -> Rows:
    """The values are x_m and y_m, or latitude and longitude if SUMO wrote those as y and x."""
    if request.columns:
        raise InputError("it is XML, which has no columns; leave track_columns out")
    return _Reader(request).read(text)


def _clock_s(text: str) -> float:
    days, hours, minutes, seconds = map(float, ["0", *text.split(":")][-4:])
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


class _Reader:
    def __init__(self, request: Request) -> None:
        self._filters, self._roster, self._tally = request.filters, Roster(), Tally(0)
        self._numbers = array("d")  # Time, x, y, speed and user, for one row after another.
        self._time_s: float | None = None
        self._depth, self._says_geo = 0, False
        self._parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._doctype  # Entities can be declared nowhere else.
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CommentHandler = self._comment

    def read(self, text: str) -> Rows:
        try:
            for start in range(len(text) - len(text.lstrip()), len(text), _CHUNK_CHARACTERS):
                self._parser.Parse(text[start : start + _CHUNK_CHARACTERS], False)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            fault = expat.ErrorString(error.code)
            cause = f"it is not valid XML: {fault}"
            if fault in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = "it ends too soon; was SUMO stopped?"
            raise InputError(f"line {error.lineno}: {cause}") from None
        if not self._numbers:
            passing = " that passes track_filter" if self._tally.filtered else ""
            raise InputError(f"it has no vehicle or person{passing}")
        times_s, x, y, speeds, codes = np.frombuffer(self._numbers).reshape(-1, 5).T.copy()
        users = codes.astype(np.int16)
        values: dict[str, Floats] = {"x_m": x, "y_m": y}
        if self._in_degrees(times_s, x + 1j * y, speeds, users):
            values = {"latitude": y, "longitude": x}
            self._tally.notes.append("took x as longitude and y as latitude: SUMO's geo output")
        return Rows(times_s, values, users, self._roster, self._tally)

    def _in_degrees(
        self, times_s: Floats, places: np.ndarray, speeds: Floats, users: np.ndarray
    ) -> bool:
        """Speeds settle it. The option only hints, as a net with no projection stays in metres."""
        if np.abs(places.real).max() > 180 or np.abs(places.imag).max() > 90:
            return False
        order = np.lexsort((times_s, users))
        steps = (np.diff(users[order]) == 0) & ~np.isnan(speeds[order][1:])
        driven_m = np.sum((speeds[order][1:] * np.diff(times_s[order]))[steps])
        moved = np.sum(np.abs(np.diff(places[order]))[steps])
        return bool(moved < driven_m / 1000) if driven_m > 1 else self._says_geo

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"line {self._parser.CurrentLineNumber}: {cause}")

    def _doctype(self, *_: object) -> None:
        raise self._refusal("a DOCTYPE can declare XML entities, so it is refused; delete it")

    def _comment(self, text: str) -> None:
        self._says_geo |= bool(_GEO_OPTION.search(text))  # SUMO lists its options in a comment.

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and name != "fcd-export":
            raise self._refusal(f"<{name[:40]}> is not <fcd-export>; run SUMO with --fcd-output")
        if self._depth > _DEEPEST:
            raise self._refusal("elements are nested too deeply")
        if name == "timestep":
            self._time_s = self._seconds(attributes.get("time", ""))
        elif name in ("vehicle", "person"):
            self._add(name, attributes)

    def _end(self, name: str) -> None:
        self._depth -= 1
        if name == "timestep":
            self._time_s = None

    def _seconds(self, text: str) -> float:
        """Seconds, or with --human-readable-time [days:]hours:minutes:seconds."""
        try:
            seconds = _clock_s(text) if ":" in text else float(text)
        except ValueError:
            seconds = math.nan
        if not 0 <= seconds < 1e10:
            raise self._refusal(f"a timestep's time must be seconds from 0, not {text[:40]!r}")
        return seconds

    def _add(self, kind: str, attributes: dict[str, str]) -> None:
        self._tally.rows += 1
        for name, wanted in self._filters:
            if attributes.get(name) not in wanted:
                self._tally.filtered += 1
                return
        if self._time_s is None:
            raise self._refusal(f"a {kind} is outside any timestep")
        try:
            name, x, y = attributes["id"], float(attributes["x"]), float(attributes["y"])
            speed = float(attributes.get("speed", "nan"))
        except KeyError as error:
            raise self._refusal(f"a {kind} has no {error.args[0]}") from None
        except ValueError:
            x = y = speed = math.nan
        if not (abs(x) <= 1e7 and abs(y) <= 1e7) or abs(speed) > 1e7:
            raise self._refusal(f"a {kind}'s x, y and speed must be plain numbers, within 1e7")
        code = self._roster.code(name if kind == "vehicle" else f"person {name}")
        self._numbers.fromlist([self._time_s, x, y, speed, code])
