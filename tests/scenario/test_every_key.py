"""Every key changes the result, or is refused where it does not apply."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lte_sim import InputError, Scenario
from lte_sim.scenario.schema.settings import TABLES
from lte_sim.station.schedulers.registry import SCHEDULERS

from helpers import ALLOCATORS, KEYS, MODELS, WEIGHTS, quietly, scenario

LTE = {"carrier.numerology": "lte"}
RATED = {"link.model": "discrete"}
BLOCKS = LTE | {"link.model": "transport-block", "users.snr_db": 15, "csi.feedback_delay_ms": 4}
FIXED = BLOCKS | {"policies.rate_control": "fixed", "policies.mcs": 24}
LAYERS = BLOCKS | {"antennas.transmit": 2, "antennas.receive": 2}
PLACED = {"users.position_m": [300, 200]}
LISTED = PLACED | {"cell.sites_file": "masts.csv"}
ROAD = {"users.road_m": [[100, 50], [900, 50]]}
STREAM = {"users.traffic": "constant", "users.rate_kbps": 4000}
FILES = {"users.traffic": "ftp", "users.files_per_s": 300, "users.file_bytes": 800}
REPAIRED = {"users.rlc": "acknowledged", "link.max_transmissions": 1}
NR = BLOCKS | {"carrier.numerology": "nr", "carrier.bandwidth_mhz": 5}
SNR, TRACK = {"users.snr_file": "c.csv"}, {"users.track_file": "c.csv"}
PACKETS = {"users.traffic": "trace", "users.packet_file": "c.csv"}
MASTS = LTE | {
    "link.model": "transport-block",
    "cell.sites_m": [[0, 0], [100, 0]],
    "cell.antenna": "omni",
}
MASTS |= {
    "users": [{"position_m": [40, 9], "speed_kph": 900}, {"position_m": [120, 9]}],
    "cell.path_loss": "free-space",
}
NETWORK = MASTS | {"cell.scheduled": "all", "duration_s": 0.4, "carrier.bandwidth_mhz": 1.4}
DROPPED = LTE | {"link.model": "transport-block", "cell.scheduled": "all", "cell.sites": 2}
DROPPED |= {"users": [{"random_drop": True}], "carrier.bandwidth_mhz": 1.4}
SLICED = {"users": [{"slice": "NAME"}, {}], "slices.NAME": {}} | BLOCKS
TWO = {"policies": [{"name": "p"}, {"name": "q", "csi": "stale"}]}


def boost(cell):
    cell.set_weight(0, 5)
    yield cell.env.timeout(1)


def favour(view, first=1.0):
    return np.where(view.users == 0, first, 1.0)


# A key: a value, and the other keys that it needs. With those missing, it must be refused.
NEEDING = {
    "baseline": ("q", TWO),
    "carrier.bandwidth_mhz": (3, LTE),
    "carrier.resource_blocks": (4, LTE),
    "carrier.control_symbols": (3, BLOCKS),
    "carrier.broadcast_signals": (False, BLOCKS),
    "link.harq": ("incremental", FIXED | {"users.snr_db": 9}),
    "link.max_transmissions": (1, FIXED),
    "carrier.subcarrier_spacing_khz": (30, NR),
    "carrier.tdd_pattern": ("DDDSU", NR),
    "carrier.special_symbols": (6, NR | {"carrier.tdd_pattern": "DDDSU"}),
    "carrier.dmrs_symbols": (3, NR),
    "link.mcs_table": ("256qam", NR),
    "link.harq_round_trip_ms": (3, FIXED),
    "users.rlc": ("acknowledged", FIXED | STREAM | {"link.max_transmissions": 1}),
    "policies.mcs": (3, FIXED),
    "policies.feedback": ("wideband-cqi", BLOCKS),
    "csi.report_period_ms": (2, BLOCKS | {"policies.feedback": "subband-cqi"}),
    "link.cqi_mapping": ("snr-gap", RATED),
    "log.trace_duration_ms": (1, {"log.trace": True}),
    "cell.path_loss": ("UMi", PLACED),
    "cell.line_of_sight": ("always", PLACED),
    "cell.shadowing_db": (1, PLACED),
    "cell.penetration_loss_db": (10, PLACED),
    "cell.power_dbm": (30, PLACED),
    "cell.noise_figure_db": (5, PLACED),
    "cell.antenna": ("sector", PLACED),
    "cell.antenna_gain_dbi": (3, PLACED),
    "cell.downtilt_deg": (5, PLACED | {"cell.antenna": "sector-3d"}),
    "cell.mast_height_m": (60, PLACED),
    "cell.sites": (7, PLACED),
    "cell.site_distance_m": (900, PLACED | {"cell.sites": 2}),
    "cell.load": (0.2, PLACED | {"cell.sites": 2}),
    "log.blocks": (True, BLOCKS),
    "cell.penetration_spread_db": (5, PLACED),
    "cell.sites_m": ([[0, 0], [700, 0]], PLACED),
    "cell.sites_file": ("masts.csv", PLACED),
    "cell.sites_columns": ({"azimuth_deg": "k"}, LISTED),
    "cell.sites_filter": ({"k": 9}, LISTED),
    "cell.sites_within_m": (400, LISTED),
    "cell.wrap_around": (True, PLACED | {"cell.sites": 7}),
    "cell.scheduled": ("all", MASTS),
    "cell.faded_interferers": (0, NETWORK),
    "handover.offset_db": (-3, NETWORK),
    "handover.time_to_trigger_ms": (0, NETWORK),
    "handover.filter_k": (0, NETWORK),
    "handover.interruption_ms": (0, NETWORK | {"handover.time_to_trigger_ms": 0}),
    "handover.measurement_period_ms": (200, NETWORK | {"handover.time_to_trigger_ms": 0}),
    "policies.handover": ({"offset_db": -3}, NETWORK),
    "users.drives": (False, PLACED),
    "users.snr_columns": ({"snr_db": "k"}, SNR),
    "users.snr_filter": ({"k": 9}, SNR),
    "users.packet_columns": ({"size_bytes": "k"}, PACKETS),
    "users.packet_filter": ({"k": 9}, PACKETS),
    "users.track_columns": ({"latitude": "k"}, TRACK),
    "users.track_filter": ({"k": 9}, TRACK),
    "users.frames_per_s": (50, {"users.track_file": "frames.csv", "users.frames_per_s": 25}),
    "users.track_origin": ([45.001, 7], TRACK),
    "users.track_origin_m": ([100, 0], TRACK),
    "users.start_s": (0.5, SNR),
    "users.delay_spread_ns": (30, {"users.profile": "TDL-A"}),
    "users.weight": (3, {"policies.weights": "fixed", "users": [{}, {}]}),
    "users.heading_deg": (90, PLACED),
    "users.spacing_m": (200, ROAD),
    "users.height_m": (10, PLACED),
    "users.indoor_share": (1, PLACED),
    "users.rate_kbps": (900, STREAM),
    "users.packet_bytes": (100, STREAM),
    "users.frame_rate_hz": (200, STREAM | {"users.traffic": "xr"}),
    "users.in_step": (True, PACKETS),
    "users.per_cell": (2, DROPPED | {"users.per_cell": 1}),
    "users.slice": ("NAME", BLOCKS | {"slices.NAME.max_share": 0.1}),
    "slices.NAME.dedicated_share": (0.5, BLOCKS),
    "slices.NAME.min_share": (0.9, SLICED),
    "slices.NAME.max_share": (0.1, SLICED),
    "users.files_per_s": (900, FILES),
    "users.file_bytes": (100, FILES),
    "users.packet_file": ("b.csv", {"users.traffic": "trace", "users.packet_file": "a.csv"}),
    "users.deadline_ms": (2, STREAM),
    "users.queue_bytes": (1500, STREAM),
    "policies.parameters": ({"first": 5}, {"policies.weights": favour}),
    "policies.rate_control": ("none", RATED),
    "policies.alpha": (5, {"policies.weights": "alpha-fair"}),
    "policies.target_error_rate": (0.4, RATED | {"policies.rate_control": "olla"}),
    "policies.olla_step_db": (3, RATED | {"policies.rate_control": "olla"}),
    "policies.max_error_rate": (0.02, RATED),
    "antennas.correlation": ("high", {"antennas.receive": 2}),
    "antennas.row_m": ([0.1, 0], {"antennas.receive": 2}),
    "antennas.row_correlation": (0.5, {"antennas.receive": 2, "antennas.row_m": [0.1, 0]}),
    "receiver.estimation": ("pilots", BLOCKS),
    "receiver.inter_carrier_interference": (True, BLOCKS | {"users.speed_kph": 900}),
    "receiver.rejects_interference": (True, NETWORK | {"antennas.receive": 2}),
    "policies.transmission": ("open-loop", LAYERS),
    "policies.rank": (2, LAYERS | {"policies.transmission": "closed-loop", "users.snr_db": 0}),
    "policies.pmi": ("subband", LAYERS | {"policies.transmission": "closed-loop"}),
}
ALWAYS = {
    "duration_s": 0.01,
    "warmup_s": 0.01,
    "seed": 1,
    "replications": 2,
    "processes": [boost],
    "carrier.numerology": "lte",
    "carrier.frequency_ghz": 0.8,
    "antennas.transmit": 2,
    "antennas.receive": 4,
    "csi.pilot_spacing_symbols": 3,
    "csi.predictor_order": 2,
    "csi.feedback_delay_ms": 1,
    "csi.pilot_snr_offset_db": -5,
    "link.model": "discrete",
    "link.processing_ms": 1,
    "link.reordering_ms": 1,
    "users.reliability": 0,
    "log.interval_ms": 2,
    "log.trace": True,
    "users.count": 3,
    "users.speed_kph": 30,
    "users.profile": {"delays_ns": [0, 900], "powers_db": [0, -3]},
    "users.priority": 3,
    "users.min_rate_kbps": 3000,
    "users.join_s": 0.01,
    "users.leave_s": 0.01,
    "users.snr_db": 0,
    "users.snr_file": "a.csv",
    "users.position_m": [300, 200],
    "users.road_m": [[100, 50], [900, 50]],
    "users.random_drop": True,
    "users.track_file": "c.csv",
    "users.channel_file": "a.npz",
    "users.k_factor_db": 7,
    "users.traffic": "voip",
    "users.flows": [{}, {"traffic": "voip"}],
    "users.reordering_ms": 1,
    "users.five_qi": 85,
    "users.max_rate_kbps": 100,
    "policies.name": "other",
    "policies.allocator": "waterfilling",
    "policies.weights": "max-min",
    "policies.csi": "stale",
    "policies.predictor_order": 2,
    "policies.assumed_speed_kph": 60,
    "policies.window_ms": 2,
    "policies.method": "gamma",
}
# Keys that are accepted anyway, but change the run only with these.
CONTEXTS = {
    "link.processing_ms": STREAM,
    "link.reordering_ms": FIXED | STREAM | REPAIRED,
    "users.reliability": STREAM | {"users.deadline_ms": 2},
    "users.reordering_ms": FIXED | STREAM | REPAIRED,
    "users.five_qi": STREAM,
    "processes": {"policies.weights": "fixed"},
    "users.priority": {"users": [{}, {}]},
    "users.min_rate_kbps": {
        "duration_s": 0.1,  # The price ignores the first 25 ms of debt.
        "users": [{"min_rate_kbps": 1}, {}],
        "policies.weights": "guaranteed-rate",
    },
}


@pytest.fixture(autouse=True)
def input_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in (("a.csv", 50), ("b.csv", 70)):
        (tmp_path / name).write_text(f"time_s,snr_db,size_bytes\n0,3,{size}\n1,4,{size}\n")
    rows = ["0,3,50,45,7,9", "0.01,20,60,45,7.00001,8", "1,4,70,45,7.0004,9"]
    (tmp_path / "c.csv").write_text("\n".join(["time_s,snr_db,size_bytes,lat,lon,k", *rows]))
    (tmp_path / "masts.csv").write_text("x_m,y_m,azimuth,k\n0,0,60,9\n700,0,270,8\n")
    (tmp_path / "frames.csv").write_text("frame,x,y\n0,100,0\n25,130,0\n")
    np.savez(tmp_path / "a.npz", gains=np.ones((40, 1)), delays_s=[0], interval_s=1e-3)


def outcome(overrides):
    results = quietly(scenario(), overrides=overrides)
    traced = [getattr(results, t).shape for t in ("trace", "blocks") if overrides.get(f"log.{t}")]
    return pd.concat([results.timeline, results.compare(), results.summary]), traced


@pytest.mark.long
@pytest.mark.parametrize("key", KEYS)
def test_the_key_changes_the_result(key):
    value, context = NEEDING[key] if key in NEEDING else (ALWAYS[key], {})
    context = CONTEXTS.get(key, context)
    relative = key in ("users.weight", "users.priority", "users.min_rate_kbps")
    changed = {key.replace("users.", "users.0.") if relative else key: value}
    before, after = outcome(context), outcome(context | changed)
    assert not before[0].equals(after[0]) or before[1] != after[1]


@pytest.mark.parametrize("key", NEEDING)
def test_the_key_is_refused_where_it_does_not_apply(key):
    with pytest.raises(InputError, match="slices" if "slices" in key else key.rpartition(".")[2]):
        Scenario(scenario(), {key: NEEDING[key][0]})


def span(low, high):
    return st.sampled_from([low, high]) | st.floats(low, high)


def table(**optional):
    return st.fixed_dictionaries({}, optional=optional)


def merged(*parts):
    return st.tuples(*parts).map(lambda tables: {k: v for t in tables for k, v in t.items()})


USERS = merged(
    table(
        count=st.integers(1, 3),
        speed_kph=span(0, 1500),
        profile=st.sampled_from(["awgn", "flat", "VehB", "TDL-C", "EPA"]),
        join_s=span(0, 0.008),
        min_rate_kbps=span(0.001, 1e6),
    ),
    st.fixed_dictionaries({"snr_db": span(-60, 130)})
    | st.sampled_from([{"random_drop": True}, {"position_m": [0, 0]}, {"position_m": [1e6, 1e6]}]),
    st.just({})
    | merged(
        st.sampled_from(
            [{"traffic": "voip"}, {"traffic": "ftp", "files_per_s": 2000, "file_bytes": 9}]
        ),
        table(deadline_ms=span(1, 5), queue_bytes=st.integers(1, 100), leave_s=span(0.001, 0.02)),
    ),
)
SCENARIOS = st.sampled_from(MODELS).flatmap(
    lambda model: st.builds(
        scenario,
        st.lists(USERS, min_size=1, max_size=3),
        table(
            allocator=st.sampled_from(ALLOCATORS),
            weights=st.sampled_from(WEIGHTS),
            csi=st.sampled_from(["stale", "learned", "none", "perfect"]),
            window_ms=span(1, 1e6),
            rate_control=st.sampled_from(["expected"] if model == "capacity" else ["olla", "none"]),
        ),
        st.just(model),
        csi=table(
            pilot_spacing_symbols=st.integers(1, 60),
            predictor_order=st.integers(1, 32),
            feedback_delay_ms=span(0, 10),
            pilot_snr_offset_db=span(-60, 100),
        ),
    )
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.long
@settings(max_examples=150)
@given(SCENARIOS)
def test_a_generated_scenario_gives_finite_results_or_a_clear_refusal(source):
    try:
        results = quietly(source)
    except InputError as refusal:
        assert "users." in str(refusal) or "needs an estimate" in str(refusal)
        return
    columns = ["delivered_bits", "average_bps", "power_share", "sinr_db"]
    if SCHEDULERS[source["policies"][0].get("allocator", "dual")].uses_weights:
        columns.append("weight")
    assert np.isfinite(results.timeline[columns]).all(axis=None)
    assert np.isfinite(results.summary.loc[:, "cell_throughput_bps":"error_rate"]).all(axis=None)
    assert results.timeline.groupby("symbol").power_share.sum().max() <= 1 + 1e-9


@settings(max_examples=500)
@given(st.sampled_from([*KEYS, *TABLES, "sweep"]), JUNK, st.booleans())
def test_any_value_for_any_key_is_accepted_or_refused_by_name(key, value, swept):
    try:
        accepted = Scenario(scenario(), {f"sweep.{key}": [value]} if swept else {key: value})
    except InputError as refusal:
        assert str(refusal).startswith("scenario")
    else:
        assert Scenario(accepted).to_dict() == accepted.to_dict()
