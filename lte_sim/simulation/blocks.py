"""One step of the base station on transport blocks: a subframe, with HARQ."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lte_sim.arrays import Flags, Floats
from lte_sim.channel.modes import received_snr
from lte_sim.link.coding import block_formats
from lte_sim.link.harq import (
    ACK_SUBFRAMES,
    MAX_TRANSMISSIONS,
    ROUND_TRIP_SUBFRAMES,
    Subframe,
    combine,
    count_blocks,
    decode,
)
from lte_sim.randomness import Purpose, Streams
from lte_sim.scheduling.groups import (
    place_repeats,
    sample_subcarriers,
    sample_times,
    summarise_groups,
)
from lte_sim.scheduling.mcs import McsChoice
from lte_sim.scheduling.rate_control import RateControl
from lte_sim.simulation.clock import ARRIVALS, later
from lte_sim.simulation.links import Parts
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME
from lte_sim.traffic.queues import Cargo

_ROUND_TRIP = ROUND_TRIP_SUBFRAMES * SYMBOLS_PER_SUBFRAME
Manifest = dict[int, Cargo]  # The packets in each user's block.


class BlockLink:
    """Retransmissions are placed first, and the scheduler shares out the rest."""

    def __init__(
        self, parts: Parts, streams: Sequence[Streams], own_thresholds: tuple[float, ...] | None
    ) -> None:
        radio, policy, state = parts.radio, parts.policy, parts.scheduler.state
        blocks = np.diff(parts.edges) // SUBCARRIERS_PER_BLOCK
        self.user, self.power = np.full(blocks.size, -1), np.zeros(blocks.size)
        self._parts, self._state, self._formats = parts, state, block_formats()
        least = 4 if radio.csi == "perfect" else 1  # No error hides the sampling's own.
        places = sample_subcarriers(radio.modes.profiles, int(blocks.sum()), least)
        times = sample_times(radio.doppler_hz.max())
        self._forecast = radio.forecast(radio.modes.basis(places), times)
        self._groups = np.zeros((2, *state.band.cnr.shape))
        self._control = RateControl(policy.rate_control, state, policy.target_error_rate, 1.0)
        self._choice = McsChoice(
            self._forecast,
            self._control,
            blocks,
            state.queues.backlog,
            own_thresholds,
            policy.max_error_rate,
        )
        self._draws = _decoding_draws(streams)
        shape = state.weights.size, blocks.size, (SYMBOLS_PER_SUBFRAME, int(parts.edges[-1]))
        self._subframes = itertools.cycle(Subframe(*shape) for _ in range(ROUND_TRIP_SUBFRAMES + 1))
        self._due: dict[int, tuple[Subframe, Manifest]] = {}

    def step(self, symbol: int) -> None:
        parts, state, forecast = self._parts, self._state, self._forecast
        channel = parts.radio.channel
        forecast.update(symbol, channel.mean_snr)
        summarise_groups(forecast.cnr, forecast.error_ratio, self._choice.edges, self._groups)
        self._control.believe(symbol, self._groups[0], self._groups[1])

        now = next(self._subframes)
        now.clear()
        self.user, self.power = now.user, now.power
        earlier, manifest = self._due.pop(symbol, (None, {}))
        held = self._repeat(earlier, now, manifest, symbol) if earlier else None
        self._choice.begin(now, symbol // SYMBOLS_PER_SUBFRAME, channel.mean_snr)
        parts.scheduler.decide(now.user, now.power, self._choice, held)

        sent = parts.edges, now.user
        received_snr(channel.gains, *parts.radio.basis, channel.mean_snr, *sent, now.power, now.snr)
        if earlier:
            combine(now.snr, earlier.snr, now.source, parts.edges)
        decode(now.snr, *sent, now.mcs, self._formats, next(self._draws), now.failed)
        blocks = now.mcs, now.payload, now.attempt, now.failed
        count_blocks(*blocks, self._choice.risk, state.delivered_bits, parts.counts)
        self._carry(now, manifest, symbol + SYMBOLS_PER_SUBFRAME)
        delay = ACK_SUBFRAMES * SYMBOLS_PER_SUBFRAME
        later(parts.radio.env, delay, ARRIVALS, self._acknowledge, (symbol, now, manifest))

    def _repeat(self, earlier: Subframe, now: Subframe, manifest: Manifest, symbol: int) -> Flags:
        """Place the blocks that are due again. Returns the groups that they hold."""
        queues, band = self._state.queues, self._state.band
        repeats = earlier.failed & (earlier.attempt < MAX_TRANSMISSIONS) & queues.present
        for user in [user for user in manifest if not queues.present[user]]:
            queues.unload(user, earlier.payload[user], manifest.pop(user), symbol, "left")
        old = earlier.user, earlier.power
        place_repeats(*old, repeats, band.cnr, band.width, now.user, now.power, now.source)
        now.mcs[:], now.payload[:] = earlier.mcs, earlier.payload
        np.multiply(earlier.attempt + 1, repeats, out=now.attempt)
        return now.user >= 0

    def _carry(self, now: Subframe, manifest: Manifest, end: int) -> None:
        """Move bits from queues into new blocks, and out of blocks whose fate is sealed."""
        queues = self._state.queues
        if not queues.any_finite:
            return
        rows = zip(now.attempt.tolist(), now.payload.tolist(), now.failed.tolist(), strict=True)
        for user, (attempt, bits, failed) in enumerate(rows):
            if attempt == 1:
                manifest[user] = queues.load(user, bits)
            if attempt and (not failed or attempt == MAX_TRANSMISSIONS):
                queues.unload(user, bits, manifest.pop(user), end, "undecoded" if failed else None)

    def _acknowledge(self, message: tuple[int, Subframe, Manifest]) -> None:
        symbol, subframe, manifest = message
        if self._control.listens:
            first = subframe.attempt == 1
            self._control.hear(np.array([first, first & subframe.failed], float))
        if np.count_nonzero(subframe.failed):
            self._due[symbol + _ROUND_TRIP] = subframe, manifest


def _decoding_draws(streams: Sequence[Streams]) -> Iterator[Floats]:
    """One uniform number per user and subframe, used or not, so all policies share their luck."""
    generators = [own.generator(Purpose.DECODING) for own in streams]
    while True:
        yield from np.column_stack([generator.random(512) for generator in generators])
