"""What engineers write, as functions of a 3 x 3 matrix `m` and a vector `x`, and the arguments at which it breaks."""

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.scipy.linalg as linalg
import jax.scipy.special as special
import numpy as np
from jax import lax

EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-20, -1e-9, 0.49999999999999994, 40.0, -40.0, 750.0, -750.0, 1e17]
GRID, LONG = np.linspace(-2, 2, 40), np.linspace(-3, 3, 700)
PYRAMID = np.array([[1, -1, -1, 1], [1, 1, -1, -1], [1.4, 1.4, 1.4, 1.4]])

UNARY = {
    **{
        name: getattr(jnp, name)
        for name in """abs sign floor ceil round trunc sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin
        arccos arctan sinh cosh tanh arcsinh arccosh arctanh square reciprocal negative signbit isnan isinf
        isfinite nan_to_num deg2rad""".split()
    },
    **{name: getattr(jax.nn, name) for name in "sigmoid relu softplus elu gelu leaky_relu silu hard_tanh".split()},
    **{name: getattr(special, name) for name in "erf erfc ndtr logit".split()},
    "rsqrt": lax.rsqrt,
    "round away": lax.round,
    "powers": lambda x: x**0 + x**3 + x**-2,
    "clamp": lambda x: lax.clamp(-1.0, x, 0.5),
    "clip": lambda x: jnp.clip(x, -1.0, 0.5),
    "zero times a pole": lambda x: 1 + 0.0 * (1 / x),
    "zero over it": lambda x: 0.0 / x,
    "zero less it": lambda x: jnp.arctan2(0.0 - x, -1.0),
    "sign of a product with zero": lambda x: jnp.arctan2(0.0 * jnp.tanh(x), -1.0),
    "either zero": lambda x: 1 / jnp.where(x > 0, 0.0, -0.0),
    "NaN through a zero coefficient": lambda x: jnp.array([0.0, 1.0]) @ jnp.stack([jnp.log(x), 1.0]),
    "guarded branch": lambda x: lax.cond(x > 2, lambda gap: gap**1.5, lambda gap: 3 * gap, x - 2),
}
BINARY = {
    **{
        name: getattr(jnp, name)
        for name in """add subtract multiply divide power arctan2 fmod remainder floor_divide maximum minimum fmax hypot
        logaddexp copysign heaviside less less_equal equal not_equal isclose""".split()
    },
    "three-way tie": lambda a, b: jnp.stack([a, b, a]).max() + 2 * jnp.stack([b, a, 1.0]).min(),
    "place of the largest": lambda a, b: jnp.argmax(jnp.stack([a, jnp.log(b), b])) + 3 * jnp.stack([a, b]).argmin(),
}


def whole(x, kind):
    return (1e4 * x).astype(kind)


@jax.custom_jvp
def straight_through(x):
    return jnp.round(x)


straight_through.defjvp(lambda x, dx: (jnp.round(x[0]), 2 * dx[0]))


@jax.custom_vjp
def halved_slope(a, b):
    return a * b


halved_slope.defvjp(
    lambda a, b: (a * b, (a, b)), lambda both, cotangent: (both[1] * cotangent / 2, both[0] * cotangent)
)


def definite(m):
    return m @ m.T + jnp.eye(len(m))


def big(m, x):
    return jnp.block([[m, x[:, None]], [x[::-1] ** 2, 1.0]])


