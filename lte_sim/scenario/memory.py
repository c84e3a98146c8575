"""An estimate of the memory that one run needs, from the sizes of its largest arrays.

`analysis/memory.py` sets it beside measured peaks. Run that after a change to those arrays.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.radio.fading.recorded import RecordedChannel
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.timing import Timing
from lte_sim.scenario.user_files import channel_paths
from lte_sim.support.plugins import is_own

PROGRAM_BYTES = 290e6  # Python, the libraries and the compiled kernels.
_COMPLEX, _FLOAT = 16, 8
_FADING_SAMPLES, _CLUSTER_BYTES = 780, 45e3  # Kept of each path; of each branch of a CDL profile.
_LEARNED_S = 0.375
_LEARNED_MODES = 32
_LEARNED_ORDER = 16
_ROW_REPORTS, _ROW_FILTER = 512, 96  # Kept of a row of antennas, and used by the told predictor.
_PRECODER_VALUES = 12.5  # To weigh one of a codebook's, at one frequency.
_LINK_BYTES, _TRACE_ROW_BYTES = 400, 170  # Between a user and a cell; of a row on its way to disk.
_PACKET_BYTES = 400  # In a queue.
_BEST_PLACED_DB = 25  # About where the highest MCS is reached.


class MemoryNeed(NamedTuple):
    """The bytes of each part of a run, named with the keys that it grows with."""

    parts: dict[str, float]
    users: int

    @property
    def total(self) -> float:
        return PROGRAM_BYTES + sum(self.parts.values())


def largest_need(scenario: Scenario, policies: Sequence[int] = ()) -> MemoryNeed:
    """Over the sweep, under the policies with these numbers, or else under all."""
    numbers = policies or range(len(scenario.base.policies))
    points = map(scenario.settings, range(scenario.point_count))
    needs = (memory_need(s, s.policies[n], scenario.inputs) for s in points for n in numbers)
    return max(needs, key=lambda need: need.total)


def memory_need(settings: Settings, policy: Policy, inputs: Mapping[str, str]) -> MemoryNeed:
    grid, pairs = settings.carrier.grid, settings.antennas.shape.pairs
    users = sum(group.count for group in settings.users)
    cells = settings.cell.sectors
    modes = max(_modes(settings, group, inputs) for group in settings.users)
    fading = sum(group.count * _fading_bytes(group, modes) for group in settings.users)
    branches = users * pairs
    fades = any(group.taps.fades for group in settings.users)
    parts = {
        "the fading (antennas, and the taps of each profile)": pairs * fading,
        "the forecast (bandwidth)": users * _forecast_bytes(settings, policy, modes),
    }
    if is_own(policy.csi) or (fades and policy.csi != "perfect"):
        name = "the predictor (csi, antennas, row_m, bandwidth and feedback_delay_ms)"
        parts[name] = branches * _predictor_bytes(settings, policy, modes)
    if settings.cell.is_network:
        faded = settings.cell.faded_interferers * grid.subcarriers / SUBCARRIERS_PER_BLOCK
        each = cells * (_LINK_BYTES + pairs * (4 * modes + 2 * _COMPLEX)) + pairs * faded * _FLOAT
        parts["the network (sites and antennas)"] = users * each
    if settings.log.trace:
        parts["the trace (log.trace)"] = branches * grid.subcarriers * _TRACE_ROW_BYTES
    if "queues" in settings.features:
        parts["the queues (the load, queue_bytes and deadline_ms)"] = _queue_bytes(settings)
    return MemoryNeed(parts, users)


def _queue_bytes(settings: Settings) -> float:
    """What the cells cannot carry waits, until a queue is full or its deadline has passed."""
    flows = [(group, flow) for group in settings.users for flow in group.own_flows]
    airtime = sum(
        group.count * flow.demand.per_s * flow.demand.bits / _capacity_bps(settings, group)
        for group, flow in flows
    )
    uncarried = 1 - 1 / max(airtime, 1)
    total = 0.0
    for group, flow in flows:
        per_s, bits = flow.demand
        if per_s * bits:
            over_cap = 1 - 1000 * (flow.max_rate_kbps or math.inf) / (per_s * bits)
            waiting_s = max(uncarried, over_cap) * group.stay_s(settings.duration_s)
            waiting_s = min(waiting_s, flow.deadline_s or math.inf)
            total += group.count * min(per_s * waiting_s, 8 * flow.queue_bytes / bits)
    return total * _PACKET_BYTES


def _capacity_bps(settings: Settings, group: Users) -> float:
    """Shannon's, for a group alone. It is generous, so that no run that would fit is refused."""
    grid, antennas, cell = settings.carrier.grid, settings.antennas.shape, settings.cell
    best_db = _BEST_PLACED_DB if group.placed or group.snr_file else group.snr_db
    layers = min(antennas.transmit, antennas.receive)
    cells = cell.sectors if cell.is_network else 1
    bits = layers * math.log2(1 + antennas.receive * 10 ** (best_db / 10))
    return cells * bits * grid.subcarriers / grid.symbol_s


