"""What every kind of fading promises as users move."""

import gc
import tracemalloc

import numpy as np
import pytest

from lte_sim.radio.fading import channel as channel_module
from lte_sim.radio.fading.interpolation import LEAD, SPAN, Grid
from lte_sim.radio.fading.travel import Odometer

from bare_channel import UPDATE, WAVELENGTH_M, channel_of, drive, motion

KINDS = [
    {"profile": "VehA"},
    {"profile": "flat", "k_factor_db": 3},
    {"profile": "TDL-E"},
    {"profile": "CDL-A"},
    {"profile": "CDL-D"},
]
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind["profile"])


def wander(n):
    """Speeds with stops among them, and any bearing."""
    random = np.random.default_rng(n)
    return max(random.uniform(-10, 50), 0), random.uniform(-3, 3), 0.1


@each_kind
def test_fading_has_no_jump_in_a_long_run(kind):
    h = drive(channel_of(kind), 40_000, -20_000)[:, 0, 0, 0]
    bends = np.abs(np.diff(h, 2))
    assert bends.max() < 5 * np.sqrt(np.mean(bends**2)) < 0.15


@each_kind
def test_fading_has_no_jump_when_a_car_turns_changes_speed_or_stops(kind):
    modes = drive(channel_of(kind), 100 * UPDATE, moves=wander)[:, 0, 0] / 33**0.5
    steps = np.linalg.norm(np.diff(modes, axis=0), axis=1)
    speeds = np.repeat([wander(n)[0] for n in range(100)], UPDATE)[:-1]
    radians = 2 * np.pi * speeds / WAVELENGTH_M * 70 / 1.92e6
    assert (speeds == 0).any() and (steps < 3 * radians + 1e-4).all()
    assert np.median(steps[speeds > 0] / radians[speeds > 0]) > 0.3


@each_kind
def test_the_channel_depends_on_the_distance_driven_alone(kind):
    steady = drive(channel_of(kind), 4 * UPDATE + 1, moves=lambda n: (20, 1, 0))
    speeds = [40, 0, 0, 10, 30, 0]
    varied = drive(channel_of(kind), 6 * UPDATE, moves=lambda n: (speeds[n], 1, 0))
    np.testing.assert_allclose(varied[:UPDATE], steady[: 2 * UPDATE : 2], atol=1e-9)
    assert np.abs(varied[UPDATE : 3 * UPDATE] - steady[2 * UPDATE]).max() < 1e-9
    assert np.abs(varied[5 * UPDATE :] - steady[4 * UPDATE]).max() < 1e-9


@each_kind
def test_fading_does_not_depend_on_how_it_is_cut_or_when_the_clock_starts(kind, monkeypatch):
    whole = drive(channel_of(kind), 5 * UPDATE, -700, wander)
    monkeypatch.setattr(channel_module, "_BLOCK_VALUES", 100)
    pieces = drive(channel_of(kind), 5 * UPDATE, -13, wander)
    np.testing.assert_allclose(pieces, whole[700 - 13 :], rtol=0, atol=1e-12)


def test_kinds_share_a_scenario_without_changing_each_other():
    def responses(users):
        channel = channel_of(users, antennas={"receive": 2})
        modes = drive(channel, 3 * UPDATE, -20)
        return [modes[:, m] @ channel.basis.of(m) for m in range(len(users))]

    together = responses([*KINDS, {"profile": "awgn"}, {"profile": "CDL-B", "speed_kph": 500}])
    np.testing.assert_allclose(together[len(KINDS)], 1)
    for user, kind in enumerate(KINDS):
        alone = responses([{"profile": "awgn"}] * user + [kind])[user]
        np.testing.assert_allclose(together[user], alone, rtol=0, atol=1e-11)


def test_the_doppler_follows_the_speed_and_only_its_owner_can_change_it():
    channel = channel_of([{"speed_kph": 72}, {"profile": "awgn"}])
    seen = channel.doppler_hz
    np.testing.assert_allclose(seen, [20 / WAVELENGTH_M, 0])
    channel.move(motion(channel, 10))
    np.testing.assert_allclose(seen, [10 / WAVELENGTH_M, 0])
    with pytest.raises(ValueError, match="read-only"):
        seen[0] = 0


@pytest.mark.parametrize("model", ["capacity", "transport-block"])
def test_no_block_crosses_an_update(model):
    channel, symbol, ends = channel_of({"count": 100}, model=model), -28, set()
    while symbol < 700:
        symbol += len(channel.ahead(symbol))
        ends.add(symbol)
    assert ends > set(range(0, 701, 140))


def test_nothing_is_kept_of_the_road_behind():
    channel, held = channel_of([kind | {"speed_kph": 1000} for kind in KINDS]), []
    drive(channel, UPDATE)
    tracemalloc.start()
    for first in (UPDATE, 41 * UPDATE):
        drive(channel, first + 40 * UPDATE, first)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.05 * held[0]


@pytest.mark.parametrize("start", [-1e-17, 0.0, 0.3, 1 - 1e-16])
@pytest.mark.parametrize("rate", [0.0, 0.01, 0.25, 1.7])
def test_interpolation_follows_a_tone_from_any_place_at_any_speed(start, rate):
    """Just below a whole sample, the fraction of the way to it rounds to 1."""

    def tone(place):
        return np.exp(2j * np.pi * np.multiply.outer(place, np.linspace(-0.25, 0.25, 9)))

    samples = tone(np.arange(100 + SPAN) - 2 - LEAD)[None, :, None, None]
    position = Odometer(np.array([start]), np.array([rate]))
    grid = Grid(np.array([0]), samples.copy(), np.array([-2]), position)
    gains, done = np.zeros((50, 1, 1, 1, 9), complex), np.zeros(1, np.int64)
    grid.interpolate(0, gains, done)
    assert done[0] == 50
    assert gains[:, 0, 0, 0] == pytest.approx(tone(start + rate * np.arange(50)), abs=1e-4)
