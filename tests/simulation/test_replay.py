"""What a run makes of recorded drives."""

import numpy as np
import pytest

from lte_sim import InputError, Scenario

from driving import checked_radio, follow
from helpers import assert_same, logged, run, scenario

HZ_PER_MPS = 2.6e9 / 299_792_458


@pytest.fixture
def write(tmp_path):
    def save(name, headings, rows):
        lines = [headings, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return save


@pytest.mark.parametrize("level", ["snr_file", "track_file"])
def test_a_run_from_start_s_is_that_of_files_cut_there(level, write, tmp_path):
    random = np.random.default_rng(0)
    values, gains = random.integers(1, 30, (40, 4)).tolist(), random.normal(size=(640, 1))

    def results(first, start_s):
        rows = [(n / 64, *row) for n, row in enumerate(values[first:])]
        path = write(f"{first}.csv", "time_s,snr_db,size_bytes,x_m,y_m", rows)
        np.savez(
            tmp_path / f"{first}.npz", gains=gains[16 * first :], delays_s=0, interval_s=2**-10
        )
        files = {level: path, "packet_file": path, "channel_file": tmp_path / f"{first}.npz"}
        return run(files | {"traffic": "trace", "start_s": start_s}, duration_s=0.1)

    assert_same(results(0, start_s=0.25), results(16, start_s=0))


def test_the_doppler_follows_a_drive_tests_changing_speed(write):
    path = write("a.csv", "time_s,snr_db,v", [(0, 5, 0), (1, 5, 30)])
    group = {"snr_file": path, "snr_columns": {"speed_mps": "v"}}
    (doppler_hz,) = follow(checked_radio(group, None, "capacity"), 100, "channel.doppler_hz")
    np.testing.assert_allclose(doppler_hz[:, 0], 0.3 * np.arange(100) * HZ_PER_MPS)
    with pytest.raises(InputError, match=r"speed_kph: has no effect.*no speed in snr_columns"):
        Scenario(scenario(group | {"speed_kph": 50}))


def test_a_lane_change_is_no_burst_of_speed(write):
    rows = [(n / 10, 100 + n, 50 + 3.2 * (n > 4), 10) for n in range(11)]
    path = write("a.csv", "timestep_time,vehicle_x,vehicle_y,vehicle_speed", rows)
    (doppler_hz,) = follow(checked_radio({"track_file": path}), 99, "channel.doppler_hz")
    np.testing.assert_allclose(doppler_hz, 10 * HZ_PER_MPS)


def test_a_car_gets_no_packets_while_away_and_returns_on_its_strongest_cell(write):
    rows = [(n / 10, "b", 60, 30) for n in range(10)]
    rows += [(n / 10, "a", 50 if n < 5 else 950, 30) for n in (0, 1, 2, 7, 8, 9)]
    group = {"track_file": write("a.csv", "time_s,user,x,y", rows), "profile": "awgn"}
    group |= {"traffic": "constant", "rate_kbps": 80, "packet_bytes": 100}
    cell = {"sites_m": [[0, 0], [1000, 0]], "antenna": "omni", "path_loss": "free-space"}
    keys = {"cell": cell | {"scheduled": "all"}, "duration_s": 0.9, "log": {"interval_ms": 100}}
    results = run(group, None, "transport-block", **keys)
    assert logged(results, "cell")[:, 1].tolist() == [0, 0, -1, -1, -1, -1, -1, 1, 1]
    offered = logged(results, "offered_bits")[:, 1]
    assert not offered[2:7].any() and offered.sum() == pytest.approx(0.4 * 80_000, abs=1600)
    assert logged(results, "delivered_bits")[7:, 1].all() and results.handovers.empty
    assert results.users.present_s.tolist() == pytest.approx([0.9, 0.4])


def test_rsrp_is_the_serving_cells_power_on_one_subcarrier():
    users = [{"position_m": [x_m, 0], "speed_kph": 0} for x_m in (100, 700)]
    cell = {"sites_m": [[0, 0], [1000, 0]], "antenna": "omni", "path_loss": "free-space"}
    cell |= {"mast_height_m": 1.5, "noise_figure_db": 5}
    friis_db = 20 * np.log10(4 * np.pi * np.array([100, 300, 700]) * HZ_PER_MPS)
    near, handed_over, far = 46 - 10 * np.log10(72) - friis_db
    network = run(users, None, "transport-block", cell=cell | {"scheduled": "all"})
    np.testing.assert_allclose(logged(network, "rsrp_dbm")[-1], [near, handed_over])
    one_cell = run([*users, {"snr_db": 3}], None, "transport-block", cell=cell)
    np.testing.assert_allclose(logged(one_cell, "rsrp_dbm")[-1], [near, far, np.nan])


def test_a_policy_can_reuse_frequencies_by_its_cells_number():
    def alternate(view):
        mine = view.resources % 2 == view.cell
        return np.where(mine, 0, -1), mine * view.power_budget / view.width.sum()

    def gets_through(allocator):
        users = [{"position_m": [x_m, 0], "speed_kph": 0, "profile": "awgn"} for x_m in (480, 520)]
        cell = {"sites_m": [[0, 0], [1000, 0]], "antenna": "omni", "path_loss": "free-space"}
        policy = {"allocator": allocator, "rate_control": "fixed", "mcs": 20}
        results = run(
            users, policy, "transport-block", alike=True, cell=cell | {"scheduled": "all"}
        )
        return results.summary.error_rate[0] == 0 and results.users.delivered_bits.all()

    assert gets_through(alternate) and not gets_through("round-robin")
