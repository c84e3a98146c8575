"""Many scheduled cells: interference, and what a handover does to a user's link and queue."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from lte_sim.radio.interference.scatter import clarke_record

from helpers import logged, quietly, run, scenario, traced

BLOCKS = "transport-block"
PLAIN = {"allocator": "equal-power", "csi": "stale", "rate_control": "olla"}
PAIR = {"path_loss": "macro", "shadowing_db": 0, "antenna": "omni", "sites_m": [[0, 0], [400, 0]]}
NETWORK = PAIR | {"scheduled": "all"}
TWO_GHZ = {"numerology": "lte", "bandwidth_mhz": 1.4, "frequency_ghz": 2}
STILL = {"profile": "awgn", "speed_kph": 0}


def network(users, policy=PLAIN, cell=NETWORK, **keys):
    return run(users, policy, BLOCKS, cell=cell, **{"carrier": TWO_GHZ} | keys)


def snr_db(distance_m):
    return 46 - 128.1 - 37.6 * np.log10(distance_m / 1000) + 174 - 10 * np.log10(72 * 15e3) - 9


def test_with_full_buffers_and_equal_power_the_mean_sinr_is_the_single_cells():
    places = [[80, 40], [-60, 90], [-60, -90], [480, 40], [340, 90], [340, -90]]
    users = [{"position_m": place, "speed_kph": 30} for place in places]
    cell = PAIR | {"antenna": "sector", "shadowing_db": 1}
    keys = {"duration_s": 0.05, "log": {"interval_ms": 10}}
    policy = {"allocator": "round-robin", "rate_control": "fixed", "mcs": 0}
    many = network(users, policy, cell | {"scheduled": "all", "faded_interferers": 0}, **keys)
    one = network(users, policy, cell, **keys)
    assert list(logged(many, "cell")[-1]) == list(range(6))
    np.testing.assert_allclose(logged(many, "sinr_db")[:, 0], logged(one, "sinr_db")[:, 0])
    assert many.summary.cell_throughput_bps[0] == pytest.approx(many.users.throughput_bps.mean())
    assert many.summary.band_use[0] == pytest.approx(1)


@pytest.mark.parametrize("neighbour", [[], [STILL | {"position_m": [350, 0], "traffic": "none"}]])
def test_an_idle_neighbour_causes_no_interference(neighbour):
    results = network([STILL | {"position_m": [190, 0]}, *neighbour], log={"blocks": True})
    np.testing.assert_allclose(logged(results, "sinr_db")[:, 0], snr_db(190))
    assert results.blocks.effective_sinr_db.min() > 39 and results.blocks.mcs.iloc[-1] == 28


def test_interference_is_what_the_neighbour_sends_on_each_rbg_and_is_reported_late():
    seen = {}

    def allocate(view):
        """The neighbour sends on RBG 2 alone, at power 3, in subframe 10."""
        if view.users[0] == 0:
            seen[round(view.time_s * 1000)] = view.cnr[0].copy()
            return np.where(view.resources == 2, 0, -1), 1.0 * (view.resources == 2)
        sends = (view.resources == 2) & (view.symbol == 140)
        return np.where(sends, 0, -1), 3.0 * sends

    users = [STILL | {"position_m": [x, 0]} for x in (150, 390)]
    policy = {"allocator": allocate, "csi": "stale", "rate_control": "fixed", "mcs": 9}
    link = {"model": BLOCKS, "max_transmissions": 1}
    results = network(users, policy, link=link, log={"blocks": True}, csi={"feedback_delay_ms": 3})
    signal, other = 10 ** (snr_db(np.array([150, 250])) / 10)
    hit = signal / (1 + 3 * other)
    blocks = results.blocks.query("user == 0").set_index("symbol")
    assert blocks.effective_sinr_db[140] == pytest.approx(10 * np.log10(hit), abs=0.01)
    assert (blocks.effective_sinr_db.drop(140) > 40).all() and set(blocks.rbg_mask) == {4}
    np.testing.assert_allclose(seen[14], np.where(np.arange(6) == 2, hit, signal), rtol=1e-6)
    np.testing.assert_allclose([seen[13], seen[15]], signal, rtol=1e-6)


def test_the_interferers_record_is_clarkes():
    record = clarke_record().astype(complex)
    lags = np.arange(0, 100, 7)
    measured = [np.mean(np.roll(record, -lag) * record.conj()) for lag in lags]
    np.testing.assert_allclose(measured, j0(2 * np.pi * lags / 32), atol=2e-3)
    assert stats.kstest(np.abs(record) ** 2, "expon").statistic < 0.01


@pytest.mark.long
@pytest.mark.parametrize("transmit", [1, 2])
def test_a_faded_interferer_has_its_mean_power_and_its_antennas_diversity(transmit):
    """The user's own channel is all but steady, so the interferer's fading is what varies."""
    seen = []

    def allocate(view):
        if view.users[0] == 0:
            seen.append(view.cnr[0, 0])
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    own = {"profile": "flat", "k_factor_db": 60, "speed_kph": 500, "drives": False}
    users = [own | {"position_m": [150, 0]}, STILL | {"position_m": [390, 0]}]
    policy = {"allocator": allocate, "csi": "perfect", "rate_control": "fixed", "mcs": 0}
    link = {"model": BLOCKS, "max_transmissions": 1}
    network(users, policy, link=link, duration_s=1.5, antennas={"transmit": transmit})
    gain = 10 ** ((snr_db(150) - snr_db(250)) / 10) / np.array(seen[1:])
    assert stats.kstest(gain, "gamma", (transmit, 0, 1 / transmit)).statistic < 0.05


CROSSING = {"position_m": [175, 10], "speed_kph": 360}
QUICK = {"offset_db": 1, "time_to_trigger_ms": 40, "filter_k": 0}


@pytest.mark.parametrize(
    "policy",
    [
        PLAIN,
        pytest.param({"csi": "learned", "feedback": "wideband-cqi"}, marks=pytest.mark.long),
        {"weights": "max-min"},
    ],
)
def test_a_queue_follows_its_user_and_no_bit_is_lost(policy):
    stream = {"traffic": "constant", "rate_kbps": 400, "packet_bytes": 300}
    users = [
        CROSSING | stream | {"count": 3},
        *({"position_m": [x, 30], "speed_kph": 0} for x in (20, 380)),
    ]
    link = {"model": BLOCKS, "max_transmissions": 8}
    results = network(
        users, policy, link=link, handover=QUICK, duration_s=0.7, log={"blocks": True}
    )
    assert (
        results.handovers[["source", "target", "outcome"]].values.tolist()
        == [[0, 1, "completed"]] * 3
    )
    cell, done = logged(results, "cell")[:, 0], round(1000 * results.handovers.time_s[0])
    np.testing.assert_array_equal(cell, np.repeat([0, -1, 1], [done - 40, 40, 700 - done]))
    offered, delivered, dropped = (
        logged(results, f"{n}_bits")[:, :3].cumsum(axis=0)
        for n in ("offered", "delivered", "dropped")
    )
    held = (logged(results, "queue_bits") + logged(results, "in_flight_bits"))[:, :3]
    np.testing.assert_allclose(offered, delivered + dropped + held)
    given_up = results.blocks.query("user < 3 and outcome == 'dropped'").payload_bits.sum()
    assert dropped[-1].sum() == given_up and (delivered[done - 41] == delivered[done - 1]).all()
    assert (delivered[-1] > delivered[done]).all()
    assert not logged(results, "in_flight_bits")[done - 30 : done, :3].any()
    after = results.blocks.query("user < 3 and cell == 1")
    assert (after.groupby("user").attempt.first() == 1).all() and after.time_s.min() >= done / 1000


def test_olla_and_the_predictor_start_afresh_in_the_new_cell():
    seen = {}

    def allocate(view):
        seen[round(view.time_s * 1000)] = view.cnr[0].mean()
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    keys = {"handover": QUICK, "duration_s": 0.6}
    results = network(
        CROSSING | {"profile": "awgn"},
        {"allocator": allocate, "rate_control": "olla"},
        NETWORK | {"power_dbm": 10},
        **keys,
    )
    done, mean = (
        round(1000 * results.handovers.time_s[0]),
        10 ** (logged(results, "sinr_db")[:, 0] / 10),
    )
    assert abs(seen[done - 45] / mean[done - 45] - 1) > 0.01
    assert seen[done + 1] == pytest.approx(mean[done + 1])
    narrow = {"carrier": TWO_GHZ | {"resource_blocks": 1}, "log": {"trace": True}}
    (variance,) = traced(network(CROSSING, {"csi": "learned"}, **keys | narrow), "error_variance")
    assert variance[14 * (done - 50)].mean() < 0.5 and variance[14 * done].mean() == pytest.approx(
        1, abs=0.01
    )


def test_all_policies_meet_the_same_channels_and_each_cell_has_its_own_instance():
    made = []

    class Rule:
        def __init__(self):
            self.users = set()
            made.append(self.users)

        def __call__(self, view):
            self.users |= set(view.users.tolist())
            return np.ones(view.users.size)

    users = [{"position_m": [x, 20]} for x in (50, 60, 350)]
    policies = [{"name": "own", "weights": Rule}, PLAIN | {"name": "b", "feedback": "wideband-cqi"}]
    (h,) = traced(network(users, policies, log={"trace": True}), "h")
    np.testing.assert_array_equal(*h.reshape(2, -1))
    assert made == [{0, 1}, {2}]


def test_users_enter_and_leave_with_their_tracks_and_speed_drives_the_doppler(tmp_path):
    rows = ["a,0.02,50,10", "a,0.05,53,10", "a,0.08,53,10", "b,0,350,10", "b,0.1,351,10"]
    (tmp_path / "cars.csv").write_text("\n".join(["user,time_s,x_m,y_m", *rows]))
    results = network({"track_file": tmp_path / "cars.csv"}, duration_s=0.1, log={"trace": True})
    np.testing.assert_array_equal(
        logged(results, "cell")[:, 0], np.repeat([-1, 0, -1], [20, 60, 20])
    )
    assert list(results.users.present_s) == pytest.approx([0.06, 0.1])
    assert logged(results, "x_m")[40, 0] == pytest.approx(52)
    change = np.abs(np.diff(traced(results, "h")[0], axis=0)).mean(axis=2)
    assert change[300:690, 0].mean() > 5 * change[:, 1].mean() and change[710:, 0].max() < 1e-9


def test_the_block_log_adds_up_to_the_timeline():
    users = [{"snr_db": 3}, {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 50}]
    results = run(users, PLAIN, BLOCKS, duration_s=0.3, log={"blocks": True})
    blocks, totals = results.blocks, results.users
    decoded = blocks.query("outcome == 'decoded'").groupby("user").payload_bits.sum()
    np.testing.assert_allclose(decoded, totals.delivered_bits)
    assert (blocks.attempt > 1).sum() == totals.retransmissions.sum() > 0
    assert (np.bitwise_count(blocks.rbg_mask) == blocks.resource_blocks).all()
    assert results.summary.band_use[0] == pytest.approx(blocks.resource_blocks.sum() / 1800)
    delays = results.packets.delay_s.dropna()
    assert results.summary.jitter_s[0] == pytest.approx(delays.diff().abs().mean())


def test_perfect_csi_needs_no_pilots():
    users = [{"position_m": [x, 0], "profile": "EVA"} for x in (150, 250)]
    dense, sparse = (
        network(users, {"csi": "perfect"}, csi={"pilot_spacing_symbols": n}) for n in (7, 280)
    )
    assert dense.timeline.equals(sparse.timeline)


def test_a_user_who_has_not_come_yet_has_no_weight():
    results = network([STILL | {"position_m": [100, 0], "join_s": 0.01}])
    assert list(logged(results, "weight")[:, 0]) == [0] * 10 + [1] * 10


@pytest.mark.long
@pytest.mark.parametrize("k_factor_db", ["from-path-loss", 60])
def test_an_interferer_in_los_has_its_own_steady_ray(k_factor_db):
    """Perfect CSI shows the present channel over the last subframe's interference."""
    seen = []

    def allocate(view):
        if view.users[0] == 0:
            seen.append(view.cnr[0, 0])
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    own = {"profile": "flat", "k_factor_db": k_factor_db, "speed_kph": 60, "drives": False}
    users = [own | {"position_m": [150, 0]}, STILL | {"position_m": [390, 0]}]
    policy = {"allocator": allocate, "csi": "perfect", "rate_control": "fixed", "mcs": 0}
    keys = {"link": {"model": BLOCKS, "max_transmissions": 1}, "log": {"trace": True}}
    cell = NETWORK | {"path_loss": "UMa", "line_of_sight": "always"}
    carrier = TWO_GHZ | {"resource_blocks": 1}
    results = network(users, policy, cell, carrier=carrier, duration_s=3, **keys)
    gain = np.abs(traced(results, "h")[0][:, 0, 0].reshape(-1, 14)[:, 2:]) ** 2
    mean_sinr = 10 ** (logged(results, "sinr_db")[:, 0] / 10)
    power = (mean_sinr * np.exp(np.log(gain).mean(axis=1)) / seen)[1:]
    assert power.mean() == pytest.approx(1, abs=0.1)
    if k_factor_db == 60:  # That is the user's own channel, and says nothing of other masts.
        assert stats.kstest(power, "expon").statistic < 0.06
    else:
        steady = np.sqrt(1 - power.var())  # K / (K + 1), from a Rician power's variance.
        shape = 2, 2 * steady / (1 - steady), 0, (1 - steady) / 2
        assert steady > 0.6 and stats.kstest(power, "ncx2", shape).statistic < 0.06


