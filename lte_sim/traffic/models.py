"""The traffic models. Each yields (arrival time in seconds, bits), in order of time."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.plugins import BuiltIn

Arrivals = Iterator[tuple[float, float]]

# NGMN's two-state voice model (3GPP R1-070674).
_VOICE_FRAME_S, _VOICE_BITS, _SILENCE_BITS, _FRAMES_PER_SILENCE_PACKET = 0.02, 320.0, 120.0, 8
_SWITCH_PROBABILITY = 0.01


class Sender(NamedTuple):
    """What one user's arrivals are made from."""

    keys: Any  # Its [[users]] table. Each key is an attribute.
    random: np.random.Generator
    join_s: float
    packets: tuple[Floats, Floats] | None  # The times and sizes of its `packet_file`.


def constant(user: Sender) -> Arrivals:
    """Equal packets at equal intervals. The phase is random, so users are not in step."""
    rate_bps, bits = 1000 * user.keys.rate_kbps, 8.0 * user.keys.packet_bytes
    phase = user.random.random()
    return ((user.join_s + (phase + n) * bits / rate_bps, bits) for n in itertools.count())


def ftp(user: Sender) -> Arrivals:
    """Equal files at exponential intervals: 3GPP's FTP model 3."""
    time_s = 0.0
    while True:
        time_s += user.random.exponential(1 / user.keys.files_per_s)
        yield user.join_s + time_s, 8.0 * user.keys.file_bytes


def voip(user: Sender) -> Arrivals:
    """Talk spurts and silences, each 2 s long on average, from a random state and phase."""
    phase, talking = user.random.random(), user.random.random() < 0.5
    silence_frame = user.random.integers(_FRAMES_PER_SILENCE_PACKET)
    for frame in itertools.count():
        if talking or frame % _FRAMES_PER_SILENCE_PACKET == silence_frame:
            bits = _VOICE_BITS if talking else _SILENCE_BITS
            yield user.join_s + (phase + frame) * _VOICE_FRAME_S, bits
        talking ^= user.random.random() < _SWITCH_PROBABILITY


def trace(user: Sender) -> Arrivals:
    assert user.packets
    return ((float(time_s), 8.0 * float(size)) for time_s, size in zip(*user.packets, strict=True))


TRAFFIC_MODELS: dict[str, BuiltIn[Callable[[Sender], Arrivals]]] = {
    "full-buffer": BuiltIn(lambda user: iter(()), "full buffers"),
    "constant": BuiltIn(constant, "constant-rate streams"),
    "ftp": BuiltIn(ftp, "file downloads"),
    "voip": BuiltIn(voip, "voice calls"),
    "trace": BuiltIn(trace, "recorded packets"),
    "none": BuiltIn(lambda user: iter(()), "queues with no source of their own"),
}
