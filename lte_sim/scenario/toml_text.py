"""From a scenario's TOML text to its tables, with the cause of each slip."""

import re
import tomllib
from typing import Any

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.text import Decoded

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


LIMIT_MB = 1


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
    lines = text.split("\n")
    problems = list[Problem]()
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
