"""From a file as people save it to text."""

import codecs
from pathlib import Path
from typing import NamedTuple

from lte_sim.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "a compressed one; unpack it",
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n\x1c\0"): (
        "a packet capture; in Wireshark, export its packet dissections as CSV"
    ),
}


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
    """From UTF-8, UTF-16 or UTF-32, or else Windows-1252. Lines end in a line feed."""
    for marks, cause in _NOT_TEXT.items():
        if data.startswith(marks):
            raise InputError(f"{path} is not a text file but {cause}")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 8:
        encodings = ["utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not data.startswith(b"PK\3\4"):
            text = text.lstrip("\ufeff").rstrip("\x1a")
            for line_end in ("\r\r\n", "\r\n", "\r"):
                text = text.replace(line_end, "\n")
            return Decoded(text, encoding)
    if path.suffix.lower() in (".xlsx", ".xlsb", ".xls", ".ods"):
        raise InputError("this workbook is not read; save it as xlsx with no password, or as CSV")
    raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
