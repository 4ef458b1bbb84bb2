"""A signal over one step, as the quartic through its values at the five Lobatto nodes of 0 <= s <= 1."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

NODES = (0.0, 0.5 - (3 / 28) ** 0.5, 0.5, 0.5 + (3 / 28) ** 0.5, 1.0)
WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_FIT = np.linalg.inv(np.vander(NODES, increasing=True)).round(13)
_BERNSTEIN = np.array([[math.comb(4, k) * s**k * (1 - s) ** (4 - k) for k in range(5)] for s in NODES])
_CONTROL = np.linalg.inv(_BERNSTEIN).round(13)


def fit(values: Array) -> Array:
    """Coefficients of s^0 to s^4, from values at the nodes along the first axis."""
    return jnp.tensordot(_FIT, values, 1)


def evaluate(coefficients: Array | Sequence[Array], s: Array | np.ndarray | float) -> Array:
    total = coefficients[-1]
    for power in reversed(range(len(coefficients) - 1)):
        total = coefficients[power] + s * total
    return total


def two_derivatives(c: Array, s: Array) -> tuple[Array, Array]:
    """Return the first and second derivatives at `s` of the quartic with coefficients `c`."""
    return evaluate([c[1], 2 * c[2], 3 * c[3], 4 * c[4]], s), evaluate([2 * c[2], 6 * c[3], 12 * c[4]], s)


def last_terms(values: Array) -> Array:
    """Return the size of the last Chebyshev term for each entry, which bounds what the quartic leaves out."""
    return jnp.abs(fit(values)[4]) / 128


def roughness(values: Array) -> Array:
    """Return the largest of the entries' last terms."""
    return jnp.max(last_terms(values))


def control_points(values: Array) -> Array:
    """Return the quartic's five Bezier points. It stays between the least and the greatest of them."""
    return values[0] + jnp.tensordot(_CONTROL, values - values[0], 1)


def summit(values: Array) -> Array:
    """Where a scalar is largest. It has no gradient: a maximum does not change as its place moves."""
    values, s, best = stop_gradient(values), jnp.zeros(()), -jnp.inf
    # A maximum near an end may lie between that end and the next node, so start a little inside.
    for start, value in zip((0.05, *NODES[1:4], 0.95), values, strict=True):
        s, best = jnp.where(value > best, start, s), jnp.maximum(value, best)
    c = fit(values)
    for _ in range(2):
        derivative, bend = two_derivatives(c, s)
        s = jnp.clip(s - derivative / jnp.minimum(bend, -1e-300), 0.0, 1.0)
    return s


def mean_magnitude(values: Array) -> Array:
    """The integral of |p| over the step, summed over entries, split where p changes sign."""
    c = fit(values)
    primitive = [c[power] * (1 / (power + 1)) for power in range(5)]
    total, behind = 0.0, 0.0
    for i in range(4):
        a, b = stop_gradient(values[i]), stop_gradient(values[i + 1])
        crosses = a * b < 0
        s = NODES[i] + (NODES[i + 1] - NODES[i]) * jnp.where(crosses, a / (a - b), 0.0)
        area = s * evaluate(primitive, s)
        total, behind = total + jnp.abs(area - behind), area
    return jnp.sum(total + jnp.abs(jnp.tensordot(WEIGHTS, values, 1) - behind))


def first_root(values: Array, hint: Array, at_hint: Array) -> Array:
    """Find the first s at which a scalar rises above zero, or infinity. It may do so briefly at `hint`."""
    c = fit(values)
    between = np.arange(1, 16) / 16
    places = jnp.concatenate([jnp.array([0.0, 1.0, hint]), between])
    heights = jnp.concatenate([jnp.stack([values[0], values[4], at_hint]), evaluate(c[:, None], between)])
    first = jnp.min(jnp.where(heights > 0, places, jnp.inf))
    high = jnp.minimum(first, 1.0)
    low = jnp.max(jnp.where(places < high, places, 0.0))
    for _ in range(10):
        middle = (low + high) / 2
        above = evaluate(c, middle) > 0
        low = jnp.where(above, low, middle)
        high = jnp.where(above, middle, high)
    return jnp.where(first <= 1, (low + high) / 2, jnp.inf)


def last_root(excess: Callable[[Array], Array], hint: Array) -> Array:
    """The last s at which `excess` falls through zero; `hint` is a place where it may be briefly positive."""
    grid = jnp.append(np.linspace(0.0, 1.0, 9), hint)
    heights = stop_gradient(jax.vmap(excess)(grid))
    low = jnp.max(jnp.where(heights > 0, grid, 0.0))
    high = jnp.min(jnp.where(grid > low, grid, 1.0))
    for _ in range(6):
        middle = (low + high) / 2
        above = stop_gradient(excess(middle)) > 0
        low, high = jnp.where(above, middle, low), jnp.where(above, high, middle)
    # Newton's steps polish the root, and the last gives it the implicit function's gradient.
    s = (low + high) / 2
    for _ in range(2):
        s = stop_gradient(s)
        height, derivative = jax.jvp(excess, (s,), (jnp.ones(()),))
        s = jnp.clip(s - height / jnp.minimum(stop_gradient(derivative), -1e-300), 2 * low - high, 2 * high - low)
    return jnp.clip(s, 0.0, 1.0)