NETWORK = eqx.nn.MLP(3, 2, 8, 2, key=jax.random.key(0), dtype=jnp.float64)
EVERYDAY = {
    "products": lambda m, x: jnp.einsum("ij,kj,k->ik", m, m, x) @ jnp.cross(x, m[:, 1]) + jnp.kron(x, x)[::3],
    "reductions": lambda m, x: jnp.cumsum(x) + jnp.cumprod(x) + lax.cummax(x) + m.std() + m.prod(0) + m.max(1),
    "norms": lambda m, x: jnp.stack([jnp.linalg.norm(x, p) for p in (1, 2, np.inf)]) + jnp.linalg.norm(m, 2),
    "softmax": lambda m, x: jax.nn.softmax(x) + jax.nn.logsumexp(m),
    "polynomial": lambda m, x: jnp.polyval(m[0], x) + jnp.sinc(x),
    "sorting": lambda m, x: jnp.sort(m, 0) + jnp.argsort(x) + jnp.median(m),
    "select": lambda m, x: jnp.select([x > 1, x > 0], [m[0], m[1] ** 2], 7.0),
    "piecewise": lambda m, x: jnp.piecewise(x, [x < -1, x > 0.5], [jnp.sin, 2.0, lambda v: v * m[0, 0]]),
    "switch": lambda m, x: lax.switch((2 * x[0]).astype(int), [jnp.sin, jnp.negative, jnp.sqrt], x**2 + m[0] ** 2),
    "logic": lambda m, x: jnp.where((x > 0).any() ^ (m > -1).all(), x, m[0]) * ((x > 0) + (m[1] > 0)),
    "set indices": lambda m, x: (
        jnp.diag(x) + m.at[1, 2].set(x[0]) + m.at[np.array([1, 1])].add(x) + m.at[0].multiply(x) + m.at[:, 1].max(x)
    ),
    "padding": lambda m, x: lax.pad(m, x[0], [(1, -1, 0), (-1, 0, 1)]).sum(1) + jnp.roll(x, 1) + jnp.tril(m)[2],
    "run-time indices": lambda m, x: (
        m[jnp.argmax(x)] + m.at[jnp.argmin(x), 1].set(x[0])[:, 1] + x[(3 * m[0]).astype(int) % 3] + m[x.argsort(), 1]
    ),
    "out of range": lambda m, x: (
        x.at[(3 * m[0]).astype(int)].get(mode="fill", fill_value=9.0) + x.at[(3 * m[1, 0]).astype(int)].add(5.0)
    ),
    "short table": lambda m, x: jnp.interp(x, np.array([-1.0, 0, 2]), m[0]),
    "table": lambda m, x: jnp.interp(x, GRID, np.sin(GRID)) + jnp.interp(x[0], LONG, LONG**2, left=0.0),
    "tuned table": lambda m, x: jnp.interp(x, GRID, jnp.sin(GRID * m[0, 0])),
    "held table": lambda m, x: jnp.asarray(GRID)[jnp.searchsorted(GRID, x)] * x,
    "table of two axes": lambda m, x: jax.scipy.ndimage.map_coordinates(np.outer(GRID, GRID[:9]), 3 + m[:2], 1),
    "solve": lambda m, x: jnp.linalg.solve(m * (1 - np.eye(3)), x) + jnp.linalg.inv(big(m, x))[0, :3],
    "determinants": lambda m, x: jnp.linalg.det(m) + jnp.linalg.det(big(m, x)) + sum(jnp.linalg.slogdet(big(m, x))),
    "cholesky": lambda m, x: jnp.linalg.cholesky(definite(m)) + linalg.cho_solve(linalg.cho_factor(definite(m)), x),
    "triangular": lambda m, x: (
        linalg.solve_triangular(definite(m), x, trans=1) + linalg.lu_solve(linalg.lu_factor(m), x)
    ),
    "pinv of a constant": lambda m, x: jnp.linalg.pinv(PYRAMID) @ x,
    "pinv": lambda m, x: jnp.linalg.pinv(jnp.vstack([m, x]).T) @ x + jnp.linalg.pinv(jnp.vstack([m, x]))[0],
    "fixed loops": lambda m, x: (
        lax.fori_loop(0, 4, lambda i, y: x + 0.1 * i * jnp.sin(y), x)
        + lax.scan(lambda c, row: (c * 0.5 + row, c @ row), x, m, reverse=True)[1]
    ),
    "checkpoint": lambda m, x: jax.checkpoint(jnp.sin)(x) * lax.stop_gradient(m[0]),
    "own forward rule": lambda m, x: straight_through(3 * x) * m[0],
    "own reverse rule": lambda m, x: halved_slope(x, x) + halved_slope(x, m[0]),
    "inner gradient": lambda m, x: jax.grad(lambda v: jnp.tanh(m @ v).sum())(x),
    "network": lambda m, x: NETWORK(m @ x),
    "wrapping integers": lambda m, x: jnp.stack(
        [whole(x, int).astype(kind) * kind(77) - kind(100) for kind in (jnp.int8, jnp.uint8, jnp.int16, jnp.uint32)]
    ).astype(float),
    "long products": lambda m, x: (whole(1e4 * x, jnp.int32) * whole(1e4 * m[0], jnp.int32)).astype(float),
    "saturating casts": lambda m, x: whole(x, jnp.int8) + 1.0 * whole(jnp.log(x), jnp.int32) + whole(x, jnp.uint16),
    "integer division": lambda m, x: (
        lax.div(whole(x, int), m[0].astype(int)) + whole(x, int) % 7 + whole(x, int) // -3 + 1 / (0 * whole(x, int) + 1)
    ),
}
