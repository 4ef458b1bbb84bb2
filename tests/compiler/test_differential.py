"""A function means what it means in JAX, in value and in derivative. Plain JAX is the judge."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from expressions import BINARY, EDGES, EVERYDAY, UNARY
from jax import lax

from sacjax.compiler.expand import expand
from sacjax.compiler.graph import Graph
from sacjax.compiler.kernel import fuse
from sacjax.compiler.nodes import Unsupported
from sacjax.compiler.operations import OPERATIONS
from sacjax.compiler.trace import trace

pytestmark = pytest.mark.filterwarnings("error:The loop uses", "error:sacjax's compiler failed")


def each_case(fn, *columns):
    """`lax.map`, because `vmap` would turn a branch into a choice and so change its derivative."""
    return jax.jit(lambda *columns: lax.map(lambda row: fn(*row), columns))(*columns)


def assert_same(found, expected, name, *, derivative=False, rtol=1e-12):
    """A derivative that JAX makes NaN by multiplying zero by infinity may be a number here. Nothing else may differ."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    if derivative:
        found = np.where(np.isnan(expected), np.nan, found)
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14 * derivative + 1e-300, err_msg=name)


def compare_table(table, *columns):
    """Each function has arguments of its own, so that one's NaN cannot hide another's derivative."""

    def values(arguments):
        return {name: 1.0 * fn(*arguments[name]) for name, fn in table.items()}

    def derivatives(fn):
        def both(*args):
            arguments = dict.fromkeys(table, args)
            value, pull = jax.vjp(fn, arguments)
            tangents = dict.fromkeys(table, (0.7, -0.4)[: len(args)])
            return value, pull(dict.fromkeys(table, 1.0))[0], jax.jvp(fn, (arguments,), (tangents,))[1]

        return both

    trace(Graph(), values, dict.fromkeys(table, [column[0] for column in columns]))
    found = jax.jit(jax.vmap(derivatives(expand(values))))(*columns)
    expected = each_case(derivatives(values), *columns)
    for name in table:
        assert_same(found[0][name], expected[0][name], name)
        zero = np.asarray(expected[0][name] == 0)
        assert (np.signbit(found[0][name]) == np.signbit(expected[0][name]))[zero].all(), name
        defined = np.isfinite(expected[0][name])
        for mode in (1, 2):
            ours, jaxs = (np.asarray(side[mode][name])[..., defined] for side in (found, expected))
            assert_same(ours, jaxs, f"derivative of {name}", derivative=True, rtol=1e-9)


@pytest.mark.long
def test_every_function_of_one_argument_at_ordinary_and_edge_values():
    compare_table(UNARY, np.append(EDGES, np.random.default_rng(0).normal(size=30)))


def test_every_function_of_two_arguments_at_ordinary_and_edge_values():
    pairs = np.vstack([list(itertools.product(EDGES[:9], repeat=2)), 3 * np.random.default_rng(0).normal(size=(40, 2))])
    compare_table(BINARY, *pairs.T)


@pytest.mark.long
def test_each_operation_folds_and_runs_as_in_jax_on_nan_and_infinity_too():
    values = np.array([*EDGES, np.nan, np.inf, -np.inf])
    pairs = np.array(list(itertools.product(values, repeat=2))).T
    for name, operation in OPERATIONS.items():
        if name in ("select", "pick", "hash", "pin", "single", "and", "or", "not"):
            continue
        columns = pairs if len(operation.c.operands) == 2 else values[None]
        expected = operation.jax(*columns)
        assert_same([Graph()(name, *map(float, row)) for row in columns.T], expected, name)
        assert_same(jax.vmap(fuse(operation.jax))(*columns), expected, name)


@pytest.mark.parametrize("name", EVERYDAY)
def test_everyday_expressions_run_as_machine_code_with_jaxs_values_and_derivatives(name):
    fn, rng = EVERYDAY[name], np.random.default_rng(0)
    columns = rng.normal(size=(20, 3, 3)), rng.normal(size=(20, 3))
    trace(Graph(), fn, columns[0][0], columns[1][0])

    def with_gradient(fn):
        return lambda *args: (fn(*args), *jax.grad(lambda *args: jnp.sin(fn(*args)).sum(), (0, 1))(*args))

    found = jax.jit(jax.vmap(with_gradient(expand(fn))))(*columns)
    for ours, jaxs in zip(found, each_case(with_gradient(fn), *columns), strict=True):
        np.testing.assert_allclose(ours, jaxs, rtol=1e-8, atol=1e-10)

    # Forward mode is the transpose of reverse mode, which JAX cannot say of a `custom_vjp`.
    def along(*args):
        return jax.jvp(lambda *args: jnp.sin(expand(fn)(*args)).sum(), args, args)[1]

    inner = (found[1] * columns[0]).sum((1, 2)) + (found[2] * columns[1]).sum(1)
    np.testing.assert_allclose(jax.jit(jax.vmap(along))(*columns), inner, rtol=1e-8, atol=1e-9)


