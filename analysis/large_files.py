"""Measure the cost of reading large files. Prints the table of docs/files.md. Linux only.

    python analysis/large_files.py [--megabytes 50 ...] [--only WORD]

Each file is read by `lte-sim check` in a new process, whose start-up is included.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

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
        lambda i: f"2024.03.05_{clock(100 * i)[:-4].replace(':', '.')},{i % 30}.0{',-95.5' * 18}\n",
    ),
    "Wireshark export": Shape(
        PACKETS,
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n',
        lambda i: f'"{i}","{i / 1e4:.6f}","192.0.2.1","192.0.2.9","TCP","1200","[PSH, ACK]"\n',
    ),
    "Shortest rows, shuffled": Shape(
        PACKETS, "time_s,size_bytes\n", lambda i: f"{digit(10)},{i % 9 + 1}\n"
    ),
    "Shortest rows, shuffled, to be merged": Shape(
        SNR, "time_ms snr_linear\n", lambda i: f"{digit(10)} {i % 9 + 1}\n"
    ),
    "Shortest rows of ten users": Shape(
        PACKETS, "time_ms,size_bytes,user\n", lambda i: f"{digit(10)},1,{digit(10)}\n"
    ),
    "Distinct times, shuffled": Shape(
        SNR, "time_ms,snr_db\n", lambda i: f"{i * 7_654_321 % 9_999_991},{i % 10}\n"
    ),
    "Quoted decimal commas": Shape(
        SNR, "time_s,snr_db\n", lambda i: f'"{i // 10},{i % 10}",{"-" if i % 9 else 1}\n'
    ),
    "Distinct clock times": Shape(SNR, "time,snr_db\n", lambda i: f"{clock(i)},{i % 10}\n"),
    "SUMO floating-car data": Shape(
        'track_file = "data"',
        "<fcd-export>\n",
        lambda i: f'<timestep time="{i}"><vehicle id="a" x="{i}" y="0"/></timestep>\n',
        "</fcd-export>\n",
    ),
    "Blank lines": Shape(SNR, "time_s,snr_db\n0,1\n", lambda i: "\n" * 100),
}


def lines(shape: Shape, size: int) -> Iterator[str]:
    yield shape.top
    size -= len(shape.top) + len(shape.bottom)
    for row in map(shape.row, range(size)):
        if (size := size - len(row)) < 0:
            break
        yield row
    yield shape.bottom


def measure(shape: Shape, megabytes: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "data").open("w") as file:
            file.writelines(lines(shape, int(megabytes * 1e6)))
        Path(folder, "cell.toml").write_text(SCENARIO.format(shape.keys))
        command = [sys.executable, "-m", "lte_sim", "check", f"{folder}/cell.toml"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        message = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(message.decode())
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[0.01, 25, 50])
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    print_table(
        ["File", *(f"{size:g} MB" for size in options.megabytes)],
        [
            [name, *(measure(shape, size) for size in options.megabytes)]
            for name, shape in SHAPES.items()
            if options.only in name
        ],
    )
