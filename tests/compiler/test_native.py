"""Machine code must give XLA's answers, whatever the other lanes do; and the portable route must give them too."""

import dataclasses
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import sacjax
from sacjax.compiler.caches import forget
from sacjax.compiler.kernel import fuse
from sacjax.compiler.store import stored
from sacjax.loop.problem import Problem

pytestmark = pytest.mark.filterwarnings("error:The loop uses")


def collatz(x, table):
    def step(c):
        return lax.cond(c[0] % 2 == 0, lambda: c[0] // 2, lambda: 3 * c[0] + 1), c[1] + 1

    return lax.while_loop(lambda c: c[0] > 1, step, ((x[0] ** 2 * 20).astype(int), 0))


def swapped_tapes(x, table):
    def step(i, c):
        return c[1].at[i].get() * x[0] + c[0][::-1], lax.dynamic_update_index_in_dim(c[0], c[1][i] + x[1], 2 * i, 0)

    return lax.fori_loop(0, (5 * x[2] ** 2).astype(int), step, (table, jnp.zeros(40)))


def read_after_write(x, table):
    old = lax.dynamic_update_index_in_dim(table, x[0], (9 * x[0]).astype(int), 0)
    new = lax.cond(x[1] > 0, lambda: lax.dynamic_update_index_in_dim(old, x[1], (9 * x[1]).astype(int), 0), lambda: old)
    return old, new, lax.fori_loop(0, (3 * x[2]).astype(int), lambda i, c: (c[1], c[0]), (old, new)), table


def nested(x, table):
    def inner(total):
        return lax.while_loop(lambda c: c[0] < 3 * x[0], lambda c: (c[0] + 1, c[1] * x[1] + c[0]), (0.0, total))[1]

    def outer(total, row):
        total = lax.switch((3 * row + x[2]).astype(int), [inner, jnp.arctan, lambda total: total + row], total)
        return total, jnp.stack([total, row])

    return lax.scan(outer, x[0], table, reverse=True)


def lookups(x, table):
    index = jnp.searchsorted(jnp.cumsum(table**2), 20 * x[0] ** 2)
    return table[jnp.minimum(index, 39)], lax.dynamic_slice(table, [(30 * x[1]).astype(int)], [3]), x[jnp.argmax(x)]


def not_a_number(x, table):
    nan = jnp.log(x[0])
    return jnp.maximum(nan, 0), jnp.minimum(0, nan), jnp.sign(nan), jnp.isfinite(nan), nan != nan, nan >= 0


@pytest.mark.parametrize("fn", [collatz, swapped_tapes, read_after_write, nested, lookups, not_a_number])
def test_loops_branches_and_tapes_equal_xla(fn):
    rng = np.random.default_rng(0)
    x, table = rng.normal(size=(5, 41, 3)), rng.normal(size=(5, 40))
    found, expected = (jax.jit(jax.vmap(jax.vmap(f, (0, None))))(x, table) for f in (fuse(fn), fn))
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert a.dtype == b.dtype
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


def test_an_operation_without_machine_code_is_named_and_still_runs():
    with pytest.warns(UserWarning, match="`eigh`"):
        np.testing.assert_array_equal(fuse(jnp.linalg.eigvalsh)(np.diag([3.0, 1.0, 2.0])), [1, 2, 3])


def test_a_case_gives_the_same_bits_whatever_its_neighbours():
    loop, masses = sacjax.load("undock").loop, np.array([4.3, 1e-9, 9.7, -1.0, 2.0, 1e4, 7.0])
    together = sacjax.simulate_cases(loop, {"plant.mass": masses})
    for case, mass in enumerate(masses):
        alone = sacjax.simulate_cases(loop, {"plant.mass": [mass]})
        np.testing.assert_equal(
            {k: v[0] for k, v in alone.metrics.items()}, {k: v[case] for k, v in together.metrics.items()}
        )


def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("SACJAX_CACHE", str(tmp_path))
    assert fuse(jnp.sqrt)(np.array(9.0)) == 3
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    assert fuse(jnp.sqrt)(np.array(16.0)) == 4 and path.read_bytes() == whole


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["sweep", "gradient"])
def test_it_lowers_for_cuda_without_callbacks(transform):
    loop = dataclasses.replace(sacjax.load("undock-pd").loop, time=sacjax.Time(80, samples=7))

    def ise(mass):
        return sacjax.simulate(sacjax.set_values(loop, {"plant.mass": mass})).metrics["ise"]

    text = jax.jit(jax.vmap(transform(ise))).trace(np.ones(4)).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and "callback" not in text