STEPS = [
    lambda a, b, c: a + b * c,
    lambda a, b, c: a - b / (1 + c**2),
    lambda a, b, c: jnp.sin(a) * jnp.tanh(b),
    lambda a, b, c: jnp.where(a > b, c, a[::-1]),
    lambda a, b, c: jnp.maximum(a, jnp.minimum(b, 0.0)),
    lambda a, b, c: jnp.cross(a, b) / (1 + c @ c),
    lambda a, b, c: lax.cond(a[0] > 0.1, lambda: jnp.sqrt(a[0] - 0.1) * b, lambda: jnp.abs(c)),
    lambda a, b, c: lax.fori_loop(0, 3, lambda i, y: jnp.cos(y) + b[i], a),
    lambda a, b, c: a.at[jnp.argmax(b)].set(c[1]),
    lambda a, b, c: jnp.linalg.solve(jnp.outer(a, a) + jnp.eye(3), b),
    lambda a, b, c: jnp.interp(a, np.linspace(-2, 2, 35), np.cos(np.arange(35.0))) + 0 * b,
    lambda a, b, c: jnp.arctan2(a, 1 + b**2) + jax.nn.sigmoid(c),
    lambda a, b, c: jnp.sort(a) * jnp.sign(b + 0.01) + jnp.floor(c + 0.37),
]


@pytest.mark.parametrize("seed", range(12))
def test_random_programs(seed):
    rng = np.random.default_rng(seed)
    program = [(rng.choice(STEPS), rng.integers(max(known - 5, 0), known, 3)) for known in range(3, 18)]

    def fn(rows):
        values = list(rows)
        for step, operands in program:
            values.append(step(*(values[i] for i in operands)))
        return sum(values[-4:]).sum()

    trace(Graph(), fn, np.ones((3, 3)))
    rows = rng.normal(size=(30, 3, 3))
    value, gradient = each_case(jax.value_and_grad(fn), rows)
    found = jax.jit(jax.vmap(lambda x: (*jax.value_and_grad(expand(fn))(x), jax.jacfwd(expand(fn))(x), fuse(fn)(x))))(
        rows
    )
    for ours, jaxs in zip(found, (value, gradient, gradient, value), strict=True):
        np.testing.assert_allclose(ours, jaxs, rtol=1e-7, atol=1e-9)


def test_a_norm_has_no_derivative_at_zero_but_a_root_has_an_infinite_one():
    assert (jax.grad(expand(lambda v: jnp.linalg.norm(v) * v[0]))(np.zeros(3)) == 0).all()
    assert jax.grad(expand(jnp.sqrt))(0.0) == np.inf


@pytest.mark.parametrize(
    ("fn", "named"),
    [
        (lambda x: jnp.linalg.eigvalsh(jnp.outer(x, x)), "`eigh` in `eigvalsh` at test_differential.py"),
        (lambda x: (x.astype(int) * 26843 * 1103515245 + 12345) % 2**31, "beyond 53 bits in `mul` at test_diff"),
    ],
)
def test_what_has_no_scalar_form_is_named_as_written_and_still_gives_jaxs_value(fn, named):
    x = np.array([40000.0, 1.0, 2.0])
    with pytest.raises(Unsupported, match=named):
        trace(Graph(), fn, x)
    with pytest.warns(UserWarning, match=named):
        np.testing.assert_array_equal(fuse(expand(fn))(x), fn(x))


def test_a_fault_in_the_compiler_falls_back_with_a_warning(monkeypatch):
    monkeypatch.setattr("sacjax.compiler.trace.Interpreter._equation", lambda *_: {}["a parameter that JAX renamed"])
    with pytest.warns(UserWarning, match="compiler failed with JAX"):
        assert jax.grad(expand(lambda x: x**3))(2.0) == 12
        assert fuse(lambda x: x**3)(np.array(2.0)) == 8
