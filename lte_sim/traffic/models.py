"""The traffic models, by their names in a scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.plugins import BuiltIn
from lte_sim.traffic import sources
from lte_sim.traffic.sources import Arrivals


class Sender(NamedTuple):
    """What one user's arrivals are made from."""

    keys: Any  # Its [[users]] table. Each key is an attribute.
    random: np.random.Generator
    join_s: float
    packets: tuple[Floats, Floats] | None  # The times and sizes of its `packet_file`.

    def from_joining(self, arrivals: Arrivals) -> Arrivals:
        """Move arrivals that start at time 0 to when the user joins."""
        return ((self.join_s + time_s, bits) for time_s, bits in arrivals)


def _constant(user: Sender) -> Arrivals:
    rate_bps, packet_bits = 1000 * user.keys.rate_kbps, 8.0 * user.keys.packet_bytes
    return user.from_joining(sources.constant(rate_bps, packet_bits, user.random))


def _ftp(user: Sender) -> Arrivals:
    per_s, file_bits = user.keys.files_per_s, 8.0 * user.keys.file_bytes
    return user.from_joining(sources.poisson(per_s, file_bits, user.random))


def _trace(user: Sender) -> Arrivals:
    assert user.packets
    return sources.replay(*user.packets)


TRAFFIC_MODELS: dict[str, BuiltIn[Callable[[Sender], Arrivals]]] = {
    "full-buffer": BuiltIn(lambda user: iter(()), "full buffers"),
    "constant": BuiltIn(_constant, "constant-rate streams"),
    "ftp": BuiltIn(_ftp, "file downloads"),
    "voip": BuiltIn(lambda user: user.from_joining(sources.voip(user.random)), "voice calls"),
    "trace": BuiltIn(_trace, "recorded packets"),
    "none": BuiltIn(lambda user: iter(()), "queues with no source of their own"),
}
