"""The top-level keys and [log], and the whole that the tables make."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from lte_sim.phy.coding.frame import Frame, lte_frame, nr_frame, uplink_turns
from lte_sim.phy.coding.ldpc import ldpc, soft_buffer_bits
from lte_sim.phy.mimo.correlation import Arrays
from lte_sim.phy.mimo.transmission import MODES, NR_MODES, Mode, Transmission
from lte_sim.phy.standards.numerology import SPEED_OF_LIGHT_M_PER_S
from lte_sim.scenario import validators
from lte_sim.scenario.schema.cell import Cell, Handover
from lte_sim.scenario.schema.flows import MOST_SLICES, Flow, FlowKeys, Slice
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.radio import AntennaKeys, Carrier, Csi, Link, Receiver
from lte_sim.scenario.schema.table import MAX_DURATION_S, MAX_RUNS, Table
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.validators import flag, number, text, whole
from lte_sim.support.limits import MAX_USERS, MOST_LAYERS

# An average then falls by under a fifth between a user's turns, as with 20 users in 100 ms.
_TURNS_IN_A_WINDOW = 5


class Log(Table):
    interval_ms: Annotated[float, number(0, 1000 * MAX_DURATION_S, "ms")] = 1.0
    blocks: Annotated[bool, flag()] = False
    trace: Annotated[bool, flag()] = False
    trace_duration_ms: Annotated[float | None, number(0.1, 1000 * MAX_DURATION_S, "ms")] = None


class UsersFlow(NamedTuple):
    """One flow of one user."""

    user: int
    place: int  # Among that user's flows.
    keys: FlowKeys


class Settings(Table):
    """A scenario at one point of its sweep."""

    duration_s: Annotated[float, number(1e-5, MAX_DURATION_S, "s")] = 1.0
    warmup_s: Annotated[float, number(0, MAX_DURATION_S, "s")] = 0.0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    replications: Annotated[int, whole(1, MAX_RUNS)] = 1
    baseline: Annotated[str | None, text()] = None
    processes: Annotated[tuple[Any, ...], validators.plugins()] = ()
    carrier: Carrier = Carrier()
    antennas: AntennaKeys = AntennaKeys()
    receiver: Receiver = Receiver()
    csi: Csi = Csi()
    link: Link = Link()
    log: Log = Log()
    cell: Cell = Cell()
    handover: Handover = Handover()
    slices: dict[Annotated[str, text()], Slice] = Field({}, max_length=MOST_SLICES)
    users: list[Users] = Field(min_length=1, max_length=MAX_USERS)
    policies: list[Policy] = Field(min_length=1, max_length=1000)

    @field_validator("users")
    @classmethod
    def _with_defaults(cls, groups: list[Users], info: ValidationInfo) -> list[Users]:
        """A table that has a mistake of its own is missing from `info`."""
        link, cell = info.data.get("link", Link()), info.data.get("cell", Cell())
        return [group.in_setting(link.kind.has_slots, cell) for group in groups]

    @property
    def members(self) -> list[tuple[Users, int]]:
        """Each user's group, and its place in that group."""
        return [(group, place) for group in self.users for place in range(group.count)]

    @property
    def flows(self) -> list[UsersFlow]:
        """Every user's, in order."""
        return [
            UsersFlow(user, place, keys)
            for user, (group, _) in enumerate(self.members)
            for place, keys in enumerate(group.own_flows)
        ]

    @property
    def flow_tables(self) -> dict[str, FlowKeys]:
        """Each table that describes a flow, by its dotted place."""
        return {
            place: flow
            for i, group in enumerate(self.users)
            for place, flow in group.flow_places(f"users.{i}").items()
        }

    def uses_weights(self, policy: Policy) -> bool:
        """A scheduler that serves deadlines leaves weights only to the flows without one."""
        has_others = not all(flow.deadline_s for flow in self.flow_tables.values())
        return policy.scheduler.uses_weights and (
            has_others or not policy.scheduler.serves_deadlines
        )

    def reordering_ms(self, flow: FlowKeys) -> float:
        return self.link.reordering_ms if flow.reordering_ms is None else flow.reordering_ms

    @property
    def arrays(self) -> Arrays:
        keys = self.antennas
        per_m = self.carrier.frequency_ghz * 1e9 / SPEED_OF_LIGHT_M_PER_S
        row = tuple(place_m * per_m for place_m in keys.row_m or ())
        return Arrays(keys.shape, keys.correlation, row, keys.row_correlation)

    @property
    def step(self) -> int:
        """The symbols between decisions."""
        return self.carrier.grid.slot_symbols if self.link.kind.has_slots else 1

    def handover_keys(self, policy: Policy) -> Handover:
        return self.handover.model_copy(update=policy.own_handover_keys)

    def mode(self, policy: Policy) -> Mode:
        return (NR_MODES if self.carrier.is_nr else MODES)[policy.transmission]

    def frame(self, policy: Policy) -> Frame:
        carrier, round_trip = self.carrier, self.round_trip_slots
        if carrier.is_nr:
            table = self.link.mcs_table
            layers = min(self.antennas.transmit, self.antennas.receive, MOST_LAYERS)
            coding = ldpc(table, soft_buffer_bits(table, carrier.whole_blocks, layers))
            return nr_frame(
                grid=carrier.grid,
                control_symbols=carrier.control_symbols,
                dmrs_symbols=carrier.dmrs_symbols,
                coding=coding,
                round_trip_slots=round_trip,
                pattern=carrier.pattern,
                special_symbols=carrier.special_symbols,
            )
        has_signals = carrier.broadcast_signals and self.link.kind.has_slots
        return lte_frame(
            grid=carrier.grid,
            control_symbols=carrier.control_symbols,
            ports=self.antennas.transmit,
            own_pilots=self.mode(policy).has_own_pilots,
            round_trip_slots=round_trip,
            signalled_blocks=carrier.whole_blocks if has_signals else None,
        )

    def window_ms(self, policy: Policy) -> float:
        """A user's average decays between its turns, so by default the window spans several.

        Users who start from one point share a cell, and the others are spread over all cells.
        """
        if "window_ms" in policy.model_fields_set:
            return policy.window_ms
        cells = self.cell.sectors if self.cell.is_network and not self.cell.is_unread else 1
        active = [
            group
            for group in self.users
            if self.processes or any(flow.traffic != "none" for flow in group.own_flows)
        ]
        users = sum(group.count / (1 if group.position_m else cells) for group in active)
        round_ms = 1000 * self.step * self.carrier.grid.symbol_s * users
        return max(policy.window_ms, float(round(_TURNS_IN_A_WINDOW * round_ms)))

    @property
    def round_trip_slots(self) -> int:
        """HARQ's, rounded up."""
        if not self.link.harq_round_trip_ms:
            return 4 if self.carrier.is_nr else 8
        grid = self.carrier.grid
        return -(-grid.symbols(self.link.harq_round_trip_ms / 1000) // grid.slot_symbols)

    @property
    def pilot_spacing(self) -> int:
        """In symbols."""
        return self._period("pilot_spacing_symbols", self.csi.pilot_spacing_symbols, least=1)

    @property
    def report_period(self) -> int:
        """In symbols."""
        grid = self.carrier.grid
        asked = grid.symbols(self.csi.report_period_ms / 1000)
        return self._period("report_period_ms", asked, least=grid.slot_symbols)

    def _period(self, key: str, asked: int, least: int) -> int:
        """NR has its own default. In TDD all must wait for one of the uplink's turns."""
        carrier = self.carrier
        if not carrier.is_nr:
            return asked
        turn = uplink_turns(carrier.pattern).step if carrier.tdd_pattern else 0
        turn *= carrier.grid.slot_symbols
        if key not in self.csi.model_fields_set:
            return turn or 5 * carrier.grid.slot_symbols
        unit = turn or least
        return -(-asked // unit) * unit

    def transmission(self, policy: Policy) -> Transmission:
        mode = self.mode(policy)
        arrays = self.arrays
        is_network = self.cell.is_network
        rejects = is_network and self.receiver.rejects_interference
        is_white = not is_network or (arrays.are_independent and not rejects)
        highest = policy.rank or min(mode.most_layers, arrays.antennas.receive)
        is_summed = mode.most_layers == 1 and arrays.antennas.transmit <= 2 and is_white
        return Transmission(
            mode=mode,
            antennas=arrays.antennas,
            ranks=range(1, 2) if is_summed else range(policy.rank or 1, highest + 1),
            edges=mode.band_edges(self.carrier.grid, policy.pmi),
            rejects_interference=rejects,
            is_summed=is_summed,
        )

    @property
    def features(self) -> frozenset[str]:
        """The optional groups of log columns that can have something to say.

        None depends on the policies, so that a policy can be added to a finished study.
        """
        flows = self.flow_tables.values()
        has = {
            "branches": self.antennas.shape.pairs > 1,
            "cqi": self.carrier.numerology != "paper",
            "cells": self.cell.is_network,
            "places": any(group.placed for group in self.users),
            "queues": any(flow.has_queue for flow in flows),
            "deadlines": any(flow.deadline_s for flow in flows),
            "guarantees": any(flow.min_rate_kbps for flow in flows),
            "files": any(flow.traffic == "ftp" for flow in flows),
        }
        return self.link.kind.columns | {name for name in has if has[name]}


TABLES: dict[str, type[Table]] = {
    "carrier": Carrier,
    "antennas": AntennaKeys,
    "receiver": Receiver,
    "csi": Csi,
    "link": Link,
    "log": Log,
    "cell": Cell,
    "handover": Handover,
    "users": Users,
    "policies": Policy,
}
GROUPS = ("users", "policies")


def table_at(path: Sequence[str]) -> type[Table] | None:
    """The table that holds the last key of a dotted path, such as users.0.flows.1.rate_kbps."""
    if path[0] == "slices" and len(path) > 2:
        return Slice
    tables = [part for part in path[:-1] if not part.isdecimal()]
    if tables == ["users", "flows"]:
        return Flow
    if tables == ["policies", "handover"]:
        return Handover
    return TABLES.get(".".join(tables)) if tables else Settings
