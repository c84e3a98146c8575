import pytest

from lte_sim import InputError, Scenario
from lte_sim.support.wording import did_you_mean

from helpers import scenario


@pytest.mark.parametrize(
    ("word", "opposite"),
    [
        ("maximum_rate_kbps", "min_rate_kbps"),
        ("maxRateKbps", "min_rate_kbps"),
        ("min_error_rate", "max_error_rate"),
        ("uptilt_deg", "downtilt_deg"),
        ("outdoor_share", "indoor_share"),
        ("stop_s", "start_s"),
        ("UL_bitrate", "DL_bitrate"),
        ("gps_lat", "gps_lon"),
        ("imperfect", "perfect"),
        ("no_wrap_around", "wrap_around"),
    ],
)
def test_an_opposite_is_not_offered_but_a_slip_of_it_is(word, opposite):
    assert did_you_mean(word, [opposite]) is None
    assert did_you_mean(opposite[:-1], [opposite]) == opposite


def test_a_cap_on_the_rate_is_not_taken_for_a_promise():
    with pytest.raises(InputError, match="unknown key; did you mean max_rate_kbps"):
        Scenario(scenario({"maximum_rate_kbps": 100}))
