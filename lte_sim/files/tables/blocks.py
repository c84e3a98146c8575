"""Cuts a table's text into blocks of whole rows, so that memory does not grow with the file."""

from collections.abc import Iterator

import numpy as np

from lte_sim.arrays import Flags
from lte_sim.errors import InputError
from lte_sim.files.tables.cells import (
    MOST_LINES_IN_A_ROW,
    NEWLINE,
    QUOTE,
    SPACE,
    TAB,
    Block,
    Bytes,
    unclosed,
)
from lte_sim.files.tables.head import Head

BLOCK_CHARACTERS, _LONGEST_LINE = 500_000, 1_000_000


def blocks(text: str, head: Head) -> Iterator[Block]:
    start, line, delimiter = 0, head.lines_above + 1, ord(head.delimiter)
    for _ in range(head.lines_above):
        start = text.find("\n", start) + 1 or len(text)
    while start < len(text):
        stop = start + BLOCK_CHARACTERS
        for _ in range(MOST_LINES_IN_A_ROW):  # Go on until the block ends outside quotes.
            stop = text.find("\n", stop) + 1 or len(text)
            if stop - start > BLOCK_CHARACTERS + _LONGEST_LINE:
                row = line + text.count("\n", start, stop - 1)
                raise InputError(f"row {row} is over {_LONGEST_LINE:,} characters long")
            part = text[start:stop].removesuffix("\n").replace("\u2212", "-") + "\n"
            data = np.frombuffer(part.encode(errors="replace"), np.uint8)
            data = _single_spaced(data) if delimiter == SPACE else data
            quoted = _quoted(data, delimiter) if '"' in part else None
            if quoted is None or not quoted[-1]:
                break
        else:
            assert quoted is not None
            opened = np.flatnonzero(~quoted)[-1:].sum()
            raise unclosed(line + np.count_nonzero(data[: opened + 1] == NEWLINE))
        yield Block(data, quoted, delimiter, line)
        start, line = stop, line + int(np.count_nonzero(data == NEWLINE))


def _single_spaced(data: Bytes) -> Bytes:
    """With one space between cells, and none at either end of a line."""
    data = np.where(data == TAB, np.uint8(SPACE), data)
    before = np.roll(data, 1)
    data = data[(data != SPACE) | ((before != SPACE) & (before != NEWLINE))]
    return data[(data != SPACE) | (np.roll(data, -1) != NEWLINE)]


def _quoted(data: Bytes, delimiter: int) -> Flags:
    """The bytes inside quotes.

    An even run of quotes changes nothing. An odd run closes an open quote, and otherwise opens
    one only at the start of a cell, so that the mark in `a 5" mast` is plain text.
    """
    edges = np.flatnonzero(np.diff(data == QUOTE, prepend=False))
    starts = edges[::2][(edges[1::2] - edges[::2]) & 1 == 1]
    before = data[starts - 1]
    if delimiter != SPACE and (before == SPACE).any():
        solid = np.flatnonzero(data != SPACE)
        before = data[solid[np.searchsorted(solid, starts) - 1]]
    may_open = (before == delimiter) | (before == NEWLINE)
    openers = np.cumsum(may_open, dtype=np.int32)
    inside = (openers - np.maximum.accumulate(openers * ~may_open)) & 1 == 1
    lengths = np.diff(starts, prepend=0, append=data.size)
    return np.repeat(np.concatenate([[False], inside]), lengths)
