"""From a file as people save it to text, and from TOML text to tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from lte_sim.errors import InputError
from lte_sim.scenario.checks.problems import Problem

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    (b"\x1f\x8b",): "a compressed one; unpack it",
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n\x1c\0"): (
        "a packet capture; in Wireshark, export its packet dissections as CSV"
    ),
}
# A pattern, what it was meant to be, and the cause to report.
_SLIPS = (
    (r"[\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb]", '"', 'a curly quote; use a straight one (")'),
    (r"(=\s*[-+]?\d+),(\d+)", r"\1.\2", "a decimal comma; use a point"),
    (r"[\u2212\u2013\u2014]", "-", "a typographic dash; use a hyphen (-)"),
    (r"[\u00a0\u202f\u200b\ufeff]", " ", "an invisible character; use a plain space"),
    (r"=\s*(True|False|TRUE|FALSE)\b", lambda m: m[0].lower(), "write true or false in lower case"),
    (r"=\s*([A-Za-z][^\"'#=]*?)\s*(#|$)", r'= "\1" \2', "text needs quotes around it"),
    (r'"([^"]*\\[^"]*)"', r"'\1'", "a backslash starts an escape; use / in a path"),
)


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
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252. Lines end in a line feed."""
    data = read_bytes(path, limit_mb)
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
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError("a workbook is not a text file; export its sheet as CSV")
    raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")


def guessed_letters(file: Decoded) -> list[str]:
    """A warning if a value rests on a guess: a legacy file does not say which code page it has."""
    if not file.encoding.startswith("utf"):
        for number, line in enumerate(file.text.split("\n"), 1):
            if not re.sub(r"#[^\"']*$|^\s*#.*", "", line).isascii():
                return [
                    f"line {number}: the file is not UTF-8, and is read as Windows-1252; "
                    f"save it as UTF-8 if this looks wrong: {line.strip()[:80]}"
                ]
    return []


def parse_toml(text: str) -> tuple[dict[str, Any] | None, list[Problem]]:
    """Parse, and report each faulty line. The tables are None if the rest cannot be made out."""
    lines, problems = text.split("\n"), list[Problem]()
    while len(problems) < 50:
        try:
            return tomllib.loads("\n".join(lines)), problems
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        index = int(found[1]) - 1 if found else len("\n".join(lines).rstrip().split("\n")) - 1
        line = lines[index]
        lines[index], cause = _mend(line, cause)
        key = re.match(r"\s*([\w.]+)\s*=", line)
        reads = (key[1].rpartition(".")[2],) if key else ()
        problems.append(Problem(f"line {index + 1}", f"{cause}: {line.strip()[:80]}", reads))
        if lines[index] == line:
            if not key or line.count("[") != line.count("]"):
                break
            lines[index] = ""
    return None, problems


def _mend(line: str, cause: str) -> tuple[str, str]:
    if cause.startswith("Cannot overwrite"):
        return line, "this key is given twice"
    code = line.partition("#")[0][:1000]
    for pattern, meant, slip in _SLIPS:
        if re.search(pattern, code):
            return re.sub(pattern, meant, code), slip
    return line, cause[0].lower() + cause[1:]
