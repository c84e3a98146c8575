import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from lte_sim import InputError, Scenario
from lte_sim.scenario.files import array_files
from lte_sim.scenario.user_files import channel_paths

from helpers import scenario


def arrays(shape=(40, 3), **changes):
    gains = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    return {"gains": gains, "delays_s": np.arange(shape[-1]) * 1e-7, "interval_s": 5e-4} | changes


def npz(contents):
    np.savez_compressed(file := io.BytesIO(), **contents)
    return file.getvalue()


def mat(contents, **options):
    savemat(file := io.BytesIO(), contents, do_compression=True, **options)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    def read(data, receive=1, **keys):
        (tmp_path / "cir").write_bytes(data)
        users = {"channel_file": tmp_path / "cir", **keys}
        return Scenario(scenario(users, antennas={"receive": receive}))

    return read


def paths(checked):
    return channel_paths(checked.inputs, checked.settings(0).users[0])


@pytest.mark.parametrize("save", [npz, mat, lambda contents: mat(contents, oned_as="column")])
@pytest.mark.parametrize(
    ("shape", "full"),
    [
        ((40, 3), (1, 1, 40, 3)),
        ((40, 1), (1, 1, 40, 1)),
        ((3, 40, 3), (3, 1, 40, 3)),
        ((2, 4, 40, 3), (2, 4, 40, 3)),
    ],
)
def test_each_shape_comes_back_with_four_axes(save, shape, full, load):
    given = arrays(shape)
    found = paths(checked := load(save(given), receive=full[1]))
    np.testing.assert_array_equal(found.gains, given["gains"].reshape(full), strict=True)
    np.testing.assert_array_equal(found.delays_s, [given["delays_s"]] * full[0], strict=True)
    assert (found.interval_s, checked.base.users[0].count) == (5e-4, full[0])


def test_matlab_may_drop_the_axis_of_a_single_path(load):
    found = paths(load(mat(arrays((2, 40), delays_s=[[1e-7], [2e-7]]))))
    assert found.gains.shape == (2, 1, 40, 1) and found.delays_s.tolist() == [[1e-7], [2e-7]]


def test_the_channel_travels_as_text_in_a_manifest(load, tmp_path):
    first = load(npz(arrays()), count=2)
    manifest = {"name": "a", "scenario": first.to_dict(), "inputs": first.inputs}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "cir").unlink()
    found = paths(Scenario(tmp_path / "manifest.json"))
    np.testing.assert_array_equal(found.gains[0, 0], arrays()["gains"])


@pytest.mark.parametrize(("samples_per_cycle", "warned"), [(11, False), (9, True), (2.5, True)])
def test_fading_with_under_ten_samples_to_a_cycle_gets_a_warning(samples_per_cycle, warned, load):
    shifts = np.cos(np.pi * (np.arange(16) + 0.5) / 16) / samples_per_cycle
    gains = np.exp(2j * np.pi * np.outer(np.arange(40), shifts))
    assert ("too slowly" in str(load(npz(arrays((40, 16), gains=gains))).warnings)) == warned


def overstated():
    """A few bytes whose header asks for terabytes."""
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in arrays():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, header)
    return file.getvalue()


REFUSED = {
    "too short: 39 samples": npz(arrays((39, 3))),
    "gains must be .times, paths.": npz(arrays((40,))),
    "delays_s must be .paths.": npz(arrays((3, 40), delays_s=[0, 1e-7, 2e-7])),
    r"not finite at index \(0, 1\)": npz(arrays(gains=np.ones((40, 3)) * [1, np.nan, 1])),
    "all zero for user 1": npz(arrays(gains=np.ones((2, 40, 3)) * [[[1]], [[0]]])),
    "delays_s must be seconds": npz(arrays(delays_s=[0, 30, 70])),
    "interval_s must be one number": npz(arrays(interval_s=0)),
    "gains is pickled": npz(arrays(gains=np.array([{}]))),
    "it is pickled": pickle.dumps(arrays()),
    "lacks gains and delays_s and interval_s; it holds 'a'": mat({"a": 1}),
    "not a struct": mat(arrays(gains={"a": 1})),
    "'-v7'": b"MATLAB 7.3 MAT-file".ljust(600),
    "damaged": npz(arrays())[:-40],
    "cut short": mat(arrays())[:-40],
    "neither .npz nor .mat": b"time_s,gain\n",
    "unpacks to more than": overstated(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(cause, load):
    with pytest.raises(InputError, match=f"channel_file: .*{cause}"):
        load(REFUSED[cause])


@pytest.mark.parametrize("save", [npz, mat])
def test_a_small_file_that_unpacks_to_a_large_one_is_refused(save, load, monkeypatch):
    monkeypatch.setattr(array_files, "UNPACKED_LIMIT_MB", 1)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(save(arrays(gains=np.ones((50_000, 3)))))


def test_a_channel_file_cannot_go_with_a_profile_or_another_count(load):
    with pytest.raises(InputError, match="profile: cannot go with channel_file"):
        load(npz(arrays()), profile="VehA")
    with pytest.raises(InputError, match="holds 2 users, but count is 3"):
        load(npz(arrays((2, 40, 3))), count=3)


def test_the_lines_that_a_refusal_gives_put_a_ray_tracers_axes_in_order(load):
    a = arrays((1, 2, 1, 1, 3, 40))["gains"]
    names = {"a": a, "tau": np.arange(3).reshape(1, 1, 3) * 1e-7}
    with pytest.raises(InputError, match="Sionna") as refusal:
        load(npz({"gains": a, "delays_s": names["tau"], "interval_s": 5e-4}), receive=2)
    exec("\n".join(line.strip() for line in str(refusal.value).splitlines()[1:]), names)
    np.testing.assert_array_equal(names["gains"][0, 1, :, 2], a[0, 1, 0, 0, 2])
    load(npz(arrays(gains=names["gains"], delays_s=names["delays_s"])), receive=2)


@pytest.mark.parametrize("paths", [2, 3])
def test_the_axes_of_matlabs_toolbox_are_not_taken_for_users(load, paths):
    with pytest.raises(InputError, match=r"(?s)MATLAB toolbox.*permute"):
        load(mat(arrays((40, paths, 2, 2), delays_s=np.arange(paths) * 1e-7)), receive=2)
