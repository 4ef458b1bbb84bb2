"""Python as a user writes it: in a notebook, with lists and plain numbers, and with classes that have no file."""

import itertools
import linecache
import re
import sys
import types
import unittest.mock
from pathlib import Path

import control
import nbclient
import nbformat
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sacjax
from sacjax.usercode import modules as usercode

ROOT = Path(__file__).parents[2]
LAG = """
class Lag(sacjax.AbstractPlant):
    gain: sacjax.Numeric = sacjax.numeric(default=GAIN)

    def initial_state(self):
        return jnp.ones(1)

    def vector_field(self, t, x, u, d):
        return self.gain * u - leak(x)

    def measure(self, t, x):
        return {"output": x, "rate": 0 * x}
"""
CELLS = itertools.count()


@pytest.mark.long
def test_the_notebook_runs_in_jupyter_and_its_folder_flies_in_another_process(tmp_path):
    notebook = nbformat.read(ROOT / "docs/slosh.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert all("data" in output for output in outputs), outputs  # A warning would be a stream.
    assert sum("image/png" in output["data"] for output in outputs) == 2
    plant, sweep, _, study, *_ = (output["data"] for output in outputs)
    assert plant["text/plain"] == "Slosh(hub=20, fuel=4, frequency=0.628319)"
    assert "FAIL: slosh" in sweep["text/html"] and "PASS: slosh" in study["text/html"]
    assert "class Slosh" in (tmp_path / "slosh.html").read_text()
    assert sacjax.replay(tmp_path / "slosh", 5).matches


@pytest.fixture
def cell(monkeypatch):
    """Run code as a notebook does: in a `__main__` that has no file, with the source in Python's cache of lines."""
    session = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", session)

    def run(source, *, keeps_source=True):
        name = f"<cell {next(CELLS)}>"
        if keeps_source:
            monkeypatch.setitem(linecache.cache, name, (len(source), None, source.splitlines(True), name))
        exec(compile(source, name, "exec"), vars(session))
        return session

    run("import jax.numpy as jnp, numpy as np, sacjax\nGAIN = 2.0\nRATES = {'x': np.array([0.5])}")
    run("def leak(x):\n    return RATES['x'] * x")
    return run


def stored_run(plant, folder):
    sacjax.run(sacjax.ClosedLoop(plant, sacjax.PID(1.0), 1.0), out=folder, plot=False)
    return sacjax.load(folder / "scenario.toml").loop


def test_a_class_from_a_cell_is_stored_with_the_values_that_it_reads_now(cell, tmp_path):
    session = cell(LAG)
    cell("RATES['x'] = np.array([3.0])\nclass Slow(Lag):\n    units = {'output': 'm'}")
    loop = stored_run(session.Slow(), tmp_path)
    cell("RATES['x'] = np.array([100.0])")
    assert type(loop.plant) is not session.Slow
    assert sacjax.simulate(loop).metrics["final_error"] == pytest.approx(np.exp(-2 - 3), rel=1e-5)
    changed = sacjax.load(sacjax.ClosedLoop(session.Lag(), sacjax.PID(1.0), 1.0), {"plant.gain": 4})
    assert type(changed.loop.plant) is session.Lag and changed.loop.plant.gain == 4


@pytest.mark.parametrize(
    ("change", "reason"),
    [("GAIN = 7.0", "has changed since"), ("RATES['y'] = object()", "holds an object"), (None, "kept no source")],
)
def test_a_class_that_cannot_be_stored_faithfully_gets_a_warning_and_its_results_are_kept(
    cell, tmp_path, change, reason
):
    session = cell(LAG, keeps_source=change is not None)
    cell(change or "")
    with pytest.warns(UserWarning, match=f"`Lag` is not stored, since .*{reason}"):
        assert type(stored_run(session.Lag(), tmp_path).plant) is session.Lag
    assert sacjax.load_results(tmp_path)["output"][-1] == pytest.approx(np.exp(-2.5), rel=1e-5)
    with unittest.mock.patch.dict(usercode._named, clear=True), pytest.raises(sacjax.InputError, match="not stored"):
        sacjax.load(tmp_path / "scenario.toml")


def test_what_a_cell_uses_of_the_users_own_module_is_stored_as_it_is_now(cell, tmp_path, monkeypatch):
    (tmp_path / "own_module.py").write_text("K = 1.0\n\ndef scaled(x):\n    return K * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    cell("import own_module as own\nown.K = 3.0\ndef leak(x):\n    return own.scaled(x)")
    stored = stored_run(cell(LAG).Lag(), tmp_path / "out")
    sys.modules.pop("own_module").K = 100.0
    assert sacjax.simulate(stored).metrics["final_error"] == pytest.approx(np.exp(-2 - 3), rel=1e-5)

    cell("import jax\n@jax.jit\ndef leak(x):\n    return GAIN * x")
    with pytest.warns(UserWarning, match="`leak` remembers its first calls"):
        stored_run(cell(LAG).Lag(), tmp_path / "jitted")


def test_two_lambdas_on_one_line_are_told_apart(cell, tmp_path):
    session = cell(
        "def make(k):\n"
        "    return lambda t, s: k * s['position'], lambda t, s, j=k - 2: j * t * s['force']\n"
        "both = make(3.0)"
    )
    metrics = dict(zip("ab", map(sacjax.Metric, session.both), strict=True))
    sacjax.run(
        sacjax.ClosedLoop(sacjax.DoubleIntegrator(1), sacjax.PID(1), 1, metrics=metrics), out=tmp_path, plot=False
    )
    stored = sacjax.load(tmp_path / "scenario.toml").loop.metrics
    assert [stored[name].signal(5.0, {"position": 1.0, "force": 2.0}) for name in "ab"] == [3.0, 10.0]


@pytest.mark.long
def test_attitudes_convert_as_lists_and_in_batches_of_any_shape():
    turns = Rotation.random(6, rng=1)
    mrps = turns.as_mrp().reshape(2, 3, 3)
    matrices = turns.inv().as_matrix().reshape(2, 3, 3, 3)
    quaternions = turns.as_quat(canonical=True, scalar_first=True).reshape(2, 3, 4)
    shadows = -mrps / np.square(mrps).sum(-1, keepdims=True)
    for convert, given, expected in [
        (sacjax.mrp_to_matrix, mrps, matrices),
        (sacjax.matrix_to_mrp, matrices, mrps),
        (sacjax.mrp_to_quaternion, mrps, quaternions),
        (sacjax.quaternion_to_mrp, quaternions, mrps),
        (sacjax.short_mrp, shadows, mrps),
    ]:
        for rows in (..., 0, (1, 2)):
            np.testing.assert_allclose(convert(given[rows].tolist()), expected[rows], atol=1e-12)
    composed = (turns[0] * turns).as_mrp().reshape(2, 3, 3)
    np.testing.assert_allclose(sacjax.compose_mrp(mrps, mrps[0, 0]), composed, atol=1e-12)


def test_plain_values_stand_for_the_parts_that_they_obviously_mean():
    plant, law = sacjax.DoubleIntegrator(1.0), sacjax.PID(kp=3.25, kd=7.5)
    short = sacjax.ClosedLoop(plant, law, "1 min", command="20 cm", sampling=0.5)
    full = sacjax.ClosedLoop(plant, law, sacjax.Time(60), command=sacjax.Constant(0.2), sampling=sacjax.Sampling(0.5))
    assert repr(short) == repr(full) and "PID(kp=3.25, kd=7.5)" in repr(sacjax.Scenario(short))
    assert sacjax.Time(1, np.int64(11)).samples == 11 and sacjax.load(short, {"law": sacjax.PID(2)}).loop.law.kp == 2
    assert sacjax.linearise(control.tf(3, [1, 2])).a.tolist() == [[-2]]
    assert sacjax.Step([1, 2], 2.0)([1.0, 3.0]).tolist() == [[0, 0], [1, 2]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("sacjax.quaternion_to_mrp([1, 0, 0])", "`quaternion` has shape (3,)"),
        ("sacjax.quaternion_to_mrp([0, 0, 0, 0])", "no attitude"),
        ("sacjax.matrix_to_mrp(np.ones((3, 3)))", "no rotation"),
        ("sacjax.compose_mrp(np.zeros((2, 3)), np.zeros((4, 3)))", "batches of one size"),
        ("sacjax.simulate(scenario)", "a scenario's `.loop`"),
        ("sacjax.to_diffrax('undock')", "`loop` is a str"),
        ("sacjax.simulate_cases(loop, [1, 2])", "`cases` is a list"),
        ("sacjax.gradient_cases(lambda result: 0, loop, {'law.kp': 1}, {})", "cost(result, loop, *args)"),
        ("sacjax.draw_cases(loop, scenario.dispersions, 2, seed=-1)", "`seed` is -1"),
        ("sacjax.ClosedLoop(loop.plant, sacjax.PID, 1)", "the class PID itself"),
        ("sacjax.ClosedLoop(loop.plant, loop.law, 1, command=np.sin)", "in place of a signal"),
        ("sacjax.ClosedLoop(loop.plant, loop.law, 1, metrics={'a': 'position'})", "Give a `sacjax.Metric`"),
        ("sacjax.Scenario(loop, requirements={'ise': 1.0})", "Give a `sacjax.Requirement`"),
        ("sacjax.Tuning({'law.kp': (1, 2)}, {'ise': 1})", "Give a `sacjax.Bounds`"),
        ("sacjax.passivity(([0], [1], [1]))", "Give a square matrix"),
        ("sacjax.tune(scenario, optimiser='adam')", "`tuning.optimiser`"),
        ("sacjax.run(None)", "The scenario is None"),
        ("sacjax.replay(scenario, 0)", "the path of a results folder"),
    ],
)
def test_an_argument_that_cannot_be_used_gets_an_input_error(call, message):
    scenario = sacjax.load("undock-pd")
    with pytest.raises(sacjax.InputError, match=re.escape(message)):
        eval(call, {"sacjax": sacjax, "np": np, "scenario": scenario, "loop": scenario.loop})
