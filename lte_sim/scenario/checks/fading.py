"""Fading that a scenario cannot have, or that may not be what its author meant."""

from collections.abc import Iterator, Mapping

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import channel_paths

_WEAKEST_RAY_TAP = 1e-6  # The ray is put on the scatter's modes, which omit negligible taps.


def fading_problems(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    """Refusals. The files must have been read without fault."""
    antennas = settings.antennas
    for i, group in enumerate(settings.users):
        if group.channel_file:
            branches = channel_paths(inputs, group).gains.shape[1]
            if branches != antennas.shape.pairs:
                noun = "branches" if branches > 1 else "branch"
                yield Problem(
                    f"users.{i}.channel_file",
                    f"{group.channel_file} has {branches} {noun}, but "
                    f"antennas.transmit x antennas.receive is {antennas.shape.pairs}. Give gains "
                    "as (users, branches, times, paths), with a branch for each pair of antennas",
                    ("transmit", "receive", "antennas"),
                )
        elif group.k_factor_db == "from-path-loss":
            taps = group.taps
            if taps.powers[taps.ray_tap] < _WEAKEST_RAY_TAP:
                text = '"from-path-loss" needs an earliest tap within 60 dB of the whole profile'
                yield Problem(f"users.{i}.k_factor_db", text, ("profile",))


def fading_warnings(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    for i, group in enumerate(settings.users):
        if not group.channel_file:
            continue
        gains = channel_paths(inputs, group).gains
        place = f"users.{i}.channel_file"
        if len(gains) < group.count:
            yield Problem(
                place,
                f"its one user serves all {group.count}, so they fade together and a scheduler "
                "gains nothing by choosing between them",
            )
        if settings.replications > 1:
            text = "every replication replays it, so intervals leave out the fading's own variation"
            yield Problem(place, text)
        speed_given = group.has_recorded_speed or "speed_kph" in group.model_fields_set
        if not speed_given and any(policy.csi == "predicted" for policy in settings.policies):
            yield Problem(
                f"users.{i}.speed_kph",
                f'csi = "predicted" is told the default of {group.speed_kph:g} km/h. Set the speed '
                "at which channel_file was made",
            )
