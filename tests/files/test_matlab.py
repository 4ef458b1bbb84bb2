"""MATLAB workspaces as they are saved, and matrices from files."""

import logging
import struct

import hdf5storage
import numpy as np
import pytest
from scipy import io, sparse

import sacjax

T = np.arange(20) / 10
W = np.column_stack([T, 2 * T, 3 * T])
OTHERS = {"w0": np.ones(3), "dcm": np.zeros((3, 3, 20)), "poles": np.array([1j, -1j]), "K": np.eye(2), "name": "run"}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def save_version_7_3(path, variables):
    path.unlink(missing_ok=True)
    hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False)


@pytest.fixture(params=[io.savemat, save_version_7_3])
def saved(request, tmp_path):
    def save(variables):
        request.param(path := tmp_path / "run.mat", variables)
        return path

    return save


def struct_array(**fields):
    rows = np.zeros((len(T), 1), [(name, "O") for name in fields])
    for row in range(len(T)):
        rows[row, 0] = tuple(values[row] for values in fields.values())
    return rows


@pytest.mark.parametrize(
    "variables",
    [
        {"t": T, "w": W, **OTHERS},
        {"t": T, "w": W.T, **OTHERS},
        {"out": {"time": T, "w": W}, **OTHERS},
        {"S": struct_array(time=T, w=W), **OTHERS},
        {"S": struct_array(time=T, a=W[:, 0], b=W[:, 1], c=W[:, 2])},
        {"t": T, "w_km": W / 1000},
    ],
    ids=range(6),
)
def test_the_table_is_found_among_other_variables(saved, variables):
    np.testing.assert_allclose(np.column_stack(sacjax.read_series(saved(variables))), np.column_stack([T, W]))


def test_structs_with_clocks_of_their_own_are_picked_by_their_times(saved):
    path = saved({"imu": {"t": T, "w": W}, "tracker": {"t": T[::4], "x": 5 * T[::4]}})
    with pytest.raises(sacjax.InputError, match="both `imu` and `tracker`"):
        sacjax.read_series(path)
    np.testing.assert_allclose(sacjax.read_series(path, ["tracker.x"], time="tracker.t")[1][:, 0], 5 * T[::4])


def test_an_object_is_listed_as_left_out(tmp_path, caplog):
    """A string, a datetime or a table is stored as class 17, with three names and a list of numbers."""

    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    numbers = element(6, struct.pack("=II", 13, 0)) + element(5, struct.pack("=ii", 1, 1)) + element(1, b"")
    numbers += element(6, struct.pack("=I", 0xDD000000))
    names = b"".join(element(1, text) for text in (b"title", b"MCOS", b"string"))
    io.savemat(path := tmp_path / "run.mat", {"t": T, "w": W})
    path.write_bytes(
        path.read_bytes() + element(14, element(6, struct.pack("=II", 17, 0)) + names + element(14, numbers))
    )
    with caplog.at_level(logging.INFO, "sacjax"):
        np.testing.assert_allclose(sacjax.read_series(path)[1], W)
    assert "Left out: 1 variable" in caplog.text


def test_a_short_matrix_runs_the_way_in_which_its_times_rise(saved):
    assert sacjax.read_series(saved({"data": np.array([[0, 9, 2, 3], [5, 6, 7, 8], [10, 1, 1, 1.0]])}))[0].tolist() == [
        0,
        5,
        10,
    ]
    with pytest.warns(UserWarning, match="two ways"):
        sacjax.read_series(saved({"data": np.array([[0, 1, 2, 3], [5, 6, 7, 8], [10, 11, 12, 13.0]])}))


def linear_plant(tmp_path, **fields):
    text = ", ".join(f"{name} = {value}" for name, value in fields.items())
    head = 'format = 1\nlaw = { kind = "pid", kp = 1.0 }\ntime = { end = 1.0 }\n'
    (tmp_path / "s.toml").write_text(f'{head}plant = {{ kind = "state_space", {text} }}\n')
    return sacjax.load(tmp_path / "s.toml").loop.plant


def test_matrices_come_from_their_variables_in_the_shapes_that_the_part_needs(saved, tmp_path):
    a, b, c = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0], [4]]), np.array([[5.0, 0]])
    saved({"A": a, "B": b, "C": c, "x0": np.array([[6.0], [7]])})
    file = '{ file = "run.mat" }'
    plant = linear_plant(tmp_path, a=file, b=file, c=file, initial='{ file = "run.mat", variable = "x0" }')
    for found, expected in zip((plant.a, plant.b, plant.c, plant.initial), (a, b, c, [6, 7]), strict=True):
        np.testing.assert_array_equal(found, expected, strict=False)
        assert found.shape == np.shape(expected)
    with pytest.raises(sacjax.InputError, match="`plant.initial`.*not clear which variable"):
        linear_plant(tmp_path, a=file, b=file, c=file, initial=file)


def test_a_matrix_comes_from_text_with_its_unit_and_is_stored_as_numbers(tmp_path):
    (path := tmp_path / "J.csv").write_text("% inertia in g cm^2\n9e7,1e6,0\n1e6,8e7,0\n0,0,6e7\n")
    with pytest.warns(UserWarning, match="says 'in g'"):
        sacjax.load("attitude", {"plant.inertia": {"file": str(path)}, "dispersions": None})
    scenario = sacjax.load("attitude", {"plant.inertia": {"file": str(path), "unit": "g cm^2"}, "dispersions": None})
    path.unlink()
    np.testing.assert_allclose(
        sacjax.load(scenario, {"name": "x"}).loop.plant.inertia, [[9, 0.1, 0], [0.1, 8, 0], [0, 0, 6]]
    )


def test_a_table_in_place_of_a_matrix_gets_no_advice_on_attitudes():
    with pytest.raises(sacjax.InputError, match="`StateSpacePlant.a` is a table of file. Give numbers"):
        sacjax.StateSpacePlant({"file": "model.mat"}, [[1]], [[1]])


def test_another_variable_never_stands_in_for_the_one_that_is_named(tmp_path):
    file = '{ file = "run.mat" }'
    io.savemat(tmp_path / "run.mat", {"A": sparse.csc_array([[-2.0]]), "Q": 5.0})
    assert linear_plant(tmp_path, a=file, b="[[1]]", c="[[1]]").a == -2
    io.savemat(tmp_path / "run.mat", {"A": 1j, "Q": 5.0})
    with pytest.raises(sacjax.InputError, match="`A` is no real"):
        linear_plant(tmp_path, a=file, b="[[1]]", c="[[1]]")
