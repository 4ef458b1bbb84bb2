"""The effects of which the standard actuator is built. Each is an actuator that drives the next.

Their values come from the fields of `Actuator`, which checks them and whose keys the messages name.
"""

import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import PyTree, Scalar, Vector
from ..errors import InputError
from ..parts.actuator import AbstractActuator
from ..parts.body import Body
from ..parts.fields import as_vector
from ..parts.maths import taper
from ..parts.rotation import turned
from ..parts.values import Numeric

STANDARD_GRAVITY = 9.80665
# A wheel's torque fades over this last share of its momentum limit.
WHEEL_LAYER = 0.01


def each(name: str, value: Numeric, size: int, default: float = 0.0) -> Array:
    """Return a value for each input, from one of `Actuator`'s fields."""
    return as_vector(default if value is None else value, size, f"actuator.{name}")


def count_thrusters(inputs: int, *, with_wheels: bool) -> int:
    """Wheels are the last three inputs, or all of them if there are fewer. The rest are thrusters."""
    return max(inputs - 3, 0) if with_wheels else inputs


def warn_if_overfull(key: str, start: str, momentum: Numeric, limit: str, most: Numeric) -> None:
    """Warn if the field `start` gives a wheel more `momentum` than the `most` that the field `limit` allows."""
    fullness = np.abs(momentum) / np.asarray(most)
    wheel = int(np.argmax(fullness))
    if fullness[wheel] > 1 + 1e-12:
        warnings.warn(
            f"`{key}.{start}` starts wheel {wheel + 1} with {abs(float(momentum[wheel])):.3g} N m s, but its `{limit}` "
            f"allows {float(most[wheel]):.3g} N m s. Start the wheels within the limit, and check the units of both.",
            stacklevel=1,
        )


@handles_switches
def _turned(rotation: Numeric, vectors: Array) -> Array:
    """Turn each group of three entries by a rotation vector, or by none for `None`."""
    if rotation is None:
        return vectors
    return turned(rotation, vectors.reshape(-1, 3)).ravel()


@handles_switches
class Saturation(AbstractActuator):
    """Clips each input at plus and minus `limit`."""

    limit: Numeric

    def clipped(self, demand: Vector) -> Vector:
        limit = each("limit", self.limit, len(demand))
        return jnp.clip(demand, -limit, limit)

    def __call__(self, t: Scalar, state: PyTree, demand: Vector, body: Body) -> tuple[Vector, PyTree]:
        return self.clipped(demand), state


@handles_switches
class Lag(AbstractActuator):
    """A first-order lag, whose output changes by at most `rate_limit` per second."""

    time_constant: Numeric
    rate_limit: Numeric

    def initial_state(self, size: int) -> Array:
        return jnp.zeros(size)

    def __call__(self, t: Scalar, state: Array, demand: Vector, body: Body) -> tuple[Array, Array]:
        rate = (demand - state) / each("lag", self.time_constant, len(demand))
        if self.rate_limit is not None:
            most = each("rate_limit", self.rate_limit, len(demand))
            rate = jnp.clip(rate, -most, most)
        return state, rate


class Scale(AbstractActuator):
    """Delivers `factor` times the demand."""

    factor: Numeric

    def __call__(self, t: Scalar, state: PyTree, demand: Vector, body: Body) -> tuple[Vector, PyTree]:
        return demand * each("scale", self.factor, len(demand)), state


@handles_switches
class Fault(AbstractActuator):
    """From `time` on, delivers `scale` times the demand, plus `offset`."""

    time: Numeric
    scale: Numeric
    offset: Numeric

    def breakpoints(self) -> Array:
        return jnp.ravel(self.time)

    def __call__(self, t: Scalar, state: PyTree, demand: Vector, body: Body) -> tuple[Vector, PyTree]:
        size = len(demand)
        faulty = demand * each("fault_scale", self.scale, size, 1.0) + each("fault_offset", self.offset, size)
        return jnp.where(t >= self.time, faulty, demand), state


@handles_switches
class Wheels(AbstractActuator):
    """Reaction wheels on the actuator's axes, which `misalignment` turns. The state is each wheel's momentum."""

    limit: Numeric
    initial_momentum: Numeric
    misalignment: Numeric

    def initial_state(self, size: int) -> Array:
        return each("initial_momentum", self.initial_momentum, size - count_thrusters(size, with_wheels=True))

    def __call__(self, t: Scalar, state: Array, demand: Vector, body: Body) -> tuple[Array, Array]:
        thrusters = count_thrusters(len(demand), with_wheels=True)
        rate = taper(-demand[thrusters:], state, each("momentum_limit", self.limit, len(state)), WHEEL_LAYER)
        return jnp.append(demand[:thrusters], -rate), rate

    def stored_momentum(self, state: Array) -> Vector | None:
        return _turned(self.misalignment, state) if len(state) == 3 else None

    def signals(self, state: Array) -> dict[str, Array]:
        return {"wheel_momentum": state}


@handles_switches
class FuelUse(AbstractActuator):
    """Counts the propellant that the thrusters use, which is its state.

    An input that is one of the `torques` comes from thrust at the `moment_arm`, and without that uses no fuel.
    """

    specific_impulse: Numeric
    moment_arm: Numeric
    torques: tuple[bool, ...] = eqx.field(static=True)
    with_wheels: bool = eqx.field(static=True)

    def initial_state(self, size: int) -> Array:
        return jnp.zeros(())

    def __call__(self, t: Scalar, state: Array, demand: Vector, body: Body) -> tuple[Array, Array]:
        thrust = jnp.abs(demand)
        if any(self.torques):
            of_torque = 0.0 if self.moment_arm is None else thrust / each("moment_arm", self.moment_arm, len(demand))
            thrust = jnp.where(np.array(self.torques), of_torque, thrust)
        flow = thrust / (STANDARD_GRAVITY * each("specific_impulse", self.specific_impulse, len(demand)))
        return demand, flow[: count_thrusters(len(demand), with_wheels=self.with_wheels)].sum()

    def mass_used(self, state: Array) -> Array:
        return state

    def signals(self, state: Array) -> dict[str, Array]:
        return {"fuel_mass": state}


class Misalignment(AbstractActuator):
    """Turns what is delivered from the actuator's axes to the body's."""

    rotation: Numeric

    def __call__(self, t: Scalar, state: PyTree, demand: Vector, body: Body) -> tuple[Vector, PyTree]:
        if len(demand) % 3:
            raise InputError(
                f"`actuator.misalignment` needs 3 or 6 inputs, not {len(demand)}. For one axis, use `scale`."
            )
        return _turned(self.rotation, demand), state
