"""Pieces of the messages that users read."""

import difflib
from collections.abc import Iterable
from typing import Any


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant. A missing or wrong unit counts as a near miss."""
    spellings, word = {name.lower(): name for name in known}, word.lower().replace("-", "_")
    stems = [
        name for name in spellings if name.rpartition("_")[0] in (word, word.rpartition("_")[0])
    ]
    close = difflib.get_close_matches(word, spellings, n=1, cutoff=0.8)
    close = close or [name for name in stems if "_" in name]
    close = close or difflib.get_close_matches(word, spellings, n=1)
    return spellings[close[0]] if close else None


def show(value: Any) -> str:
    """A value much as it was typed, cut short if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
