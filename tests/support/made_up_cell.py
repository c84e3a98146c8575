"""A base station with made-up users, and no fading, radio or run.

Tests of its decisions touch its internals only through this file.
"""

import math
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from lte_sim.phy.csi.forecast import Forecast, Gaussian
from lte_sim.phy.messages.acknowledgement import ACKNOWLEDGEMENT, Acknowledgements
from lte_sim.phy.messages.cqi import CqiFormat
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import run_inputs
from lte_sim.simulation.wiring import system as wiring
from lte_sim.station.csi.cqi import ReportedCqi
from lte_sim.station.rows import pack_rows
from lte_sim.support.clock import ACKS, SCHEDULE

from helpers import scenario

BLOCKS = "transport-block"
# LTE at 3 MHz, where every subframe is alike. These are the resource blocks of each RBG.
CARRIER = {"numerology": "lte", "bandwidth_mhz": 3}
RBG_SIZES = np.array([2, 2, 2, 2, 2, 2, 2, 1])
BAND = list(range(RBG_SIZES.size))


class User(NamedTuple):
    sinr_db: float | list[float]  # At equal power: one for each RBG, or one for all.
    queue_bits: float = math.inf  # One packet, or a full buffer.
    average_bps: float = 1e6
    waited_ms: float = 0.0  # By that packet, as the first step begins.
    layers_db: tuple[float, float] | None = None  # At rank 2. The cell then has 2 x 2 antennas.
    keys: dict | None = None  # Any more of the scenario's, such as its priority.


class Sent(NamedTuple):
    """A transport block. On the per-symbol links it is a user's subcarriers, and `mcs` is CQIs."""

    user: int
    rbgs: list[int]
    power: float | list[float]  # One value if all its RBGs have the same.
    rank: int
    mcs: int | list[int]
    payload: float
    codeword: int = 0
    attempt: int = 1


