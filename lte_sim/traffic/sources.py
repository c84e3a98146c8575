"""Traffic models. Each yields (arrival time in seconds, bits), in order of time."""

import itertools
from collections.abc import Iterator

import numpy as np

from lte_sim.arrays import Floats

Arrivals = Iterator[tuple[float, float]]

# NGMN's two-state voice model (3GPP R1-070674).
_VOICE_FRAME_S, _VOICE_BITS, _SILENCE_BITS, _FRAMES_PER_SILENCE_PACKET = 0.02, 320.0, 120.0, 8
_SWITCH_PROBABILITY = 0.01


def constant(rate_bps: float, packet_bits: float, random: np.random.Generator) -> Arrivals:
    """Equal packets at equal intervals. The phase is random, so users are not in step."""
    phase = random.random()
    return (((phase + n) * packet_bits / rate_bps, packet_bits) for n in itertools.count())


def poisson(per_s: float, bits: float, random: np.random.Generator) -> Arrivals:
    """Equal files at exponential intervals: 3GPP's FTP model 3."""
    time_s = 0.0
    while True:
        time_s += random.exponential(1 / per_s)
        yield time_s, bits


def voip(random: np.random.Generator) -> Arrivals:
    """Talk spurts and silences, each 2 s long on average, from a random state and phase."""
    phase, talking = random.random(), random.random() < 0.5
    silence_frame = random.integers(_FRAMES_PER_SILENCE_PACKET)
    for frame in itertools.count():
        if talking or frame % _FRAMES_PER_SILENCE_PACKET == silence_frame:
            yield (phase + frame) * _VOICE_FRAME_S, _VOICE_BITS if talking else _SILENCE_BITS
        talking ^= random.random() < _SWITCH_PROBABILITY


def replay(times_s: Floats, sizes_bytes: Floats) -> Arrivals:
    return ((float(t), 8.0 * float(size)) for t, size in zip(times_s, sizes_bytes, strict=True))
