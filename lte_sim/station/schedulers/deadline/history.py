"""What the rule remembers of each user's blocks. All cells share it, so it survives a handover."""

from dataclasses import dataclass

from lte_sim.station.adaptation.transport_blocks import BlockAdaptation

_KEPT = 0.9  # Of the sums of band, at each block. So they cover about the last ten.
_MOST_SAVED = 4.0  # One more RBG divides a risk by about 20, so no block could use more.
_MARGIN_STEP_DB = 1.0  # Twice OLLA's usual step, since failures are rare here.
_MOST_MARGIN_DB = 20.0  # Rayleigh fading is so deep for 1 % of the time.


@dataclass(slots=True)
class UserHistory:
    """Band is in slots of the whole band.

    A block comes in whole RBGs, so it is mostly safer than its flow's aim. What it leaves of the
    aim is `saved`, in units of that aim, and a later block may spend it.
    """

    band_used: float = 0.1
    # What those bits would have taken at the rate that allocators expect.
    band_expected: float = 0.1
    saved: float = 0.0
    margin_db: float = 0.0

    @property
    def band_factor(self) -> float:
        """Its bits take so many times the band that allocators expect, since they must be safer."""
        return self.band_used / self.band_expected

    @property
    def power(self) -> float:
        """The share of its forecast SINR that it is counted on for."""
        return 10 ** (-self.margin_db / 10)

    def add_band(self, used: float, expected: float) -> None:
        self.band_used = _KEPT * self.band_used + used
        self.band_expected = _KEPT * self.band_expected + expected

    def save(self, aims: float) -> None:
        self.saved = min(max(self.saved + aims, 0.0), _MOST_SAVED)


class Histories:
    """A CQI or a stale report does not state its error, so each user then needs a margin.

    That is an outer loop whose target is each block's own allowed risk. A failure adds a step to
    the margin, and each block takes off that step times its allowed risk.
    """

    def __init__(self, link: BlockAdaptation) -> None:
        knowledge = link.knowledge
        self.users = [UserHistory() for _ in range(knowledge.users.count)]
        self._allowed: dict[int, list[tuple[int, int, float]]] = {}  # By the symbol of sending.
        cells = range(0 if knowledge.options.states_error else knowledge.users.cells.total)
        self._inboxes = [link.ack_handler.open_inbox(cell) for cell in cells]

    def await_ack(self, symbol: int, user: int, codeword: int, allowed_risk: float) -> None:
        if self._inboxes:
            self._allowed.setdefault(symbol, []).append((user, codeword, allowed_risk))

    def read_acks(self) -> None:
        for inbox in self._inboxes:
            while inbox:
                acks = inbox.pop()
                for user, codeword, allowed_risk in self._allowed.pop(acks.sent_at, ()):
                    own = self.users[user]
                    has_failed = float(acks.records["is_nack"][codeword, user])
                    margin_db = own.margin_db + _MARGIN_STEP_DB * (has_failed - allowed_risk)
                    own.margin_db = min(max(margin_db, 0.0), _MOST_MARGIN_DB)
