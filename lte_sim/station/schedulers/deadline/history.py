"""What the rule remembers of each user's blocks. All cells share it, so it survives a handover."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from lte_sim.station.adaptation.transport_blocks import BlockAdaptation

_KEPT = 0.9  # Of the sums of band, at each block. So they cover about the last ten.
_MOST_SAVED = 4.0  # One more RBG divides a risk by about 20, so no block could use more.
_MARGIN_STEP_DB = 1.0  # Twice OLLA's usual step, since failures are rare here.
# A block with one chance pays for each step with a packet. So its steps start larger, and shrink as
# 1 / n with the failures, and three find a margin of 7 dB. With 1 dB from the start, cars on stale
# CQI missed 2.7 % in place of 1.0 % in a run of 1.8 s.
_FIRST_STEP_DB = 4.0
_MOST_MARGIN_DB = 20.0  # Rayleigh fading is so deep for 1 % of the time.


@dataclass(slots=True)
class UserHistory:
    """Band is in slots of the whole band.

    A block comes in whole RBGs, so it is mostly safer than its flow's aim. What it leaves of the
    aim is `saved`, in units of that aim, and a later block of the same flow may spend it. Only
    blocks with one chance save and spend.
    """

    band_used: float = 0.1
    # What those bits would have taken at the rate that allocators expect.
    band_expected: float = 0.1
    saved: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))  # By flow.
    # By whether a repeat of the block would be on time. See `Histories`.
    margins_db: list[float] = field(default_factory=lambda: [0.0, 0.0])
    lost_blocks: int = 0  # Those with one chance that have failed.

    @property
    def band_factor(self) -> float:
        """Its bits take so many times the band that allocators expect, since they must be safer."""
        return self.band_used / self.band_expected

    def margin_db(self, can_repeat: bool) -> float:
        """A block with one chance never has the smaller margin."""
        return self.margins_db[True] if can_repeat else max(self.margins_db)

    def move_margin(self, can_repeat: bool, surprise: float) -> None:
        step_db = _MARGIN_STEP_DB
        if not can_repeat:
            step_db = max(step_db, _FIRST_STEP_DB / (1 + self.lost_blocks))
            self.lost_blocks += surprise > 0
        margin_db = self.margin_db(can_repeat) + step_db * surprise
        self.margins_db[can_repeat] = min(max(margin_db, 0.0), _MOST_MARGIN_DB)

    def add_band(self, used: float, expected: float) -> None:
        self.band_used = _KEPT * self.band_used + used
        self.band_expected = _KEPT * self.band_expected + expected

    def save(self, flow: int, aims: float) -> None:
        self.saved[flow] = min(max(self.saved[flow] + aims, 0.0), _MOST_SAVED)


class _Awaited(NamedTuple):
    user: int
    codeword: int
    can_repeat: bool
    allowed_risk: float


class Histories:
    """A CQI or a stale report does not state its error, so each user then needs a margin.

    That is an outer loop whose target is each block's own allowed risk. A failure adds a step to
    the margin, and each block takes off that step times its allowed risk. Blocks that could
    be repeated in time are allowed far more failures, and so have a loop of their own.
    """

    def __init__(self, link: BlockAdaptation) -> None:
        knowledge = link.knowledge
        self.users = [UserHistory() for _ in range(knowledge.users.count)]
        self._allowed: dict[int, list[_Awaited]] = {}  # By the symbol of sending.
        cells = range(0 if knowledge.options.states_error else knowledge.users.cells.total)
        self._inboxes = [link.ack_handler.open_inbox(cell) for cell in cells]

    def await_ack(
        self, symbol: int, user: int, codeword: int, can_repeat: bool, allowed_risk: float
    ) -> None:
        awaited = _Awaited(user, codeword, can_repeat, allowed_risk)
        self._allowed.setdefault(symbol, []).append(awaited)

    def read_acks(self) -> None:
        for inbox in self._inboxes:
            while inbox:
                acks = inbox.pop()
                for user, codeword, can_repeat, allowed_risk in self._allowed.pop(acks.sent_at, ()):
                    has_failed = float(acks.records["is_nack"][codeword, user])
                    self.users[user].move_margin(can_repeat, has_failed - allowed_risk)