@pytest.mark.parametrize("feedback", ["channel", "wideband-cqi"])
def test_a_report_that_a_handover_overtakes_is_forgotten(feedback):
    seen = {}

    def allocate(view):
        seen[round(view.time_s * 1000)] = view.cnr[0].mean()
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    policy = {"allocator": allocate, "csi": "stale", "feedback": feedback}
    keys = {"handover": QUICK, "duration_s": 0.6, "csi": {"feedback_delay_ms": 20}}
    done = round(1000 * network(CROSSING, policy, **keys).handovers.time_s[0])
    assert max(seen[time] for time in range(done, done + 20)) < 0.2 < 10 < seen[done + 27]


@pytest.mark.long
@pytest.mark.parametrize(
    ("csi", "changes"),
    [
        ("perfect", {}),
        ("predicted", {}),
        ("predicted", {"users.speed_kph": 30, "csi.feedback_delay_ms": 5}),
        ("predicted", {"users.speed_kph": 3, "users.traffic": "ftp", "users.files_per_s": 10}),
        ("predicted", {"antennas.receive": 2, "receiver.rejects_interference": True}),
    ],
    ids=str,
)
def test_expected_allows_for_the_change_in_interference_since_its_report(csi, changes):
    cell = {"path_loss": "macro", "sites": 7, "antenna": "omni", "scheduled": "all"}
    users = {"count": 21, "random_drop": True, "drives": False, "profile": "EVA"}
    users |= {"file_bytes": 3000} if "users.traffic" in changes else {}
    keys = {"cell": cell, "duration_s": 0.5, "warmup_s": 0.15}
    source = scenario(users, {"allocator": "equal-power", "csi": csi}, "transport-block", **keys)
    summary = quietly(source, overrides=changes).summary.iloc[0]
    assert 0.01 < summary.error_rate < 1.2 * summary.predicted_error_rate + 0.02


@pytest.mark.parametrize("interruption_ms", [0, 5, 25, 40, 100])
def test_a_handover_leaves_its_user_without_data_for_the_interruption(interruption_ms):
    cell = {"sites_m": [[0, 0], [200, 0]], "scheduled": "all", "path_loss": "free-space"}
    user = {"position_m": [95, 30], "speed_kph": 300, "profile": "awgn"}
    keys = {"cell": cell | {"antenna": "omni"}, "duration_s": 0.7, "log": {"blocks": True}}
    keys |= {"handover": {"offset_db": 0, "interruption_ms": interruption_ms}}
    policy = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 0}
    blocks = quietly(scenario(user, policy, "transport-block", **keys)).blocks
    assert list(blocks.cell.unique()) == [0, 1]
    assert len(blocks) == 700 - interruption_ms
