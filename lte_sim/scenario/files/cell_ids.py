"""What a cell list's identifiers say about its rows, each of which should be one sector."""

from collections import Counter
from collections.abc import Iterator

from lte_sim.support.arrays import Integers


def id_doubts(ids: list[list[str]], names: list[str], site: Integers) -> Iterator[str]:
    """`ids` are the columns that identify cells. Each row has a site's name, and a mast."""
    for column in [own for own in ids if any(map(str.isdecimal, own))] or ids:  # Names may repeat.
        counts = Counter(zip(site, column, strict=True))
        if twice := [cell for (_, cell), count in counts.items() if cell and count > 1]:
            yield (
                f"one mast has several rows of cell {twice[0]}. Each row is run as a cell, so if "
                "they are the antennas of one, it interferes with itself. Keep one of the rows"
            )
    for stations in [names] if any(names) else [list(map(enodeb, column)) for column in ids]:
        places = {(name, mast) for name, mast in zip(stations, site, strict=True) if name}
        if len(places) > (count := len(set(stations) - {""})):
            yield (
                f"its rows seem to be cells, and not masts: they make {len(places)} masts, where "
                f"their identifiers give {count}. Lists such as OpenCelliD's say where phones "
                "heard each cell. Give all the cells of an eNodeB the place of its mast"
            )


def enodeb(cell: str) -> str:
    """An LTE cell's identifier is 256 times its eNodeB's, plus its own number."""
    return str(int(cell) // 256) if cell.isdecimal() and 5 < len(cell) < 10 else ""
