"""The traffic models. Each yields (arrival time in seconds, bits), in order of time."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats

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


class Demand(NamedTuple):
    """One user's packets, on average."""

    per_s: float = 0.0
    bits: float = 0.0  # In each.


def _constant_demand(keys: Any) -> Demand:
    bits = 8.0 * keys.packet_bytes
    return Demand(1000 * (keys.rate_kbps or 0) / bits, bits)


def _voip_demand(keys: Any) -> Demand:
    """Half of the time is talk, and half silence."""
    silence_packets = 1 / _FRAMES_PER_SILENCE_PACKET
    bits = (_VOICE_BITS + silence_packets * _SILENCE_BITS) / (1 + silence_packets)
    return Demand((1 + silence_packets) / (2 * _VOICE_FRAME_S), bits)


class TrafficModel(NamedTuple):
    make: Callable[[Sender], Arrivals]
    description: str  # In a report.
    # From its [[users]] table. A file's packets are not counted, since its size bounds them.
    demand: Callable[[Any], Demand] = lambda keys: Demand()


TRAFFIC_MODELS = {
    "full-buffer": TrafficModel(lambda user: iter(()), "full buffers"),
    "constant": TrafficModel(constant, "constant-rate streams", _constant_demand),
    "ftp": TrafficModel(
        ftp, "file downloads", lambda keys: Demand(keys.files_per_s, 8.0 * keys.file_bytes)
    ),
    "voip": TrafficModel(voip, "voice calls", _voip_demand),
    "trace": TrafficModel(trace, "recorded packets"),
    "none": TrafficModel(lambda user: iter(()), "queues with no source of their own"),
}
