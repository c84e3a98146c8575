"""The schedulers, by the names that a policy's `allocator` gives them.

An entry says all that the rest of the package needs to know, so no other code tests for a name.
"""

from typing import NamedTuple

from lte_sim.station.schedulers import allocators
from lte_sim.station.schedulers.deadline.scheduler import make_deadline_schedulers
from lte_sim.station.schedulers.edf import EdfScheduler
from lte_sim.station.schedulers.interface import MakeSchedulers, in_each_cell
from lte_sim.station.schedulers.own.scheduler import OwnScheduler
from lte_sim.station.schedulers.weighted import weighted_by
from lte_sim.support.plugins import is_own


class SchedulerModel(NamedTuple):
    make: MakeSchedulers
    description: str  # Completes "Each policy ..." in a report.
    needs_blocks: bool = False  # Whether it runs only on transport blocks.
    uses_weights: bool = True  # Whether the policy's weight rule changes its decisions.
    uses_rate_control: bool = True  # Whether the policy's rate control picks any of its MCSs.
    uses_channel: bool = True  # Whether the forecast changes whom it serves.
    loads_power: bool = False  # Whether it gives each resource a power of its own.
    needs_estimate: bool = False  # Whether it fails on a forecast that is all error.
    serves_deadlines: bool = (
        False  # Whether it serves flows with a deadline first, by its own rule.
    )
    picks_timed_rates: bool = False  # Whether that rule, and not the rate control, picks their MCS.
    reads: tuple[str, ...] = ()  # The policy's keys that only some schedulers use.


SCHEDULERS = {
    "dual": SchedulerModel(
        weighted_by(allocators.dual),
        "chooses users and powers together, for the most weighted expected bits",
        loads_power=True,
        reads=("method",),
    ),
    "waterfilling": SchedulerModel(
        weighted_by(allocators.waterfilling),
        "chooses users and powers by water-filling, as if its estimate were exact",
        loads_power=True,
        needs_estimate=True,
    ),
    "equal-power": SchedulerModel(
        weighted_by(allocators.equal_power),
        "gives each resource, at equal power, to the user with the most weighted bits",
    ),
    "round-robin": SchedulerModel(
        weighted_by(allocators.round_robin),
        "shares the band equally, whatever the channel",
        uses_weights=False,
        uses_channel=False,
    ),
    "time-round-robin": SchedulerModel(
        weighted_by(allocators.time_round_robin),
        "gives the whole band to each user in turn",
        uses_weights=False,
        uses_channel=False,
    ),
    "edf": SchedulerModel(
        in_each_cell(EdfScheduler),
        "serves the earliest deadline first (EDF)",
        serves_deadlines=True,
    ),
    "deadline": SchedulerModel(
        make_deadline_schedulers,
        "sends packets in order of deadline, each on just the band that its reliability needs",
        needs_blocks=True,
        serves_deadlines=True,
        picks_timed_rates=True,
    ),
}
_OWN = SchedulerModel(in_each_cell(OwnScheduler), "")


def scheduler_of(allocator: object) -> SchedulerModel:
    return _OWN if is_own(allocator) else SCHEDULERS[str(allocator)]
