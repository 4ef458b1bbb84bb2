"""A later process reuses the programs of a loop with users' parts, but never one that has gone stale."""

import dataclasses
import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sacjax
from sacjax.compiler import store
from sacjax.compiler.caches import forget
from sacjax.compiler.digest import digest_of
from sacjax.usercode.fingerprint import lasting_fingerprint

LAW = """
import os, pathlib
import jax, sacjax

SLOPE = 1.0

@jax.custom_jvp
def same(x):
    return x

same.defjvp(lambda x, dx: (x[0], float(SLOPE) * dx[0]))

class Push(sacjax.AbstractLaw):
    size: sacjax.Numeric = sacjax.numeric()

    def __call__(self, t, state, measured, reference):
        from_file = float(pathlib.Path("factor.txt").read_text())
        return 0 * measured["output"] + same(self.size) * from_file * float(os.environ["FACTOR"]), state
"""
SCRIPT = """
import json, sys
import numpy as np
import law, sacjax
from sacjax.compiler import dispatch
from sacjax.ensembles.batch import weighted_gradients

traced = []
trace = dispatch._trace
dispatch._trace = lambda *args: traced.append(1) or trace(*args)
size, law.SLOPE = map(float, sys.argv[1:])
loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), law.Push(size), sacjax.Time(1.0))
fuel = sacjax.simulate(loop, signals=False, metrics=["fuel"]).metrics["fuel"]
slope = weighted_gradients(loop, {"law.size": size}, {}, {"fuel": np.ones(1)})["law.size"][0]
print(json.dumps([round(float(fuel), 9), round(float(slope), 9), len(traced)]))
"""


@pytest.mark.long
def test_a_users_part_is_compiled_again_just_if_it_computes_something_else(tmp_path):
    (tmp_path / "law.py").write_text(LAW)

    def run(size=1, slope=1, in_file=1, in_environment=1):
        (tmp_path / "factor.txt").write_text(str(in_file))
        variables = os.environ | {"SACJAX_CACHE": str(tmp_path / "cache"), "FACTOR": str(in_environment)}
        command = [sys.executable, "-c", SCRIPT, str(size), str(slope)]
        return json.loads(subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, check=True).stdout)

    assert run() == [1, 1, 2]
    assert run(size=2) == [2, 1, 0]
    assert run(in_file=3, in_environment=5) == [15, 15, 2]
    assert run(slope=7) == [1, 7, 2]  # No trace of the loop's value shows this.


def digest(scale=1.0, table=(1.0, 2.0), axis=0, fn=jnp.sin, order=1):
    def inner(x, y):
        first, second = (x, y)[::order]
        return jnp.sum(fn(first) * scale - second * np.array(table), axis)

    return digest_of(jax.make_jaxpr(lambda x, y: jax.jit(inner)(x, y))(np.ones((2, 2)), np.ones((2, 2))))


@pytest.mark.parametrize(
    "change", [{"scale": 1 + 1e-15}, {"table": (1.0, 3.0)}, {"axis": 1}, {"fn": jnp.cos}, {"order": -1}], ids=min
)
def test_a_digest_changes_with_anything_that_is_computed(change):
    assert digest() == digest() != digest(**change)


@pytest.mark.parametrize("way", ["defjvp", "defjvps", "defvjp"])
def test_a_fingerprint_sees_what_only_a_derivatives_rule_reads(way):
    slope = [1.0]
    same = (jax.custom_vjp if way == "defvjp" else jax.custom_jvp)(lambda x: x)
    rules = {
        "defjvp": [lambda x, dx: (x[0], slope[0] * dx[0])],
        "defjvps": [lambda dx, y, x: slope[0] * dx],
        "defvjp": [lambda x: (x, None), lambda _, dy: (slope[0] * dy,)],
    }
    getattr(same, way)(*rules[way])

    def law(x):
        return same(x)

    before = lasting_fingerprint(law)
    assert lasting_fingerprint(law) == before
    slope[0] = 2.0
    assert lasting_fingerprint(law) != before


class Rated(sacjax.AbstractLaw):
    """Its rule and its other forms read values that no fingerprint sees."""

    gain: sacjax.Numeric = sacjax.numeric()
    form: str = sacjax.option("", default="exact")

    def __call__(self, t, state, measured, reference):
        return -self.gain * float(os.getenv(self.form, "1")) * measured["output"], state

    def rules(self):
        return {"It is beyond its rating.": self.gain < float(os.getenv("rating", "9"))}

    def smoothed(self):
        return dataclasses.replace(self, form="smooth")

    def small_signal_form(self, *, limits):
        return dataclasses.replace(self, form="limited" if limits else "small")


@pytest.mark.parametrize("variable", ["exact", "rating", "smooth", "small", "limited", "unread"])
def test_the_key_of_a_users_part_changes_with_whatever_a_program_may_hold(variable, monkeypatch, tmp_path):
    monkeypatch.setenv("SACJAX_CACHE", str(tmp_path))

    def traces():
        forget()
        store._traces.pop(Rated, None)
        sacjax.describe(sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), Rated(1.0), sacjax.Time(1.0)))
        return store._traces[Rated]

    before = traces()
    monkeypatch.setenv(variable, "5")
    assert (traces() == before) == (variable == "unread")
