"""Builds and runs ns3/peer.cc, the ns-3 program that benchmark.py measures against.

On Debian it needs: apt-get install g++ libns3-dev libgsl-dev libsqlite3-dev
"""

import shutil
import subprocess
from ctypes.util import find_library
from functools import cache
from pathlib import Path

import numpy as np

from lte_sim.phy.standards.profiles import named_profile

SOURCE, BUILD = Path(__file__).parent / "ns3/peer.cc", Path(__file__).parents[1] / "build/ns3"
MODULES = "lte", "core", "network", "mobility", "spectrum", "antenna"
DOPPLER_HZ, RAYS = 236, 32  # 120 km/h on ns-3's carrier of 2.12 GHz.


def lacks() -> str:
    is_there = shutil.which("g++") and find_library("ns3-lte")
    return "" if is_there else "ns-3 and g++; see analysis/ns3_peer.py"


@cache
def built() -> list[Path]:
    """The program, and its fading trace: dB on 100 resource blocks, for each ms of 10 s."""
    BUILD.mkdir(parents=True, exist_ok=True)
    program, trace, taps = BUILD / "peer", BUILD / "eva.fad", named_profile("EVA")
    libraries = [f"-lns3-{module}" for module in MODULES]
    subprocess.run(["g++", "-O2", "-std=c++17", SOURCE, "-o", program, *libraries], check=True)
    angle, phase = np.random.default_rng(1).uniform(0, 2 * np.pi, (2, len(taps.powers), RAYS, 1))
    rays = np.exp(1j * (2 * np.pi * DOPPLER_HZ * np.cos(angle) * np.arange(10_000) / 1000 + phase))
    gains = rays.sum(axis=1) * np.sqrt(np.array(taps.powers) / RAYS)[:, None]
    response = np.exp(-2j * np.pi * np.outer(np.arange(100) * 180e3, taps.delays_s)) @ gains
    np.savetxt(trace, 20 * np.log10(np.abs(response)), fmt="%.3f")
    return [program, trace]


def cost(resource_blocks: int, users_per_cell: int, sites: int = 0) -> float:
    """CPU seconds per simulated second, without start-up."""
    size = resource_blocks * users_per_cell
    times_s = (0.15, 0.1) if sites else (1, 1 if size > 1000 else 3 if size > 100 else 10)
    arguments = map(str, (resource_blocks, sites, users_per_cell, *times_s))
    return float(subprocess.check_output([*built(), *arguments]))
