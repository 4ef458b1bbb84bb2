"""The benchmark's loops, written out by hand for the peers. They share no code with sacjax.

Each works on lists of scalars of any library. `math` is that library's namespace.
"""

from typing import Any

import numpy as np

Vector = Any
# Each scenario's cost, as weights on sacjax's metrics.
COSTS = {
    "wheel-slew": {"ise": 1.0},
    "undock": {"ise_command": 1.0, "effort": 100.0, "ise": 1000.0},
    "undock-pfc": {"ise_command": 1.0, "effort": 100.0, "ise": 1000.0},
    "undock-sampled": {"ise_command": 1.0, "effort": 100.0, "ise": 1000.0},
    "docking": {"ise": 1.0, "effort": 0.5},
    "attitude": {"ise": 1.0, "effort": 0.1},
}
# A scenario that is not a built-in, as changes to one.
VARIANTS = {"undock-sampled": ("undock", {"sampling.period": 0.05})}
# The undocking's command is 0 until 10 s and then 1.
LEGS = ((0.0, 10.0, 0.0), (10.0, 120.0, 1.0))


def undock(math: Any, t: Any, y: Vector, gains: Vector, case: Vector, command: Any) -> tuple[list[Any], Any]:
    """The rates and the cost's integrand. A ninth state is the feedforward compensator's."""
    x, v, xm, vm, ke, k1, k2, ku, *z = y
    pe, px, pu, ie, ix, iu, sigma, zeta, omega = gains
    e = xm - x - z[0] if z else 0.1 * (xm - x) + vm - v
    u = e * (pe * e * e + px * (xm * xm + vm * vm) + pu * command + ke) + k1 * xm + k2 * vm + ku * command
    rates = [v, (u + case[1] * math.sin(0.01 * t)) / case[0], vm, omega**2 * (command - xm) - 2 * zeta * omega * vm]
    rates += [ie * e * e - sigma * ke, ix * e * xm, ix * e * vm, iu * e * command, *(2.5 * (u / 200 - s) for s in z)]
    return rates, (command - x) ** 2 + 100 * u * u + 1000 * (xm - x) ** 2


def _dot(a: Vector, b: Vector) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _cross(a: Vector, b: Vector) -> list[Any]:
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def _mix(*terms: tuple[Any, Vector]) -> list[Any]:
    """The sum of weight times vector."""
    return [sum(weight * vector[i] for weight, vector in terms) for i in range(3)]


def _times(matrix: Any, a: Vector) -> list[Any]:
    return [_dot(row, a) for row in matrix]


def _euler(inertia: Any, omega: Vector, torque: Vector) -> list[Any]:
    cofactors = [_cross(inertia[(i + 1) % 3], inertia[(i + 2) % 3]) for i in range(3)]
    net = _mix((1, torque), (-1, _cross(omega, _times(inertia, omega))))
    return _mix((1 / _dot(inertia[0], cofactors[0]), _times(cofactors, net)))


def _g(mrp: Vector, a: Vector, sign: int = 1) -> list[Any]:
    """The MRP's rate for a body rate `a`; with a sign of -1, the transposed matrix."""
    return _mix(((1 - _dot(mrp, mrp)) / 4, a), (sign / 2, _cross(mrp, a)), (_dot(mrp, a) / 2, mrp))


def _rotate(mrp: Vector, a: Vector, sign: int = 1) -> list[Any]:
    square, once = _dot(mrp, mrp), _cross(mrp, a)
    scale = 1 / (1 + square) ** 2
    return _mix((1, a), (8 * scale, _cross(mrp, once)), (-4 * sign * (1 - square) * scale, once))


def docking_start(case: Vector) -> list[Any]:
    """`case` is the mass, three moments, and the initial position, velocity and relative rate."""
    return [*case[4:10], 0.5, -0.6, 0.7, *case[10:13], *[0.0] * 14]


