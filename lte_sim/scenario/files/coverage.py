"""How well a scenario's files cover its run."""

from collections.abc import Iterator, Mapping

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.inputs import QUANTITIES, user_series
from lte_sim.scenario.files.time_series import unread_headings
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.validators import show


def file_warnings(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    for i, group in enumerate(settings.users):
        for key, text in _group(settings, group, inputs):
            yield Problem(f"users.{i}.{key}", text)


def _group(
    settings: Settings, group: Users, inputs: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    end_s = min(settings.duration_s, group.leave_s or settings.duration_s)
    for key, quantity in QUANTITIES.items():
        file = getattr(group, key)
        if file and group.count > 1 and (unread := unread_headings(inputs[file], quantity)):
            yield (
                key,
                f"no column is headed user, so each of the {group.count} users gets every row. "
                f"If one of {show(unread)} tells them apart, rename it",
            )
    for place in range(group.count if group.snr_file else 0):
        times_s = user_series(inputs, group, "snr_file", place).times_s
        if times_s[0] > group.join_s or times_s[-1] < end_s:
            yield (
                "snr_file",
                f"samples cover {times_s[0]:g} to {times_s[-1]:g} s only; outside that the SNR "
                "holds its nearest value. Times count from the start of the run",
            )
    for place in range(group.count if group.packet_file else 0):
        times_s = user_series(inputs, group, "packet_file", place).times_s
        if not ((times_s >= group.join_s) & (times_s < end_s)).any():
            yield "packet_file", "a user has no packet during the run; times count from its start"
