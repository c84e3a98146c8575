"""From a file as people save it to text."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import CharsetMatch, from_bytes

from lte_sim.support.errors import InputError

# Without this list, a short file in German may be read as Shift-JIS.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]


class Decoded(NamedTuple):
    text: str
    encoding: str


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_mb * 10**6 + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit_mb * 10**6:
        raise InputError(f"{path} is larger than the limit of {limit_mb} MB")
    return data


def read_text(path: Path, limit_mb: int) -> Decoded:
    return decode(read_bytes(path, limit_mb), path)


def decode(data: bytes, path: Path) -> Decoded:
    """Lines end in a line feed."""
    # A table looks messy beside prose, so only an encoding that cannot decode it is ruled out.
    matches = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    match = max(matches, key=_is_utf_8, default=None)  # The likeliest comes first.
    if match is None or "\0" in str(match):
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    text = str(match).lstrip("\ufeff").rstrip("\x1a")
    return Decoded(re.sub("\r\r?\n|\r", "\n", text), match.encoding)


def _is_utf_8(match: CharsetMatch) -> bool:
    """Other text is hardly ever valid UTF-8, however odd its letters. UTF-16 is, but has zeros."""
    return "utf_8" in match.could_be_from_charset and b"\0" not in match.raw
