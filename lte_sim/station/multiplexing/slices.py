"""Each cell's accounts of its slices' dedicated, minimum and maximum shares (TS 28.541).

They act on which flows a scheduler is shown in each slot, so they hold under every scheduler, and
no slice is tied to any RBGs. A block is charged to slices in proportion to their bits in it, and so
is each retransmission. Amounts are in slots of the whole band. A credit grows by its share in each
downlink slot, and is spent by use.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.station.flows import SliceShares
from lte_sim.support.arrays import Floats, Records, record_type
from lte_sim.support.compiled import kernel

WINDOW_S = 0.2  # No slice passes its maximum over any stretch of this length.
BURST_S = 0.02  # A share or a rate that is not used can be saved up for so long: a frame of video.
# A slice's new data must leave this much of its maximum free. It may take one whole slot, and
# another is kept for retransmissions, so that those never wait behind new data.
SPARE_SLOTS = 2.0
_MOST_DEBT = 2.0  # A slice that has had more than its share is remembered for so many slots.
_ROUNDING = 1e-9

SLICE_ACCOUNT = record_type(
    least_credit=float,
    most_credit=float,
    dedicated_credit=float,
    used=float,  # In the last slots of the window, all but the one that is to come.
    used_now=float,
    demand=float,  # The slots that its waiting flows would fill.
    is_open=bool,  # Whether it may have new data in this slot.
    is_favoured=bool,  # Whether it is below its minimum.
    has_the_slot=bool,  # Whether the slices that are not favoured are closed for its sake.
    may_repeat=bool,  # Whether it may have retransmissions in this slot.
)


class SliceAccounts(NamedTuple):
    dedicated: Floats  # These three have a share for each slice.
    least: Floats
    most: Floats
    window_slots: float  # The downlink slots in a window, and in a burst.
    burst_slots: float
    accounts: Records  # (cells, slices), of `SLICE_ACCOUNT`.
    history: Floats  # (cells, slices, all but one of a window's slots, which take turns)
    shared_credit: Floats  # (cells,): of the band that is dedicated to no slice.

    @classmethod
    def of(cls, shares: SliceShares, cells: int, frame: Frame) -> "SliceAccounts":
        slots, downlink = window_slots(frame)
        accounts = np.zeros((cells, shares.most.size), SLICE_ACCOUNT)
        accounts["may_repeat"] = True
        return cls(
            dedicated=shares.dedicated,
            least=shares.least,
            most=np.minimum(shares.most, 1 - shares.dedicated.sum() + shares.dedicated),
            window_slots=float(downlink),
            burst_slots=downlink * BURST_S / WINDOW_S,
            accounts=accounts,
            history=np.zeros((*accounts.shape, slots - 1)),
            shared_credit=np.zeros(cells),
        )


def window_slots(frame: Frame) -> tuple[int, int]:
    """All the slots in a window, and those of them that have downlink."""
    step = frame.grid.slot_symbols
    slots = frame.grid.symbols(WINDOW_S) // step
    return slots, sum(not frame.is_uplink(step * slot) for slot in range(slots))


@kernel(allocates=False)
def open_slices(slices: SliceAccounts) -> None:
    """Say which slices may have new data, and which are favoured. Their `demand` starts at 0."""
    for cell, accounts in enumerate(slices.accounts):
        for s, own in enumerate(accounts):
            has_band = own.dedicated_credit > 0.0 or slices.shared_credit[cell] >= -_ROUNDING
            is_below_most = own.most_credit >= -_ROUNDING and _has_spare(
                slices, s, own.used, SPARE_SLOTS
            )
            own.is_open = has_band and is_below_most
            own.is_favoured = own.is_open and own.least_credit > _ROUNDING
            own.has_the_slot, own.demand = False, 0.0


@kernel(allocates=False)
def _has_spare(slices: SliceAccounts, s: int, used: float, wanted: float) -> bool:
    most = slices.most[s]
    return most >= 1.0 or used + wanted <= most * slices.window_slots + _ROUNDING


@kernel(allocates=False)
def reserve_slots(slices: SliceAccounts) -> None:
    """If a favoured slice could fill the slot, close all that are not favoured.

    One with less to send shares the slot. The weighted schedulers still serve it first.
    """
    for accounts in slices.accounts:
        neediest = -1
        for s, own in enumerate(accounts):
            can_fill = own.is_favoured and own.demand >= 1.0
            if can_fill and (neediest < 0 or own.least_credit > accounts[neediest].least_credit):
                neediest = s
        if neediest >= 0:
            accounts[neediest].has_the_slot = True
            for own in accounts:
                own.is_open = own.is_favoured


@kernel(allocates=False)
def settle_slot(slices: SliceAccounts, slot: int, is_uplink: bool) -> None:
    """Charge each slice its `used_now`, and give it its shares of one more slot."""
    turn, accrued = slot % slices.history.shape[2], 0.0 if is_uplink else 1.0
    shared = 1.0 - slices.dedicated.sum()
    for cell, accounts in enumerate(slices.accounts):
        idle = accrued
        for own in accounts:
            idle -= own.used_now
        for s, own in enumerate(accounts):
            used, own.used_now = own.used_now, 0.0
            own.used += used - slices.history[cell, s, turn]
            slices.history[cell, s, turn] = used
            own.may_repeat = _has_spare(slices, s, own.used, 1.0)
            overdraft = _MOST_DEBT if slices.dedicated[s] > 0.0 else 0.0
            of_its_own = min(used, own.dedicated_credit + overdraft)
            own.dedicated_credit -= of_its_own
            slices.shared_credit[cell] -= used - of_its_own
            # What was kept for it counts as its own, or a slice that a scheduler never serves would
            # close the cell for good.
            own.least_credit -= used + (idle if own.has_the_slot else 0.0)
            own.least_credit = max(own.least_credit, -_MOST_DEBT)
            own.least_credit = _accrue(slices, own.least_credit, slices.least[s], accrued)
            own.most_credit = _accrue(slices, own.most_credit - used, slices.most[s], accrued)
            own.dedicated_credit = _accrue(
                slices, own.dedicated_credit, slices.dedicated[s], accrued
            )
        slices.shared_credit[cell] = _accrue(slices, slices.shared_credit[cell], shared, accrued)


@kernel(allocates=False)
def _accrue(slices: SliceAccounts, credit: float, share: float, slots: float) -> float:
    return min(credit + share * slots, share * slices.burst_slots)
