"""Radio link control (RLC): the handset passes packets on in order, and waits at a gap."""

from collections import deque
from collections.abc import Callable

from lte_sim.traffic.packet import Packet

RLC_MODES = ("none", "unacknowledged", "acknowledged")


class Reordering:
    """One handset's. `close(packet, outcome, symbol)` must ignore a packet that is closed."""

    def __init__(self, close: Callable[[Packet, str, int], None]) -> None:
        self._close, self._released_at = close, 0
        self._awaited: deque[Packet] = deque()
        self._decoded_at: dict[Packet, int] = {}

    def expect(self, packet: Packet) -> None:
        self._awaited.append(packet)

    def receive(self, packet: Packet, now: int) -> bool:
        """All of a packet has been decoded. Returns whether it waits behind a gap."""
        if not packet.closed and now <= packet.deadline:
            self._decoded_at[packet] = now
        self.release(now)
        return packet in self._decoded_at

    def release(self, now: int) -> None:
        """Pass on what can be. A packet past its deadline is discarded, and holds nobody up."""
        while self._awaited:
            first = self._awaited[0]
            if first in self._decoded_at:
                self._pass_on(self._decoded_at.pop(first), "delivered")
            elif first.deadline <= now:
                self._pass_on(int(first.deadline), "expired")
            else:
                return

    def skip_to(self, packet: Packet, now: int) -> None:
        """Give up the gaps before a packet, if it still waits."""
        while packet in self._decoded_at:
            self._pass_on(now, "undecoded")
            self.release(now)

    def leave(self, now: int) -> None:
        self._decoded_at.clear()
        while self._awaited:
            self._pass_on(now, "left")

    def _pass_on(self, earliest: int, outcome: str) -> None:
        self._released_at = max(self._released_at, earliest)
        self._close(self._awaited.popleft(), outcome, self._released_at)