def docking(math: Any, t: Any, y: Vector, case: Vector) -> tuple[list[Any], Any]:
    r, v, mrp, relative, w = (y[i : i + 3] for i in range(0, 15, 3))
    mass, force_bound, mass_bound, torque_bound, inertia_bound = y[15:20]
    a, b, c, d, e, f = (x + guess for x, guess in zip(y[20:], (580, 400, 300, 0, 0, 0), strict=True))
    guessed = [[a, f, e], [f, b, d], [e, d, c]]
    inertia = [[case[1], -22.5, -51.5], [-22.5, case[2], -27.0], [-51.5, -27.0, case[3]]]
    target = [[3336.3, -135.4, -154.2], [-135.4, 3184.5, -148.5], [-154.2, -148.5, 2423.7]]
    spin, arm = _mix((1, w), (-1, relative)), _rotate(mrp, [0.0, 5.0, 0.0])
    z1, z2, mrp_rate = _mix((1, v), (0.05, r)), _mix((1, relative), (0.2, mrp)), _g(mrp, relative)
    r_rate, whirl = _mix((1, v), (-1, _cross(w, r))), _mix((1, _cross(w, v)), (1, _cross(spin, _cross(spin, arm))))
    feed, turn = _mix((1, whirl), (-0.05, r_rate)), _mix((1, _cross(relative, spin)), (0.2, mrp_rate))
    tumble, (size1, size2) = _dot(spin, spin), (sum(math.fabs(x) for x in z) for z in (z1, z2))
    switch1, switch2 = ([math.tanh(1e3 * x) for x in z] for z in (z1, z2))
    force = _mix((50 + mass, feed), (-0.1, r), (-20, z1), (-force_bound - 5 * mass_bound * tumble, switch1))
    torque = _mix((-100, z2), (-1, _times(guessed, turn)), (1, _cross(w, _times(guessed, w))))
    torque = _mix((1, torque), (-torque_bound - inertia_bound * tumble, switch2))
    slow = np.pi / 250 * t
    load = [1 + math.sin(2 * slow) + math.sin(1.25 * slow), 1 + math.sin(2 * slow) + math.sin(slow)]
    load += [1 + math.cos(2 * slow) + math.cos(slow)]
    spin_up = _rotate(mrp, _euler(target, _rotate(mrp, spin, -1), [0.0] * 3))
    w_rate = _euler(inertia, w, _mix((1, torque), (0.01, load)))
    v_rate = _mix((1 / case[0], force), (0.01 / case[0], load), (-1, whirl), (-1, _cross(spin_up, arm)))
    lever = _cross(w, z2)
    pairs = [[z2[i] * turn[j] + lever[i] * w[j] for j in range(3)] for i in range(3)]
    drives = [-_dot(feed, z1), size1, 5 * tumble * size1, size2, tumble * size2, *(pairs[i][i] for i in range(3))]
    drives += [pairs[i][j] + pairs[j][i] for i, j in ((1, 2), (0, 2), (0, 1))]
    relative_rate = _mix((1, w_rate), (1, _cross(relative, spin)), (-1, spin_up))
    rates = [*r_rate, *v_rate, *mrp_rate, *relative_rate, *w_rate, *(0.02 * drive for drive in drives)]
    return rates, _dot(r, r) + _dot(mrp, mrp) + 0.5 * (_dot(force, force) + _dot(torque, torque))


ATTITUDE_START = (-0.2, 0.2, 0.1, 0.0, 0.0, 0.0)


def attitude(math: Any, y: Vector, recalled: Vector, inertia: Vector) -> tuple[list[Any], Any, list[Any]]:
    """The rates, the cost's integrand, and the weights to recall 0.1 s later. The model rests at zero."""
    mrp, omega, nominal, zeta, wn = y[:3], y[3:], (114.562, 86.067, 87.212), 0.7, 0.02
    rate, p12 = _g(mrp, omega), 0.5 / wn**2
    features, error = (
        [math.tanh(x / 2) for x in (*mrp, *rate)],
        _mix((-p12, mrp), (-(1 + 2 * p12) / (4 * zeta * wn), rate)),
    )
    drive = _g(mrp, [x / j for x, j in zip(_g(mrp, error, -1), nominal, strict=True)])
    weights = [0.9 * recalled[3 * i + j] + 100 * features[i] * drive[j] for i in range(6) for j in range(3)]
    bend = _mix((1, _cross(rate, omega)), (-_dot(mrp, rate), omega), (_dot(mrp, omega), rate), (_dot(rate, omega), mrp))
    wanted = _g(mrp, _mix((-(wn**2), mrp), (-2 * zeta * wn, rate), (-0.5, bend)), -1)
    held = [[j * x for j, x in zip(nominal, vector, strict=True)] for vector in (wanted, omega)]
    adaptive = _g(mrp, [_dot(features, weights[j::3]) for j in range(3)], -1)
    torque = _mix((16 / (1 + _dot(mrp, mrp)) ** 2, held[0]), (1, _cross(omega, held[1])), (1, adaptive))
    gyroscopic = _cross(omega, [j * x for j, x in zip(inertia, omega, strict=True)])
    rates = [*rate, *((torque[i] - gyroscopic[i]) / inertia[i] for i in range(3))]
    return rates, _dot(mrp, mrp) + 0.1 * _dot(torque, torque), weights