DEVICES = """
import os, jax, numpy as np, sacjax
from jax.sharding import Mesh, PartitionSpec as P
plant = sacjax.StateSpacePlant([[-1.0]], [[1.0]], [[1.0]], initial=1.0)
loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop([0.0]), sacjax.Time(2.0), solver=sacjax.Solver("nonstiff"))
a = -np.linspace(0.5, 3, 48)
def ise(a):
    return sacjax.simulate(sacjax.set_values(loop, {"plant.a.1.1": a}), signals=False).metrics["ise"]
mesh = Mesh(jax.devices(), "cases")
spread = jax.shard_map(jax.vmap(ise), mesh=mesh, in_specs=P("cases"), out_specs=P("cases"), check_vma=False)
sharded = jax.jit(spread)(a)
native = sacjax.simulate_cases(loop, {"plant.a.1.1": a}).metrics["ise"]
os.environ["SACJAX_NATIVE"] = "0"
portable = sacjax.simulate_cases(loop, {"plant.a.1.1": a}).metrics["ise"]
assert len(sharded.devices()) == 3
np.testing.assert_allclose(native, np.expm1(4 * a) / (2 * a), rtol=1e-5)
np.testing.assert_allclose([sharded, portable], [native, native], rtol=1e-10)
"""


@pytest.mark.long
def test_several_devices_give_the_same_answers():
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([sys.executable, "-c", DEVICES], env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_sine_and_cosine_are_right_to_rounding_near_their_zeros_and_far_out():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [rng.normal(size=20_000) * 10 ** rng.uniform(-9, 9, 20_000), np.pi / 2 * np.arange(999), [np.nan]]
    )
    found = jax.vmap(fuse(lambda x: (jnp.sin(x), jnp.cos(x))))(x)
    np.testing.assert_allclose(found, [np.sin(x), np.cos(x)], rtol=1e-15, atol=1e-30)


@pytest.mark.long
def test_a_later_process_traces_nothing_and_follows_new_values_and_options(tmp_path, monkeypatch):
    def ise(changes):
        forget()
        return sacjax.run(sacjax.load("undock-pd", changes)).result.metrics["ise"]

    changes = [{"plant.mass": 4.0}, {"plant.mass": 9.0}, {"plant.mass": 9.0, "law.derivative": "reference"}]
    monkeypatch.setenv("SACJAX_CACHE", "")
    fresh = [ise(each) for each in changes]
    monkeypatch.setenv("SACJAX_CACHE", str(tmp_path))
    assert ise(changes[0]) == fresh[0] and ise(changes[2]) == fresh[2] != fresh[1]
    monkeypatch.setattr(Problem, "start", None)
    assert ise(changes[1]) == fresh[1]


def test_nothing_is_kept_under_a_key_that_holds_a_users_code(tmp_path, monkeypatch):
    monkeypatch.setenv("SACJAX_CACHE", str(tmp_path))
    for key in (jax.tree.structure(Mine(1.0)), test_a_damaged_cache_is_rebuilt, lambda: 0):
        assert [stored(key, lambda: 1), stored(key, lambda: 2)] == [1, 2]
    monkeypatch.setattr(sacjax.Constant, "__call__", lambda self, t: 0.0)
    assert [stored(sacjax.Constant, lambda: 1), stored(sacjax.Constant, lambda: 2)] == [1, 2]
    assert [stored("text", lambda: 1), stored("text", lambda: 2)] == [1, 1]


class Mine(sacjax.Constant):
    pass
