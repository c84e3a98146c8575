"""The SimPy processes, in the order in which they act within a symbol.

Arrivals, and users' own processes, are in `traffic` and `controls`.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from simpy import Environment

from lte_sim.arrays import Integers
from lte_sim.channel.base import Channel
from lte_sim.channel.interference import Interference
from lte_sim.channel.pilots import PilotReceiver
from lte_sim.clock import (
    CQI,
    FADING,
    LOG,
    MOTION,
    PILOT,
    REPORTS,
    SCHEDULE,
    Process,
    Tick,
    later,
    skip,
)
from lte_sim.csi.cqi.base_station import ReportedCqi
from lte_sim.csi.cqi.handset import Handsets
from lte_sim.csi.interference import MeasuredInterference
from lte_sim.csi.predictor import Predictor
from lte_sim.link.base import Link
from lte_sim.scenario.timing import Timing
from lte_sim.scheduling.scheduler import Scheduler
from lte_sim.scheduling.state import UserState
from lte_sim.simulation.logs.recorder import Recorder
from lte_sim.simulation.radio import Radio


class Recipient(Protocol):
    """Whatever keeps reports on each user's link."""

    def receive(self, report: Any) -> None: ...

    def restart(self, users: Integers) -> None: ...


def send(env: Environment, radio: Radio, report: Any, delay: int, recipient: Recipient) -> None:
    """A report that a handover overtakes describes the old cell, and is forgotten on arrival."""
    links = radio.links_begun

    def arrive(report: Any) -> None:
        recipient.receive(report)
        if radio.links_begun is not links:
            recipient.restart(np.flatnonzero(radio.links_begun != links))

    later(env, delay, REPORTS, arrive, report)


def move(env: Environment, radio: Radio) -> Process:
    """Users drive on, and their mean SINR follows."""
    yield Tick(env, -int(env.now), MOTION)
    while True:
        yield Tick(env, radio.update_symbols, MOTION)
        radio.move_on()


def fade(env: Environment, channel: Channel) -> Process:
    """The true channel moves on, a few steps at a time."""
    while True:
        yield Tick(env, len(channel.ahead(int(env.now))), FADING)


def report_cqi(
    env: Environment,
    radio: Radio,
    symbols: range,
    delay: int,
    handsets: Handsets,
    base_station: ReportedCqi,
) -> Process:
    """With CQI feedback the predictor is the handset's, and only a few bits travel."""
    for symbol in symbols:
        yield Tick(env, symbol - env.now, CQI)
        send(env, radio, handsets.report(symbol), delay, base_station)


def schedule(
    env: Environment,
    users: UserState,
    link: Link,
    base_stations: Sequence[Scheduler],
    recorder: Recorder,
) -> Process:
    """Forecast, decide in each cell, and transmit on the true channel."""
    yield Tick(env, -int(env.now), SCHEDULE)
    for symbol in itertools.count(0, step := link.step):
        users.symbol = symbol
        users.find_waiting()
        link.look_ahead(symbol)
        link.prepare(symbol)
        for station in base_stations:
            station.decide(link.choose_rates, link.held[station.cell])
        link.transmit(symbol)
        users.update_averages()
        recorder.add(symbol)
        if not skip(env, step, SCHEDULE):
            yield Tick(env, step, SCHEDULE)


def log(env: Environment, timing: Timing, recorder: Recorder) -> Process:
    """Close each log interval after its last symbol."""
    if timing.warmup:
        later(env, timing.warmup - 1 - int(env.now), LOG, Recorder.end_warmup, recorder)
    for end in range(timing.interval, timing.duration + timing.interval, timing.interval):
        yield Tick(env, min(end, timing.duration) - 1 - int(env.now), LOG)
        recorder.close_interval()


def report_interference(
    env: Environment,
    radio: Radio,
    symbols: range,
    delay: int,
    met: Interference,
    measured: MeasuredInterference,
) -> Process:
    """In a network, each pilot also shows the interference that its subframe met."""
    for symbol in symbols:
        yield Tick(env, symbol - env.now, PILOT)
        send(env, radio, met.snr, delay + 1, measured)


def send_pilots(
    env: Environment,
    radio: Radio,
    symbols: range,
    delay: int,
    receiver: PilotReceiver,
    predictor: Predictor,
) -> Process:
    """Handsets measure a pilot, and their reports reach the predictor after the delay."""
    for symbol in symbols:
        yield Tick(env, symbol - env.now, PILOT)
        send(env, radio, receiver.measure(symbol), delay + 1, predictor)