class MadeUpCell:
    """`policy` has a policy's keys, and `link` any more of the link's.

    The base station knows each SINR exactly. With `rayleigh`, it knows only that this is the mean
    of a flat Rayleigh channel.
    """

    def __init__(self, users, model=BLOCKS, link=None, rayleigh=False, **policy):
        self._users, self._model, self._symbol = users, model, 0
        groups = [_group(user, rayleigh) for user in users]
        keys = {"link": {"model": model, **(link or {})}, "carrier": CARRIER, "duration_s": 1}
        policy = {"allocator": "equal-power", "csi": "none" if rayleigh else "perfect"} | policy
        if model == BLOCKS:
            keys["carrier"] = CARRIER | {"control_symbols": 2, "broadcast_signals": False}
        if any(user.layers_db for user in users):
            keys["antennas"] = {"transmit": 2, "receive": 2}
            policy |= {"transmission": "open-loop", "feedback": "subband-cqi"}
        settings = Settings.model_validate(scenario(groups, policy, **keys))
        make_feedback = wiring.make_feedback

        def made_up_feedback(settings, policy, sources, environment, streams):
            real = make_feedback(settings, policy, sources, environment, streams)
            if real.cqi:
                return real._replace(csi=_reports(users, settings, policy))
            if rayleigh:  # It starts on its first report, and reads only the mean SNR in it.
                modes = np.zeros((len(users), 1, 1, real.csi.pilot_basis.shapes.shape[2]), complex)
                snr = environment.channel.snr
                real.csi.receive(PilotReport(-1, modes, 1 / snr, snr))
                return real
            return real._replace(csi=_ExactCsi(users, environment.channel))

        spec = wiring.RunSpec(
            settings, run_inputs(settings, {}), settings.policies[0], 0, frozenset()
        )
        with patch.object(wiring, "make_feedback", made_up_feedback):
            self._system = wiring.make_system(spec, lambda *fate: None)
        state = self._system.users
        for m, user in enumerate(users):
            state.queues.join(m)
            if 0 < user.queue_bits < math.inf:
                state.queues.offer(m, user.queue_bits, -round(14 * user.waited_ms))
            state.throughput._average_bps[m] = user.average_bps

    def step(self, nacks=(), rows=None):
        """What the next slot or symbol sends, in order of user and codeword.

        The blocks in `nacks`, each a (user, codeword), fail. Any `rows` stand in for the
        scheduler's. The per-symbol links send nothing, so their queues stay as they are.
        """
        system, symbol = self._system, self._symbol
        station = system.station
        self._symbol += system.timing.step
        system.clock.env.run(until=symbol + SCHEDULE)
        views = station.observe(symbol)
        if rows is None:
            grant = station.schedule(views)
        else:
            with patch.object(station.schedulers[0], "schedule", lambda view: pack_rows(rows)):
                grant = station.schedule(views)
        if self._model == BLOCKS:
            self._answer(symbol, grant, nacks)
        return [sent for m in range(len(self._users)) for sent in self._sent_to(m, grant)]

    @property
    def weights(self):
        """Each user's in the last step, or None if the scheduler has none."""
        weights = self._system.station.schedulers[0].weights
        return None if weights is None else weights.copy()

    @property
    def queue_bits(self):
        return self._system.users.queues.backlog.tolist()

    @property
    def average_bps(self):
        return self._system.users.throughput.average_bps.copy()

    def _answer(self, symbol, grant, nacks):
        system, radio = self._system, self._system.radio
        decodings = np.zeros_like(radio.decodings)
        for user, codeword in nacks:
            decodings["failed"][codeword, user] = True
        acks = Acknowledgements(
            records=np.empty(decodings.shape, ACKNOWLEDGEMENT),
            decoded_bits=np.empty(len(self._users)),
            sent_at=symbol,
            heard_at=system.station.link.knowledge.frame.acknowledged_at(symbol),
        )
        kind = system.station.link.kind
        radio._acknowledge(kind, grant, decodings, acks.records, acks.decoded_bits)
        system.payloads.carry(grant, system.station.multiplexer, acks)
        system.clock.deliver(acks.heard_at - 1, ACKS, system.station.hear, acks)

    def _sent_to(self, m, grant):
        held = np.flatnonzero(grant.assignment.user[0] == m).tolist()
        if not held:
            return []
        where = m, held, _one_or_each(grant.assignment.power[0, held].round(9))
        if self._model != BLOCKS:
            return [Sent(*where, 1, _one_or_each(grant.cqi[held]), float(grant.payload[m]))]
        blocks = grant.blocks[["mcs", "payload", "attempt"]][:, m].tolist()
        return [
            Sent(*where, int(grant.rank[m]), mcs, payload, codeword, attempt)
            for codeword, (mcs, payload, attempt) in enumerate(blocks)
            if attempt
        ]


def _one_or_each(values):
    return values[0].item() if (values == values[0]).all() else values.tolist()


def _group(user, rayleigh):
    channel = {"profile": "flat", "snr_db": user.sinr_db} if rayleigh else {"profile": "awgn"}
    traffic = {"traffic": "none"} if user.queue_bits < math.inf else {}
    return channel | traffic | (user.keys or {})


def _linear(sinr_db):
    return 10 ** (np.broadcast_to(sinr_db, RBG_SIZES.shape) / 10)


class _ExactCsi:
    is_exact = True

    def __init__(self, users, channel):
        by_rbg = np.array([_linear(user.sinr_db) for user in users])
        self._by_subcarrier, self._channel = by_rbg.repeat(12 * RBG_SIZES, axis=1), channel

    def forecast(self, samples):
        channel, times = self._channel, len(samples.offsets)
        basis = channel.modes.basis(samples.subcarriers)
        forecast = Forecast(Gaussian.blank(basis, times, channel.antennas, channel.snr))
        cnr = np.tile(self._by_subcarrier[:, samples.subcarriers], times)
        forecast.add_step(lambda symbol, outputs: np.copyto(outputs.cnr, cnr))
        return forecast


def _reports(users, settings, policy):
    """As if CQI had no steps, and each RBG were a subband."""
    frame = settings.frame(policy)
    form = CqiFormat.of(policy.feedback, frame, None)._replace(edges=frame.grid.group_edges)
    transmission = settings.transmission(policy)
    reports = ReportedCqi(form, len(users), transmission)
    for m, user in enumerate(users):
        reports._snr[m, 0] = _linear(user.sinr_db)
        if user.layers_db and transmission.ranks[-1] == 2:
            reports._snr[m, 1], reports._rank[m] = list(map(_linear, user.layers_db)), 2
    return reports
