"""NR and TDD through the whole simulator, against the standard's rates and times."""

import numpy as np
import pytest

from lte_sim import Decision, InputError, Scenario
from lte_sim.gym import SchedulerEnv
from lte_sim.results.writer import Writer
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.run import Run
from lte_sim.simulation.wiring.system import RunSpec

from helpers import quietly, scenario

BLOCKS = "transport-block"
FDD = {"numerology": "nr", "bandwidth_mhz": 5}
TDD = FDD | {"subcarrier_spacing_khz": 30, "bandwidth_mhz": 10, "tdd_pattern": "DDDSU"}
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed"}
OLLA = {
    "csi": "stale",
    "allocator": "equal-power",
    "feedback": "subband-cqi",
    "rate_control": "olla",
}
TWO = {"transmit": 2, "receive": 2}
STILL = {"profile": "awgn", "snr_db": 40}


def nr(users, policy, carrier=TDD, **keys):
    return scenario(users, policy, BLOCKS, carrier=carrier, **keys)


def named(*policies):
    return [{"name": str(i)} | own for i, own in enumerate(policies)]


def test_the_blocks_of_ts_38_101_4s_reference_channel():
    carrier = TDD | {"bandwidth_mhz": 40, "tdd_pattern": "DDDDDDDSUU", "special_symbols": 6}
    policy = FIXED | {"mcs": 19, "transmission": "open-loop", "rank": 2}
    results = quietly(nr(STILL, policy, carrier, antennas=TWO, log={"blocks": True}))
    blocks = results.blocks  # R.PDSCH.2-3.1 TDD
    assert blocks.size_bits.tolist() == ([83976] * 7 + [27144]) * 4
    assert (blocks.symbol // 14 % 10).max() == 7 and set(blocks["rank"]) == {2}
    assert results.summary.cell_throughput_bps[0] == pytest.approx((7 * 83976 + 27144) / 0.005)


def test_acknowledgements_wait_for_the_uplink():
    frame = Scenario(nr({}, {})).base.frame(Scenario(nr({}, {})).base.policies[0])
    assert [frame.acknowledged_at(14 * n) // 14 - n for n in range(4)] == [4, 3, 2, 6]  # FR1.30-2


@pytest.mark.parametrize(("carrier", "slots"), [(FDD, [4, 4, 4, 4, 4]), (TDD, [6, 5, 4, 8])])
def test_a_repeat_comes_when_it_is_due_and_keeps_its_size(carrier, slots):
    def once_in_a_while(view):
        is_due = round(view.symbol / 14) % 21 == 0
        columns = view.width.size
        return Decision(
            np.full(columns, 0 if is_due else -1), np.full(columns, 1.0 * is_due), mcs=[13]
        )

    source = nr(STILL | {"snr_db": 4}, {"allocator": once_in_a_while, "csi": "none"}, carrier)
    blocks = quietly(source | {"duration_s": 0.104, "log": {"blocks": True}}).blocks
    first, second = (blocks[blocks.attempt == n][: len(slots)] for n in (1, 2))
    assert ((second.symbol.to_numpy() - first.symbol) // 14).tolist() == slots
    assert second.size_bits.tolist() == first.size_bits.tolist()


@pytest.mark.parametrize("delay_ms", [0, 1.2, 4])
@pytest.mark.parametrize("pattern", ["DDDSU", "DDDSUUDDDD", "DSUU"])
def test_soundings_and_reports_use_the_uplink_and_the_handsets_pilots_the_downlink(
    pattern, delay_ms
):
    keys = {"csi": {"feedback_delay_ms": delay_ms}}
    checked = Scenario(nr({}, named({}, OLLA), TDD | {"tdd_pattern": pattern}, **keys))
    sounding, reporting = (
        Run(
            RunSpec(checked.base, checked.base_inputs(), policy, 0, frozenset()), Writer()
        ).system.feedback
        for policy in checked.base.policies
    )

    def letters(symbols):
        return {pattern[symbol // 14 % len(pattern)] for symbol in symbols}

    assert letters(sounding.pilots.symbols) == {"U"} and "U" not in letters(
        reporting.pilots.symbols
    )
    assert letters(symbol + reporting.cqi.delay - 1 for symbol in reporting.cqi.symbols) == {"U"}


@pytest.mark.parametrize("allocator", ["round-robin", "time-round-robin", "equal-power"])
@pytest.mark.parametrize("count", [4, 5])
def test_nobody_is_left_with_the_short_slots(allocator, count):
    source = nr(STILL | {"count": count}, FIXED | {"allocator": allocator, "mcs": 9}, duration_s=1)
    rates = quietly(source).users.throughput_bps
    assert rates.min() > 0.97 * rates.max()


def test_durations_in_ms_keep_their_meaning():
    stream = STILL | {"traffic": "ftp", "files_per_s": 200, "file_bytes": 40}
    link = {"model": BLOCKS, "processing_ms": 1}
    carrier = FDD | {"subcarrier_spacing_khz": 30}
    results = quietly(nr(stream, FIXED | {"mcs": 5}, carrier, link=link, duration_s=2))
    assert results.summary.mean_delay_s[0] == pytest.approx(0.00175, abs=5e-5)
    assert len(results.timeline) == 2000
    env = SchedulerEnv(nr({"count": 2, "profile": "EPA", "speed_kph": 30}, {}), step_ms=1)
    env.reset(seed=0)
    assert [env.step([1, 1])[4]["time_s"] for _ in range(3)] == pytest.approx([0.001, 0.002, 0.003])


@pytest.mark.long
def test_a_promise_is_kept_through_the_uplink_slots():
    users = [{"min_rate_kbps": 5000}, {"count": 5}]
    source = nr(users, OLLA | {"weights": "guaranteed-rate"}, duration_s=3, warmup_s=1)
    assert quietly(source).users.throughput_bps[0] == pytest.approx(5e6, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("transmission", ["open-loop", "closed-loop", "beamforming"])
def test_two_layers_share_a_block_whose_risk_is_known(transmission):
    policies = named(
        *({"transmission": transmission, "csi": csi} for csi in ("perfect", "predicted"))
    )
    keys = {"antennas": {"transmit": 4, "receive": 2}, "duration_s": 0.4, "log": {"blocks": True}}
    results = quietly(
        nr({"count": 2, "snr_db": 20, "speed_kph": 30, "profile": "EVA"}, policies, **keys)
    )
    found = results.summary
    assert results.blocks.codeword.max() == 0 and (found["rank"] > 1.8).all()
    assert found.error_rate.to_numpy() == pytest.approx(found.predicted_error_rate, abs=0.04)
    assert found.cell_throughput_bps[0] > found.cell_throughput_bps[1]


@pytest.mark.parametrize(("table", "snr_db", "gain"), [("256qam", 35, 1.25), ("low-se", -15, 2)])
def test_each_other_table_gains_at_its_own_end(table, snr_db, gain):
    usual, other = (
        quietly(
            nr(
                STILL | {"snr_db": snr_db},
                OLLA | {"csi": "perfect"},
                link={"model": BLOCKS, "mcs_table": name},
                duration_s=0.2,
            )
        ).summary.cell_throughput_bps[0]
        for name in ("64qam", table)
    )
    assert other > gain * usual


@pytest.mark.long
@pytest.mark.parametrize(
    ("mode", "mast"), [("diversity", {}), ("beamforming", {"transmit": 4, "correlation": "medium"})]
)
def test_where_sounding_aliases_predictors_know_it_and_lose_under_5_percent(mode, mast):
    policies = named(
        *(
            {"csi": csi, "allocator": "equal-power", "transmission": mode}
            for csi in ("none", "predicted", "learned")
        )
    )
    keys = {
        "csi": {"feedback_delay_ms": 0.5},
        "antennas": {"receive": 2} | mast,
        "duration_s": 1.8,
        "warmup_s": 1,
    }
    found = quietly(
        nr({"count": 4, "profile": "EVA"}, policies, TDD | {"frequency_ghz": 3.5}, **keys)
    ).summary
    assert (found.prediction_nmse_db - found.stated_nmse_db).abs().max() < 1
    assert (found.cell_throughput_bps > 0.95 * found.cell_throughput_bps[0]).all()


def test_the_risk_of_a_wide_block_counts_each_code_blocks_own_part_of_the_band():
    carrier = FDD | {"subcarrier_spacing_khz": 30, "bandwidth_mhz": 100}
    source = nr(
        {"profile": "TDLA30", "snr_db": 20},
        {"csi": "none"},
        carrier,
        antennas={"receive": 2},
        duration_s=0.6,
    )
    found = quietly(source).summary.iloc[0]
    assert found.error_rate == pytest.approx(found.predicted_error_rate, abs=0.05)


@pytest.mark.long
def test_an_outer_loop_that_fell_early_starves_nobody():
    keys = {"users.speed_kph": 5, "replications": 1}
    users = quietly("nr-tdd", overrides=keys, policies=["open-loop"]).users
    assert users.subcarrier_share.min() > 0.7 * users.subcarrier_share.mean()


def test_neighbours_are_measured_as_they_send_and_not_in_the_uplinks_silence():
    cell = {"sites": 7, "antenna": "omni", "wrap_around": True, "scheduled": "all"}
    users = {"count": 21, "random_drop": True, "drives": False, "speed_kph": 0.1}
    source = nr(
        users,
        {"csi": "predicted", "allocator": "equal-power"},
        cell=cell,
        duration_s=0.2,
        warmup_s=0.05,
    )
    assert quietly(source).summary.error_rate[0] < 0.2


def test_a_period_waits_for_whole_patterns_and_a_manifest_keeps_the_defaults():
    checked = Scenario(nr({}, OLLA, csi={"report_period_ms": 4}))
    assert any("becomes 5" in text for text in checked.warnings)
    again = Settings.model_validate({k: v for k, v in checked.to_dict().items() if k != "sweep"})
    assert (again.pilot_spacing, again.report_period) == (70, 140)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"antennas.transmit": 2}, "no transmit diversity"),
        ({"link.model": "capacity"}, "nr needs"),
        ({"carrier.bandwidth_mhz": 1.4}, "in NR at 30 kHz"),
        ({"carrier.resource_blocks": 25}, "at most 24"),
        ({"carrier.tdd_pattern": "DDDD"}, "uplink and downlink"),
        ({"carrier.tdd_pattern": "DDDU", "carrier.special_symbols": 6}, "an S in"),
        ({"carrier.control_symbols": 4, "carrier.resource_blocks": 6}, "1, 2 or 3"),
        ({"link.cqi_mapping": "snr-gap"}, "LTE's CQI table"),
        (
            {"link.mcs_table": "256qam", "policies.rate_control": "fixed", "policies.mcs": 28},
            "at most 27",
        ),
    ],
)
def test_what_nr_lacks_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(nr({}, {}), keys)
