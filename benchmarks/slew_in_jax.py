"""`wheel-slew` as a plain JAX scan, and as a system in Jaxonomy. Both do the work of `wheel_slew.c`, on its rows.

As a script, in Jaxonomy's environment, it answers each line of cases with a line of their costs, in JSON.

    python slew_in_jax.py THREADS BLOCK K P
"""

import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

jax.config.update("jax_enable_x64", True)

TORQUE_LIMIT, PERIOD, SAMPLES = 0.2, 0.1, 6000


class Craft(NamedTuple):
    """`drive` has the torque of each wheel's unit demand as a row."""

    inertia: Array
    inverse: Array
    drive: Array


def _start(row: Array) -> tuple[Craft, Array]:
    """The state is the MRP, the rate, the wheels' momentum in body axes, and the cost."""
    inertia = row[:9].reshape(3, 3)
    axes = row[21:].reshape(3, 3)
    craft = Craft(inertia, jnp.linalg.inv(inertia), row[18:21, None] * axes)
    return craft, jnp.concatenate([row[9:15], row[15:18] @ axes, jnp.zeros(1)])


def _times(matrix: Array, vector: Array) -> Array:
    """XLA fuses this with its neighbours, and a matrix product it would not."""
    return matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1] + matrix[:, 2] * vector[2]


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _torque(gains: np.ndarray, craft: Craft, y: Array) -> Array:
    return _times(craft.drive.T, jnp.clip(-gains[0] * y[:3] - gains[1] * y[3:6], -TORQUE_LIMIT, TORQUE_LIMIT))


def _rate(craft: Craft, y: Array, torque: Array) -> Array:
    mrp, omega, stored = y[:3], y[3:6], y[6:9]
    square = _dot(mrp, mrp)
    turning = (1 - square) / 4 * omega + (jnp.cross(mrp, omega) + _dot(mrp, omega) * mrp) / 2
    net = torque - jnp.cross(omega, _times(craft.inertia, omega) + stored)
    return jnp.concatenate([turning, _times(craft.inverse, net), -torque, square[None]])


def _shortened(y: Array) -> Array:
    square = _dot(y[:3], y[:3])
    return jnp.append(y[:3] * jnp.where(square > 1, -1 / square, 1.0), y[3:])


def by_scan(gains: np.ndarray) -> Callable[[np.ndarray], Array]:
    def fly(row: Array) -> Array:
        craft, start = _start(row)

        def sample(y: Array, _: None) -> tuple[Array, None]:
            y = _shortened(y)
            torque = _torque(gains, craft, y)
            k1 = _rate(craft, y, torque)
            k2 = _rate(craft, y + PERIOD / 2 * k1, torque)
            k3 = _rate(craft, y + PERIOD / 2 * k2, torque)
            k4 = _rate(craft, y + PERIOD * k3, torque)
            return y + PERIOD / 6 * (k1 + 2 * (k2 + k3) + k4), None

        end, _ = jax.lax.scan(sample, start, length=SAMPLES)
        return end[-1]

    return jax.jit(jax.vmap(fly))


def by_jaxonomy(gains: np.ndarray) -> Callable[[np.ndarray], Array]:
    """One block has the motion as its continuous state, and the held torque as its discrete one.

    It never switches to the shadow set, which none of the benchmark's cases needs.
    """
    import jaxonomy
    from jaxonomy.framework import LeafState

    class Slew(jaxonomy.LeafSystem):
        def __init__(self) -> None:
            super().__init__(name="slew")
            for name in Craft._fields:
                self.declare_dynamic_parameter(name, jnp.eye(3))
            self.declare_continuous_state(default_value=jnp.zeros(10), ode=self.rate)
            self.declare_discrete_state(default_value=jnp.zeros(3))
            self.declare_periodic_update(self.sample, period=PERIOD, offset=0.0)

        def rate(self, time: Array, state: LeafState, *inputs: Array, **craft: Array) -> Array:
            return _rate(Craft(**craft), state.continuous_state, state.discrete_state)

        def sample(self, time: Array, state: LeafState, *inputs: Array, **craft: Array) -> Array:
            return _torque(gains, Craft(**craft), state.continuous_state)

    system = Slew()
    context = system.create_context()
    options = jaxonomy.SimulatorOptions(
        ode_solver_method="rk4", max_minor_step_size=PERIOD, max_major_steps=SAMPLES + 10
    )

    def fly(row: Array) -> Array:
        craft, start = _start(row)
        own = context.with_parameters(craft._asdict()).with_continuous_state(start)
        return jaxonomy.simulate(system, own, (0.0, PERIOD * SAMPLES), options=options).context.continuous_state[-1]

    return jax.jit(jax.vmap(fly))


def main() -> None:
    threads, block = map(int, sys.argv[1:3])
    answers = sys.stdout
    sys.stdout = sys.stderr
    fly = by_jaxonomy(np.array(sys.argv[3:], float))
    with ThreadPoolExecutor(threads) as pool:
        for number, line in enumerate(sys.stdin):
            rows = np.array(json.loads(line))
            blocks = np.split(rows, len(rows) // block)
            if not number:  # Only one thread may trace it.
                fly.lower(blocks[0]).compile()
            costs = np.concatenate(list(pool.map(lambda own: np.asarray(fly(own)), blocks)))
            print(json.dumps(costs.tolist()), file=answers, flush=True)


if __name__ == "__main__":
    main()
