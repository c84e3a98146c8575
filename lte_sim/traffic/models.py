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


# XR video (TR 38.838): a frame's jitter, and its size over the mean. Both are cut Gaussians.
_JITTER_S, _MOST_JITTER_S = 2e-3, 4e-3
_SIZE_DEVIATION, _MOST_SIZE_DEVIATION = 0.105, 0.5


class PacketTrace(NamedTuple):
    """What a `packet_file` gives one flow."""

    times_s: Floats
    sizes_bytes: Floats
    is_shifted: bool  # Whether it is to be put out of step with an earlier flow of these packets.


class Sender(NamedTuple):
    """What one flow's arrivals are made from."""

    keys: Any  # Its table in the scenario. Each key is an attribute.
    random: np.random.Generator
    join_s: float
    packets: PacketTrace | None


def constant(flow: Sender) -> Arrivals:
    """Equal packets at equal intervals. The phase is random, so users are not in step."""
    rate_bps, bits = 1000 * flow.keys.rate_kbps, 8.0 * flow.keys.packet_bytes
    phase = flow.random.random()
    return ((flow.join_s + (phase + n) * bits / rate_bps, bits) for n in itertools.count())


def ftp(flow: Sender) -> Arrivals:
    """Equal files at exponential intervals: 3GPP's FTP model 3."""
    time_s = 0.0
    while True:
        time_s += flow.random.exponential(1 / flow.keys.files_per_s)
        yield flow.join_s + time_s, 8.0 * flow.keys.file_bytes


def voip(flow: Sender) -> Arrivals:
    """Talk spurts and silences, each 2 s long on average, from a random state and phase."""
    phase, talking = flow.random.random(), flow.random.random() < 0.5
    silence_frame = flow.random.integers(_FRAMES_PER_SILENCE_PACKET)
    for frame in itertools.count():
        if talking or frame % _FRAMES_PER_SILENCE_PACKET == silence_frame:
            bits = _VOICE_BITS if talking else _SILENCE_BITS
            yield flow.join_s + (phase + frame) * _VOICE_FRAME_S, bits
        talking ^= flow.random.random() < _SWITCH_PROBABILITY


def xr(flow: Sender) -> Arrivals:
    """Video frames of about equal size, at about equal intervals. Each frame is one packet."""
    period_s = 1 / flow.keys.frame_rate_hz
    mean_bytes, phase = 125 * flow.keys.rate_kbps * period_s, flow.random.random()
    last_s = flow.join_s
    for frame in itertools.count():
        jitter_s = _cut_gaussian(flow.random, _JITTER_S, _MOST_JITTER_S)
        size = 1 + _cut_gaussian(flow.random, _SIZE_DEVIATION, _MOST_SIZE_DEVIATION)
        # Above 125 frames a second, jitter could put a frame ahead of the one before it.
        last_s = max(flow.join_s + (phase + frame) * period_s + jitter_s, last_s)
        yield last_s, 8.0 * max(round(size * mean_bytes), 1)


def _cut_gaussian(random: np.random.Generator, deviation: float, most: float) -> float:
    while abs(value := random.normal(0, deviation)) > most:
        pass
    return value


def trace(flow: Sender) -> Arrivals:
    """A shifted flow starts at a random place in the recording, and wraps round at its end."""
    assert flow.packets
    times_s, sizes, is_shifted = flow.packets
    if is_shifted and (instants := np.unique(times_s).size) > 1:
        period_s = np.ptp(times_s) * instants / (instants - 1)  # With one mean gap at the end.
        times_s = times_s[0] + (times_s - times_s[0] + flow.random.random() * period_s) % period_s
        order = times_s.argsort(kind="stable")
        times_s, sizes = times_s[order], sizes[order]
    return ((float(time_s), 8.0 * float(size)) for time_s, size in zip(times_s, sizes, strict=True))


class Demand(NamedTuple):
    """One flow's packets, on average."""

    per_s: float = 0.0
    bits: float = 0.0  # In each.


def _constant_demand(keys: Any) -> Demand:
    bits = 8.0 * keys.packet_bytes
    return Demand(1000 * (keys.rate_kbps or 0) / bits, bits)


def _xr_demand(keys: Any) -> Demand:
    return Demand(keys.frame_rate_hz, 1000 * (keys.rate_kbps or 0) / keys.frame_rate_hz)


def _voip_demand(keys: Any) -> Demand:
    """Half of the time is talk, and half silence."""
    silence_packets = 1 / _FRAMES_PER_SILENCE_PACKET
    bits = (_VOICE_BITS + silence_packets * _SILENCE_BITS) / (1 + silence_packets)
    return Demand((1 + silence_packets) / (2 * _VOICE_FRAME_S), bits)


class TrafficModel(NamedTuple):
    make: Callable[[Sender], Arrivals]
    description: str  # In a report.
    # From the flow's keys. A file's packets are not counted, since its size bounds them.
    demand: Callable[[Any], Demand] = lambda keys: Demand()
    reads: tuple[str, ...] = ()  # The flow's keys that only some models use.
    needs: str = ""  # The one of those that has no default.
    deadline_ms: float | None = None  # Unless the flow has one of its own, or a 5QI.
    has_delay_budget: bool = True  # Whether a 5QI's budget is a deadline for its packets.


TRAFFIC_MODELS = {
    "full-buffer": TrafficModel(lambda flow: iter(()), "full buffers", has_delay_budget=False),
    "constant": TrafficModel(
        constant,
        "constant-rate streams",
        _constant_demand,
        reads=("rate_kbps", "packet_bytes"),
        needs="rate_kbps",
    ),
    "ftp": TrafficModel(
        ftp,
        "file downloads",
        lambda keys: Demand(keys.files_per_s, 8.0 * keys.file_bytes),
        reads=("files_per_s", "file_bytes"),
        has_delay_budget=False,  # The budget is for each IP packet, and not for a whole file.
    ),
    "voip": TrafficModel(voip, "voice calls", _voip_demand, deadline_ms=50.0),
    "xr": TrafficModel(
        xr,
        "XR video",
        _xr_demand,
        reads=("rate_kbps", "frame_rate_hz"),
        needs="rate_kbps",
        deadline_ms=10.0,
    ),
    "trace": TrafficModel(
        trace, "recorded packets", reads=("packet_file", "in_step"), needs="packet_file"
    ),
    "none": TrafficModel(lambda flow: iter(()), "queues with no source of their own"),
}
