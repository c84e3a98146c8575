"""The cost of reading large files, for docs/files.md. Linux only.

Each file is read by `lte-sim check` in a new process, whose start-up is included.
"""

import random
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmark import command
from tables import print_table

SCENARIO = '[[users]]\n{}\n[[policies]]\nname = "p"\n'
SNR, PACKETS = 'snr_file = "data"', 'traffic = "trace"\npacket_file = "data"'
digit = random.Random(0).randrange


class Shape(NamedTuple):
    keys: str
    top: str
    row: Callable[[int], str]
    bottom: str = ""


def clock(ms: int) -> str:
    return f"{ms // 3_600_000}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"


SHAPES = {
    "Phone log of 20 columns": Shape(
        SNR,
        "Timestamp,SNR" + ",other" * 18 + "\n",
        lambda i: f"20@.03.05_{clock(1000 * i)[:-4].replace(':', '.')},{i % 30}{',-95.5' * 18}\n",
    ),
    "Wireshark export": Shape(
        PACKETS,
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n',
        lambda i: f'"@{i}","@.{i:06}","192.0.2.1","192.0.2.9","TCP","1200","[PSH, ACK]"\n',
    ),
    "Rows of 4 bytes between spaces, to be merged": Shape(
        SNR, "time_ms snr_linear\n", lambda i: f"{digit(10)} {i % 9 + 1}\n"
    ),
    "Distinct clock times": Shape(SNR, "time,snr_db\n", lambda i: f"{clock(i)}@,{i % 10}\n"),
    "SUMO floating-car data": Shape(
        'track_file = "data"',
        "<fcd-export>\n",
        lambda i: f'<timestep time="{i}"><vehicle id="@" x="{i}" y="0"/></timestep>\n',
        "</fcd-export>\n",
    ),
    "GPX": Shape(
        'track_file = "data"',
        "<gpx><trk><trkseg>\n",
        lambda i: (
            f'<trkpt lat="45.{i:06}" lon="7"><time>20@-03-05T{clock(1000 * i)}Z</time></trkpt>\n'
        ),
        "</trkseg></trk></gpx>\n",
    ),
    "Blank lines": Shape(SNR, "time_s,snr_db\n0,1\n", lambda i: "   \n" * 100),
}


def pieces(shape: Shape, size: int) -> Iterator[str]:
    """One run of rows a hundred times over, with its number in place of each @."""
    rows, room = [], (size - len(shape.top + shape.bottom)) // 100
    for row in map(shape.row, range(size)):
        if (room := room - len(row) - row.count("@")) < 0:
            break
        rows.append(row)
    run = "".join(rows)
    yield shape.top
    yield from (run.replace("@", f"{number:02}") for number in range(100))
    yield shape.bottom


def measure(shape: Shape, megabytes: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "data").open("w") as file:
            file.writelines(pieces(shape, int(megabytes * 1e6)))
        Path(folder, "cell.toml").write_text(SCENARIO.format(shape.keys))
        seconds, peak_mb = command("check", f"{folder}/cell.toml")
    return f"{seconds:.1f} s, {peak_mb:.0f} MB"


def costs(megabytes: float = 50) -> None:
    rows = [[name, measure(shape, megabytes)] for name, shape in SHAPES.items()]
    print_table(["File", f"{megabytes:g} MB"], rows)
