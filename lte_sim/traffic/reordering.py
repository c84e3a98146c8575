"""The handset's side of radio link control (TS 36.322, 5.1.2.2 and 5.1.3.2).

It knows the sequence numbers that it has received, and nothing else. Numbers here never wrap round.
"""

import math


class Reordering:
    """Protocol data units (PDUs) are passed on in order, and one timer runs while there is a gap.

    Every number below `next_in_order` has been passed on or given up. The timer, t-Reordering,
    lasts `wait` symbols, and is `timer_due` at a symbol, or at infinity while it is stopped.
    """

    def __init__(self, wait: int) -> None:
        self._wait, self._held = wait, set[int]()
        self.next_in_order = 0  # VR(UR), or VR(R) in acknowledged mode.
        self._after_highest = 0  # VR(UH), or VR(H).
        self._timed_below = 0  # VR(UX), or VR(X): the timer waits for the gaps below it.
        self.timer_due: float = math.inf

    def receive(self, number: int, now: int) -> list[int]:
        """Returns the numbers that are passed on. A PDU whose gap was given up is discarded."""
        if number < self.next_in_order:
            return []
        self._held.add(number)
        self._after_highest = max(self._after_highest, number + 1)
        passed = self._pass_on()
        if self._timed_below <= self.next_in_order:
            self.timer_due = math.inf
        if self.timer_due == math.inf:
            self._start_timer(self.next_in_order, now)
        return passed

    def give_up_gaps(self) -> list[int]:
        """The timer expires in unacknowledged mode. Returns the numbers that are passed on."""
        now, passed = self.timer_due, self.skip_to(self._timed_below)
        self._start_timer(self.next_in_order, now)
        return passed

    def report_gaps(self) -> list[int]:
        """The timer expires in acknowledged mode. Returns the numbers that are reported missing."""
        reported_below = self._timed_below  # VR(MS)
        while reported_below in self._held:
            reported_below += 1
        self._start_timer(reported_below, self.timer_due)
        return [n for n in range(self.next_in_order, reported_below) if n not in self._held]

    def skip_to(self, number: int) -> list[int]:
        """Give up the gaps below a number, and stop the timer. Returns those that are passed on."""
        passed = sorted(held for held in self._held if held < number)
        self._held.difference_update(passed)
        self.next_in_order = max(self.next_in_order, number)
        self._after_highest, self.timer_due = max(self._after_highest, number), math.inf
        return passed + self._pass_on()

    def _pass_on(self) -> list[int]:
        first = self.next_in_order
        while self.next_in_order in self._held:
            self._held.remove(self.next_in_order)
            self.next_in_order += 1
        return list(range(first, self.next_in_order))

    def _start_timer(self, settled_below: int, now: float) -> None:
        """It runs only if something has been received beyond a gap that is not yet settled."""
        has_gap = self._after_highest > settled_below
        self._timed_below = self._after_highest
        self.timer_due = now + self._wait if has_gap else math.inf
