"""What lies between the law's demand and the plant."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..fields import Part, as_vector, numeric, numeric_keys, option, set_values
from ..maths import taper
from ..plants.base import AbstractPlant
from ..rotation import mrp_to_matrix
from ..values import Numeric

__all__ = ["Actuator"]

STANDARD_GRAVITY = 9.80665
# A wheel's torque fades over this last share of its momentum limit.
WHEEL_LAYER = 0.01


def _positive(doc: str, unit: str = "") -> Numeric:
    return numeric(doc, unit, default=None, domain="positive")


class Actuator(Part):
    """Each effect is off until its field is given. Most fields take one number, or one per input.

    In order: `limit`; pulses; `lag` with `rate_limit`; `scale`; the fault; the wheels' `momentum_limit`;
    `misalignment`. With `momentum_limit`, the last three inputs (or all, if fewer) are reaction wheels along the
    body axes, and the rest are thrusters. Only thrusters are pulsed or use fuel.

    A `pulsed` thruster fires at `limit` from the start of each period, for as long as gives the demanded impulse.
    """

    limit: Numeric = _positive("largest force or torque")
    pulsed: bool = option("on/off thrusters with pulse-width modulation", default=False)
    minimum_impulse: Numeric = numeric("a smaller pulse is not fired", "N s", default=None, domain="nonnegative")
    lag: Numeric = _positive("time constant", "s")
    rate_limit: Numeric = _positive("largest change per second; needs `lag`")
    scale: Numeric = numeric("delivered over demanded", default=None)
    misalignment: Numeric = numeric("rotation vector from body to actuator axes", "rad", default=None, shape=(3,))
    fault_time: Numeric = numeric("when the fault starts", "s", default=None, domain="nonnegative", shape=())
    fault_scale: Numeric = numeric("share still delivered after it", default=None)
    fault_offset: Numeric = numeric("added after it, as by a stuck valve", default=None)
    momentum_limit: Numeric = _positive("largest momentum of a wheel", "N m s")
    initial_momentum: Numeric = numeric("of each wheel at t = 0", "N m s", default=None)
    specific_impulse: Numeric = _positive("with it, `plant.mass` falls as fuel is used", "s")

    def __check_init__(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None and value is not False}
        for name, needed in (
            ("pulsed", "limit"),
            ("minimum_impulse", "pulsed"),
            ("rate_limit", "lag"),
            ("fault_scale", "fault_time"),
            ("fault_offset", "fault_time"),
            ("initial_momentum", "momentum_limit"),
        ):
            if name in given and needed not in given:
                raise InputError(f"`Actuator.{name}` needs `{needed}`. Give both or neither.")
        if "fault_time" in given and not given & {"fault_scale", "fault_offset"}:
            raise InputError(
                "`Actuator.fault_time` has no effect alone. Give `fault_scale` (0 is dead) or `fault_offset`."
            )

    def _each(self, name: str, size: int, default: float = 0.0) -> Array:
        return as_vector(default if (value := getattr(self, name)) is None else value, size, f"actuator.{name}")

    def _thrusters(self, inputs: int) -> int:
        return inputs if self.momentum_limit is None else max(inputs - 3, 0)

    def initial_state(self, plant: AbstractPlant) -> dict[str, Array]:
        inputs = plant.input_size()
        state, wheels = {} if self.lag is None else {"lagged": jnp.zeros(inputs)}, inputs - self._thrusters(inputs)
        if self.misalignment is not None and inputs % 3:
            raise InputError(f"`actuator.misalignment` needs 3 or 6 inputs, not {inputs}. For one axis, use `scale`.")
        if wheels == inputs and (self.pulsed or self.specific_impulse is not None):
            raise InputError("`actuator.momentum_limit` makes every input a wheel, so none is pulsed or uses fuel.")
        if self.specific_impulse is not None and "mass" not in numeric_keys(plant):
            raise InputError("`actuator.specific_impulse` needs a plant with a `mass`. Remove it.")
        state |= {"wheel_momentum": self._each("initial_momentum", wheels)} if wheels else {}
        return state | ({} if self.specific_impulse is None else {"fuel_mass": jnp.zeros(())})

    def _fired(self, impulse: Array, least: Array) -> Array:
        return jnp.where(impulse >= least, impulse, 0.0)

    def modulate(self, demand: Array, period: Numeric) -> tuple[Array, Array]:
        """For a new demand, each input's level and how long it lasts; infinity if until the next demand."""
        if not self.pulsed:
            return demand, jnp.full(len(demand), jnp.inf)
        limit, thruster = self._each("limit", len(demand)), np.arange(len(demand)) < self._thrusters(len(demand))
        width = (
            self._fired(jnp.minimum(jnp.abs(demand), limit) * period, self._each("minimum_impulse", len(demand)))
            / limit
        )
        ends = thruster & (width < period * (1 - 1e-12))
        return jnp.where(thruster, jnp.sign(demand) * limit, demand), jnp.where(ends, width, jnp.inf)

    def _turned(self, vector: Array) -> Array:
        """From actuator axes to body axes."""
        if self.misalignment is None:
            return vector
        angle = jnp.sqrt(self.misalignment @ self.misalignment + 1e-200)
        mrp = self.misalignment * jnp.where(angle < 1e-6, 0.25, jnp.tan(angle / 4) / jnp.maximum(angle, 1e-6))
        return (vector.reshape(-1, 3) @ mrp_to_matrix(mrp)).ravel()

    def __call__(
        self, state: dict[str, Array], demand: Array, faulty: Array | None, measured: Mapping[str, Array]
    ) -> tuple[Array, Array, dict[str, Array]]:
        """What the plant gets, the wheels' gyroscopic torque on it, and the state's rate."""
        size, rate, u = len(demand), {}, demand
        thrusters, gyroscopic = self._thrusters(size), jnp.zeros(size)
        if self.limit is not None:
            u = jnp.clip(u, -self._each("limit", size), self._each("limit", size))
        if self.lag is not None:
            most = self._each("rate_limit", size, np.inf)
            rate["lagged"], u = jnp.clip((u - state["lagged"]) / self._each("lag", size), -most, most), state["lagged"]
        u = u * self._each("scale", size, 1.0)
        if faulty is not None:
            u = jnp.where(faulty > 0, u * self._each("fault_scale", size, 1.0) + self._each("fault_offset", size), u)
        if thrusters < size:
            momentum = state["wheel_momentum"]
            rate["wheel_momentum"] = taper(
                -u[thrusters:], momentum, self._each("momentum_limit", len(momentum)), WHEEL_LAYER
            )
            u = jnp.append(u[:thrusters], -rate["wheel_momentum"])
            if len(momentum) == 3:
                if "omega" not in measured:
                    raise InputError("`actuator.momentum_limit` on three axes needs a plant that measures `omega`.")
                gyroscopic = jnp.append(jnp.zeros(thrusters), jnp.cross(self._turned(momentum), measured["omega"]))
        if self.specific_impulse is not None:
            flow = jnp.abs(u) / (STANDARD_GRAVITY * self._each("specific_impulse", size))
            rate["fuel_mass"] = flow[:thrusters].sum()
        return self._turned(u), gyroscopic, rate

    def lighten(self, plant: Any, state: dict[str, Array]) -> Any:
        """The plant less the fuel used. A run that uses its whole mass fails."""
        if "fuel_mass" not in state:
            return plant
        mass = plant.mass - state["fuel_mass"]
        return set_values(plant, {"mass": jnp.where(mass > 0, mass, jnp.nan)})

    def signals(self, state: dict[str, Array]) -> dict[str, Array]:
        return {name: value for name, value in state.items() if name != "lagged"}

    def smoothed(self) -> "Actuator":
        if self.minimum_impulse is None:
            return self
        return _Gradual(**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})


class _Gradual(Actuator):
    """The stand-in: pulses fade in around the minimum impulse. Their widths have true derivatives."""

    def _fired(self, impulse: Array, least: Array) -> Array:
        return impulse * impulse**2 / jnp.sqrt(impulse**4 + least**4 + 1e-100)