def _modes(settings: Settings, group: Users, inputs: Mapping[str, str]) -> int:
    profile = group.taps
    if group.channel_file:
        gains, delays_s, interval_s = channel_paths(inputs, group)
        profile = RecordedChannel(gains[0], delays_s[0], interval_s).profile()
    return Modes([profile], settings.carrier.grid).count


def _fading_bytes(group: Users, modes: int) -> float:
    """On one branch. Clarke's fading keeps its samples, and the noise for the next ones."""
    if not group.taps.fades:
        return 0
    if group.taps.clusters:
        return _CLUSTER_BYTES
    taps = 0 if group.channel_file else len(group.taps.powers)
    return _FADING_SAMPLES * (modes + taps) * _COMPLEX


def _forecast_bytes(settings: Settings, policy: Policy, modes: int) -> float:
    """For one user. Transport blocks sample the band, and a precoder needs a matrix there."""
    subcarriers, antennas = settings.carrier.grid.subcarriers, settings.antennas
    if not settings.link.kind.has_layers:
        return subcarriers * _FLOAT * (12 + 2 * modes * (policy.csi == "learned"))
    mode = settings.mode(policy)
    values = 20.0 + mode.steers * antennas.transmit * (6 * antennas.receive + 2 * antennas.transmit)
    if mode.codebook and antennas.transmit > 2:
        values += _PRECODER_VALUES * mode.codebook(antennas.transmit).shape[1]
    return subcarriers / SUBCARRIERS_PER_BLOCK * values * _COMPLEX


def _predictor_bytes(settings: Settings, policy: Policy, modes: int) -> float:
    """On one branch: the pilots' noise, the reports on their way, and those that are kept."""
    grid = settings.carrier.grid
    timing = Timing.of(settings)
    has_row = settings.antennas.row_m
    order = policy.predictor_order or settings.csi.predictor_order
    size = modes
    kept = 0.0
    if is_own(policy.csi):
        size = grid.subcarriers
        kept = 3 * (order + 2) * size
    elif policy.csi == "learned":  # It keeps every delay of the cyclic prefix, in single precision.
        size = math.ceil(1.1 * grid.cyclic_prefix_s * grid.spacing_hz * grid.subcarriers) + 6
        reports = min(max(grid.symbols(_LEARNED_S) // timing.pilot_spacing, 256), 2048)
        kept = reports * size / 2 + _LEARNED_MODES * _LEARNED_ORDER
        kept += size * (size + 2 * _LEARNED_MODES) / settings.antennas.shape.pairs
        # A row has room for every mode, but not every system gives pages to those unused.
        kept += 0.75 * _ROW_REPORTS * _LEARNED_MODES if has_row else 0
    elif policy.csi == "predicted" and has_row:
        kept = _ROW_FILTER * (2 * modes + _ROW_FILTER / settings.antennas.transmit)
    on_the_way = timing.delay // timing.pilot_spacing if policy.feedback == "channel" else 0
    return (kept + size * ((256 if size <= 64 else 16) + on_the_way)) * _COMPLEX
