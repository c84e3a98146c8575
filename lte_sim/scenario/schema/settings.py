"""The top-level keys and [log], and the whole that the tables make."""

from typing import Annotated, Any

from pydantic import Field

from lte_sim.limits import MAX_USERS
from lte_sim.scenario import validators
from lte_sim.scenario.schema.cell import Cell, Handover
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.radio import Antennas, Carrier, Csi, Link
from lte_sim.scenario.schema.table import MAX_DURATION_S, MAX_RUNS, Table
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.validators import flag, number, text, whole


class Log(Table):
    interval_ms: Annotated[float, number(0, 1000 * MAX_DURATION_S, "ms")] = 1.0
    blocks: Annotated[bool, flag()] = False
    trace: Annotated[bool, flag()] = False
    trace_duration_ms: Annotated[float | None, number(0.1, 1000 * MAX_DURATION_S, "ms")] = None


class Settings(Table):
    """A scenario at one point of its sweep."""

    duration_s: Annotated[float, number(1e-5, MAX_DURATION_S, "s")] = 1.0
    warmup_s: Annotated[float, number(0, MAX_DURATION_S, "s")] = 0.0
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    replications: Annotated[int, whole(1, MAX_RUNS)] = 1
    baseline: Annotated[str | None, text()] = None
    processes: Annotated[tuple[Any, ...], validators.plugins()] = ()
    carrier: Carrier = Carrier()
    antennas: Antennas = Antennas()
    csi: Csi = Csi()
    link: Link = Link()
    log: Log = Log()
    cell: Cell = Cell()
    handover: Handover = Handover()
    users: list[Users] = Field(min_length=1, max_length=MAX_USERS)
    policies: list[Policy] = Field(min_length=1, max_length=1000)

    @property
    def members(self) -> list[tuple[Users, int]]:
        """Each user's group, and its place in that group."""
        return [(group, place) for group in self.users for place in range(group.count)]

    @property
    def features(self) -> frozenset[str]:
        """The optional groups of log columns that have something to say."""
        has = {
            "branches": self.antennas.shape.pairs > 1,
            "cells": self.cell.is_network,
            "places": any(group.placed for group in self.users),
            "queues": any(group.traffic != "full-buffer" for group in self.users),
            "deadlines": any(group.deadline_s for group in self.users),
            "guarantees": any(group.min_rate_kbps for group in self.users),
            "files": any(group.traffic == "ftp" for group in self.users),
        }
        return self.link.kind.columns | {name for name in has if has[name]}


TABLES: dict[str, type[Table]] = {
    "carrier": Carrier,
    "antennas": Antennas,
    "csi": Csi,
    "link": Link,
    "log": Log,
    "cell": Cell,
    "handover": Handover,
    "users": Users,
    "policies": Policy,
}
GROUPS = ("users", "policies")
