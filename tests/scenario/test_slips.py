"""Scenarios that run, but whose results would mislead without a word of warning."""

import warnings

import pytest

import lte_sim

from helpers import command, run, scenario


def warned(*arguments, **keys):
    return " ".join(lte_sim.Scenario(scenario(*arguments, **keys)).warnings)


def test_policies_that_differ_only_by_name_and_names_that_spell_another_rule():
    text = warned(None, [{"name": n} for n in ("round-robin", "max-ci", "proportional-fair")])
    assert text.count("only by its name") == 2
    assert 'set allocator = "round-robin"' in text and 'set weights = "max-rate"' in text
    assert 'weights = "proportional-fair"; a name is only a label, so set weights = "p' not in text


@pytest.mark.parametrize("name", ["PF", "no-olla", "carrier", "dual pf (order 4)"])
def test_a_name_that_promises_nothing_false_is_left_alone(name):
    assert warned(None, {"name": name}) == ""


def test_exp_pf_says_that_it_gives_no_priority_over_full_buffers():
    caller = {"traffic": "voip", "count": 3}
    assert "among themselves" in warned([caller, {}], {"weights": "exp-pf"})
    assert warned(caller, {"weights": "exp-pf"}) == ""


def test_delays_typed_in_microseconds():
    assert "microseconds" in warned({"profile": {"delays_ns": [0, 2.3], "powers_db": [0, -9]}})


def test_a_fixed_mcs_that_cannot_decode_or_is_missing():
    keys = {"carrier": {"numerology": "lte", "control_symbols": 3}, "antennas": {"transmit": 2}}
    assert "1.02" in warned(None, {"rate_control": "fixed", "mcs": 28}, "transport-block", **keys)
    for model, cause in (("transport-block", "mcs: is required"), ("discrete", "fixed needs")):
        with pytest.raises(lte_sim.InputError, match=cause):
            warned(None, {"rate_control": "fixed"}, model)


def test_ten_resource_blocks_or_fewer_have_two_to_four_control_symbols():
    def checked(blocks, symbols):
        carrier = {"numerology": "lte", "resource_blocks": blocks, "control_symbols": symbols}
        return warned(None, None, "transport-block", carrier=carrier)

    assert checked(10, 4) == checked(10, 2) == checked(11, 1) == ""
    assert "LTE has 2 to 4" in checked(10, 1)
    with pytest.raises(lte_sim.InputError, match="control_symbols: can be 4 only at 10"):
        checked(11, 4)


def test_water_filling_is_refused_without_an_estimate_and_runs_on_a_mean_taken_as_certain():
    blind = {"allocator": "waterfilling", "csi": "none"}
    with pytest.raises(lte_sim.InputError, match="needs an estimate"):
        warned(None, blind)
    assert run(None, blind | {"rate_control": "olla"}, "discrete").users.throughput_bps.min() > 0


@pytest.mark.long
def test_the_printed_table_says_that_it_is_the_capacity_bound(tmp_path):
    done = command("run", "paper", "--set=duration_s=0.11", cwd=tmp_path)
    assert "capacity bound" in done.stdout and "link.model" in done.stdout


@pytest.mark.parametrize(
    ("policy", "count"),
    [({"csi": "stale"}, 1), ({"csi": "stale", "rate_control": "olla"}, 0), ({}, 0)],
)
def test_errors_far_above_those_predicted(policy, count):
    source = scenario(None, policy, "transport-block", duration_s=0.3, csi={"feedback_delay_ms": 1})
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        lte_sim.run(source)
    assert sum("its forecast predicted" in str(w.message) for w in heard) == count


def test_the_printed_delay_spread_counts_the_steady_ray():
    taps = {"delays_ns": [0, 1000], "powers_db": [0, 0]}
    checked = lte_sim.Scenario(scenario({"profile": taps, "k_factor_db": 0}))
    assert checked.describe()["Delay spread"] == "433 ns rms"  # Powers of 3/4 and 1/4.


def test_a_learned_predictor_without_a_warm_up():
    assert "warmup_s" in warned(None, {"csi": "learned"})
    assert warned(None, {"csi": "learned"}, duration_s=1, warmup_s=0.5) == ""


def test_subbands_in_a_band_that_has_none_and_a_time_to_trigger_in_seconds():
    assert "no subbands" in warned(None, {"feedback": "subband-cqi"}, "transport-block")
    keys = {"cell": {"scheduled": "all", "sites": 2}, "handover": {"time_to_trigger_ms": 0.16}}
    assert "in seconds" in warned({"position_m": [90, 9]}, None, "transport-block", **keys)
