"""Pieces of the messages that users read."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

_MOST_PLACES = 3

_OPPOSITES = (  # By the starts of words.
    "min|low|least/max|high|most|peak up|ul/down|dl tx|transmit/rx|receive lat/lon|lng "
    "start|begin|join|first/end|stop|leave|last source|src/dest|dst indoor/outdoor open/closed"
)


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant. A missing or wrong unit counts as a near miss."""
    spellings = {name.lower(): name for name in known}
    word = word.lower().replace("-", "_")
    stems = [
        name for name in spellings if name.rpartition("_")[0] in (word, word.rpartition("_")[0])
    ]
    close = difflib.get_close_matches(word, spellings, n=1, cutoff=0.8)
    close = close or [name for name in stems if "_" in name]
    close = close or difflib.get_close_matches(word, spellings, n=1)
    return spellings[close[0]] if close and not _are_opposites(word, close[0]) else None


def _are_opposites(word: str, other: str) -> bool:
    for pair in (pair.split("/") for pair in _OPPOSITES.split()):
        sides = [[bool(re.search(f"(?<![a-z])({s})", w)) for s in pair] for w in (word, other)]
        if sorted(sides) == [[False, True], [True, False]]:
            return True
    return bool(re.fullmatch(f"(un|im|no[nt]?)_?{re.escape(other)}", word))


def show(value: Any) -> str:
    """A value much as it was typed, cut short if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def said_once(found: Sequence[tuple[str, str]]) -> list[str]:
    """One warning from the places and texts of one kind. It has the first place's figures."""
    if not found:
        return []
    (place, text), *others = found
    if others:
        named = "; ".join(other for other, _ in others[:_MOST_PLACES])
        more = f"; and {len(others) - _MOST_PLACES} more" if len(others) > _MOST_PLACES else ""
        text += f". Likewise {named}{more}"
    return [f"{place}: {text}"]
