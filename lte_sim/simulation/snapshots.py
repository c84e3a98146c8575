"""Independent draws of the channel and its prediction, as the paper's figures use them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.phy.basis.synthesis import responses
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.sinr import sinr_of_gains
from lte_sim.radio.handset.pilots import pilot_noise_variance
from lte_sim.scenario.scenario import Scenario
from lte_sim.simulation.wiring.channel import make_channel
from lte_sim.station.csi.linear import error_variance
from lte_sim.station.csi.wiener import WienerPredictor
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError
from lte_sim.support.randomness import Purpose, Streams, complex_normal

_MOST_VALUES = 50_000_000


class Snapshots(NamedTuple):
    """Ratios to noise, summed over branches. Draws are (draws, users, subcarriers)."""

    cnr: Floats
    error_ratio: Floats  # (users, subcarriers)
    true_cnr: Floats


def draw_channels(scenario: Any, draws: int, age_symbols: int) -> Snapshots:
    """Draw pilots and a later channel jointly, and predict the one from the others.

    The newest pilot is `age_symbols` old. The scenario gives the carrier, the antennas, the pilots,
    the seed and the users, who must have a fixed `snr_db`.
    """
    checked = Scenario(scenario)
    settings, csi = checked.base, checked.base.csi
    if checked.sweep or any(group.placed or group.snr_file for group in settings.users):
        raise InputError("draw_channels needs users with a fixed snr_db, and no sweep")
    if any(
        g.channel_file
        or g.k_factor_db is not None
        or g.taps.ray_power
        or g.taps.clusters is not None
        for g in settings.users
    ):
        raise InputError("draw_channels draws Clarke fading, without rays; see training_data")
    if not settings.arrays.are_independent or settings.antennas.transmit > 2:
        text = "draw_channels sums independent branches, from at most 2 transmit antennas"
        raise InputError(f"{text}; for correlation or a row, see training_data")
    channel = make_channel(settings, checked.base_inputs(), [])
    modes, doppler_hz, antennas = channel.modes, channel.doppler_hz, channel.antennas
    most = _MOST_VALUES // (doppler_hz.size * antennas.pairs * modes.numerology.subcarriers)
    if not (1 <= draws <= most and draws == int(draws) and 0 <= age_symbols <= 1e6):
        raise InputError(f"draws must be whole, from 1 to {most}, and age_symbols from 0 to 1e6")
    channel.set_sinr(np.array([10 ** (group.snr_db / 10) for group, _ in settings.members]))
    snr = channel.snr
    pilot_snr = snr * 10 ** (csi.pilot_snr_offset_db / 10)
    noise = np.array(list(map(pilot_noise_variance, modes.fades, pilot_snr)))
    predictor = WienerPredictor(modes, antennas, csi.predictor_order, settings.pilot_spacing)
    predictor.tell(snr, doppler_hz)
    report = PilotReport(0, np.zeros((snr.size, *antennas, modes.count), complex), noise, snr)
    for _ in range(csi.predictor_order):  # The design depends on their noise alone.
        predictor.receive(report)
    design = predictor.design(np.array([age_symbols], float))

    times = np.append(-settings.pilot_spacing * np.arange(csi.predictor_order), age_symbols)
    lags_s = (times - times[:, None]) * modes.numerology.symbol_s
    truth, estimate = np.zeros((2, int(draws), snr.size, *antennas, modes.count), complex)
    for user, variances in enumerate(modes.variances):
        random = Streams(settings.seed, 0, user).generator(Purpose.SNAPSHOTS)
        sizes, axes = np.linalg.eigh(j0(2 * np.pi * doppler_hz[user] * lags_s))
        root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        white = complex_normal(random, 2, int(draws), *antennas, modes.count, times.size)
        unit = white[0] @ root if modes.fades[user] else np.ones_like(white[0])
        gains = np.sqrt(variances)[:, None] * unit
        pilots = (gains + np.sqrt(noise[user]) * white[1])[..., :-1]
        truth[:, user] = gains[..., -1]
        estimate[:, user] = (pilots * design.filters[user, 0, :, 0]).sum(axis=-1)
    basis = modes.basis()
    places = np.arange(modes.numerology.subcarriers)
    cnr, true_cnr = (sinr_of_gains(responses(x, basis, places), snr) for x in (estimate, truth))
    error_ratio = antennas.pairs * snr[:, None] * error_variance(design, basis)
    return Snapshots(cnr.swapaxes(0, 1), error_ratio, true_cnr.swapaxes(0, 1))
