"""The scalar expansion must give JAX's own values and gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sacjax.compiler.expand import expand
from sacjax.compiler.graph import Graph
from sacjax.compiler.kernel import fuse
from sacjax.compiler.trace import Unsupported, trace


@jax.custom_jvp
def straight_through(x):
    return jnp.round(x)


straight_through.defjvp(lambda x, dx: (jnp.round(x[0]), 2 * dx[0]))

UNARY = "abs sqrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh tanh square negative".split()
FUNCTIONS = {
    "unary": lambda m, x: jnp.stack([getattr(jnp, name)(jnp.abs(x) / 5) for name in UNARY]),
    "binary": lambda m, x: jnp.stack(
        [f(jnp.abs(x), m[0]) for f in (jnp.power, jnp.arctan2, jnp.fmod, jnp.maximum, jnp.minimum, jnp.divide)]
    ),
    "products": lambda m, x: (
        jnp.einsum("ij,kj,k->ik", m, m, x) @ jnp.cross(x, m[:, 1]) + jnp.outer(x, x).T[::-1].sum(0)
    ),
    "solve": lambda m, x: jnp.linalg.solve(m * (1 - np.eye(3)), x) + jnp.linalg.inv(m) @ x,
    "indexing": lambda m, x: (
        jnp.diag(x) + m.at[1, 2].set(x[0]) + m.at[0].add(x) + m[np.array([2, 0, 0])] + jnp.pad(m[:2], ((1, 0), (0, 0)))
    ),
    "choices": lambda m, x: (
        jnp.clip(x, -0.5, 0.5) * (x > 0) + jax.lax.cond(x[0] > 0, lambda: m[0], lambda: m[1] ** -2) + x.max()
    ),
    "special": lambda m, x: (
        jax.nn.sigmoid(x) + jax.nn.relu(x) + jax.scipy.special.erf(x) + jnp.cumsum(x) / jnp.linalg.norm(m)
    ),
    "literals": lambda m, x: (
        jax.lax.pad(x[1:], 2.0, [(0, 1, 0)]) + m.at[0, 1].set(3.0) + m.at[np.array([1, 1])].add(5.0)
    ),
    "run-time indices": lambda m, x: jax.lax.dynamic_update_index_in_dim(m, x, jnp.argmin(x), 0) * m[jnp.argmax(x)],
    "own rule": lambda m, x: straight_through(3 * x) * m[0],
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_gradients_equal_jax(name):
    fn, rng = FUNCTIONS[name], np.random.default_rng(0)
    trace(Graph(), fn, np.ones((3, 3)), np.ones(3))  # It must expand, not fall back.
    plain, expanded = (
        jax.jit(jax.value_and_grad(lambda *a, f=f: jnp.sin(f(*a)).sum(), (0, 1))) for f in (fn, expand(fn))
    )
    for _ in range(20):
        args = rng.normal(size=(3, 3)), rng.normal(size=3)
        for found, expected in zip(*(jax.tree.leaves(f(*args)) for f in (expanded, plain)), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.filterwarnings("error:The loop uses")
@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "solve"])
def test_the_operations_in_jaxs_own_derivatives_run_as_machine_code(name):
    derivative = jax.grad(lambda *args: jnp.sin(FUNCTIONS[name](*args)).sum(), (0, 1))
    args = np.random.default_rng(0).normal(size=(20, 3, 3)), np.random.default_rng(1).normal(size=(20, 3))
    for found, expected in zip(*(jax.jit(jax.vmap(f))(*args) for f in (fuse(derivative), derivative)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_what_cannot_be_expanded_runs_unchanged():
    x = np.array([3.0, 1.0, 2.0])
    with pytest.raises(Unsupported):
        trace(Graph(), jnp.sort, x)
    np.testing.assert_array_equal(expand(jnp.sort)(x), [1, 2, 3])
