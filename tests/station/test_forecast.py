"""What every predictor's forecasts promise, and the cache of their filters."""

import numpy as np
import pytest

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.csi.forecast import Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import Arrays
from lte_sim.phy.standards.numerology import lte
from lte_sim.phy.standards.profiles import Profile
from lte_sim.station.csi import linear
from lte_sim.station.csi.models import PREDICTORS, Setup
from lte_sim.station.csi.own_predictor import OwnPredictor
from lte_sim.support.randomness import complex_normal

USERS, SPACING, ANTENNAS, PLACES = 2, 7, Antennas(2, 1), np.arange(3, 72, 6)
NAMES = "predicted", "learned", "stale", "none", "own"
ROWS = pytest.mark.parametrize("row", [(), (2.0, 0.0)], ids=["no row", "row"])


def hold(reports):
    return np.stack([reports.history[0]] * len(reports.ages_s))


def make(name, row):
    modes = Modes([Profile((0.0, 1e-6), (0.5, 0.5))] * USERS, lte(1.4))
    setup = Setup(modes, Arrays(ANTENNAS, row=row), SPACING, None, 4, None, 20 * bool(row), True)
    if name == "own":
        return setup.measuring_correlation(OwnPredictor(name, hold, setup), is_mmse=False)
    return PREDICTORS[name].make(setup)


def symbols(predictor, count=800):
    """Before each symbol the predictor gets any report that is due. Its users are slowing down."""
    random, snr = np.random.default_rng(0), np.full(USERS, 10.0)
    shape = USERS, *ANTENNAS, predictor.pilot_basis.shapes.shape[2]
    gains = complex_normal(random, *shape)
    for symbol in range(count):
        if symbol % 140 == 0:
            predictor.tell(snr, np.full(USERS, 200 - symbol / 10))
        if symbol % SPACING == 0:
            gains = 0.95 * gains + 0.3 * complex_normal(random, *shape)
            predictor.receive(PilotReport(symbol - 1, gains, np.full(USERS, 0.1), snr))
        if symbol >= predictor.order * SPACING:
            yield symbol


def contents(forecast):
    belief = forecast.gaussian()
    arrays = forecast.cnr, forecast.error_ratio, belief.modes, belief.error_roots, belief.mixing
    return np.concatenate([array.ravel() for array in arrays])


@ROWS
@pytest.mark.parametrize("name", NAMES)
def test_a_forecast_is_changed_by_no_other_and_by_no_second_update(name, row):
    alone, shared = make(name, row), make(name, row)
    first, second = (own.forecast(Samples(PLACES, [0, 2])) for own in (alone, shared))
    later = shared.forecast(Samples(PLACES, [3, 5]))
    for symbol, _ in zip(symbols(alone), symbols(shared), strict=True):
        later.update(symbol)
        for forecast in (first, second, second):
            forecast.update(symbol)
        np.testing.assert_array_equal(contents(first), contents(second))


@ROWS
@pytest.mark.parametrize("name", NAMES)
def test_an_update_fills_the_same_arrays(name, row):
    predictor = make(name, row)
    forecast = predictor.forecast(Samples(PLACES, [0]))
    cnr, error_ratio, belief = forecast.cnr, forecast.error_ratio, forecast.gaussian()
    for symbol in symbols(predictor, 220):
        forecast.update(symbol)
    assert forecast.cnr is cnr and forecast.error_ratio is error_ratio and error_ratio.all()
    assert forecast.gaussian() is belief and not cnr.flags.writeable


@pytest.mark.parametrize("name", ["predicted", "learned"])
def test_a_full_cache_changes_no_forecast(name, monkeypatch):
    def forecasts():
        predictor = make(name, ())
        forecast = predictor.forecast(Samples(PLACES, [0, 2]))
        return [(forecast.update(symbol), contents(forecast))[1] for symbol in symbols(predictor)]

    cached = forecasts()
    monkeypatch.setattr(linear, "_CACHE_BYTES", 0)
    np.testing.assert_array_equal(np.concatenate(cached), np.concatenate(forecasts()))
