"""The standard allocator, for a wheel array, a thruster cluster or one of each."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import Scalar
from ..errors import InputError, naming
from ..parts.allocator import AbstractAllocator
from ..parts.body import Wrench
from ..parts.fields import as_vector, numeric, option
from ..parts.installation import Installation
from ..parts.layout import Layout, ThrusterLayout, WheelLayout
from ..parts.maths import unit
from ..parts.reference import Measured
from ..parts.values import STANDARD, Numeric, check_count
from . import thruster_allocation, wheel_allocation
from .authority import check_thrusters, check_wheels

__all__ = ["Allocator"]


class Allocator(AbstractAllocator):
    """Gives the torque to the wheels and the force to the thrusters, or both to the thrusters if there are no wheels.

    It takes the geometry and the limits from the actuators' design, and knows none of their errors. It picks the
    demands of least norm, with no thruster's below zero. An actuator with a `detection_delay` tells it of faults.

    With `saturation = "scale"`, a demand beyond the limits is met as far as it can be in its own direction. With
    `"clip"`, each wheel or thruster is left to its own limit.
    """

    kind: ClassVar[str] = STANDARD
    saturation: str = option("what is done at the limits", default="scale", choices=("scale", "clip"))
    centre_of_mass: Numeric = numeric("as the allocator assumes it", "m", default=(0, 0, 0), shape=(3,))
    null_gain: Numeric = numeric(
        "rate at which the momenta are steered, at no torque",
        "1/s",
        default=None,
        domain="nonnegative",
        shape=(),
    )
    preferred_momentum: Numeric = numeric(
        "of each wheel, towards which they steer", "N m s", default=0.0, per_axis=True
    )
    passes: int = option("in which the thrusters to fire are found", default=6)

    def __check_init__(self) -> None:
        check_count("Allocator.passes", self.passes, 2, 50)

    def __call__(self, t: Scalar, control: Array, measured: Measured) -> Array:
        raise InputError("`allocator` takes its geometry from a loop's actuators. Use it in a `ClosedLoop`.")

    def check_in_loop(self, installation: Installation) -> None:
        plant = installation.plant
        control = jax.ShapeDtypeStruct((plant.input_size(),), jnp.float64)
        wrench = jax.eval_shape(lambda u: plant.wrench_for(u, plant.measure(0.0, plant.initial_state())), control)
        keys = {name: installation.actuator_key(name) for name in installation.actuators}
        self.installed_in(installation).check_authority(keys, wrench.force_B is not None, wrench.torque_B is not None)

    def installed_in(self, installation: Installation) -> "_Installed":
        layouts = {}
        for name, actuator in installation.actuators.items():
            with naming("actuator", installation.actuator_key(name)):
                layouts[name] = actuator.allocation_layout()
        known = {name: layout for name, layout in layouts.items() if layout is not None}
        if len({type(layout) for layout in known.values()}) != len(layouts):
            raise InputError(
                "`allocator` is the standard one, which needs one actuator of the kind `wheels`, one of the kind "
                "`thrusters`, or one of each. Use those, or write an allocator of your own."
            )
        return _Installed(self, known, installation.plant.wrench_for)


@handles_switches
class _Installed(AbstractAllocator):
    """The allocator with its actuators' layouts. `wrench_for` turns the plant's control into body axes."""

    settings: Allocator
    layouts: dict[str, Layout]
    wrench_for: Callable[[Array, Measured], Wrench]

    def _has(self, kind: type) -> bool:
        return any(isinstance(layout, kind) for layout in self.layouts.values())

    def check_authority(self, keys: Mapping[str, str], force: bool, torque: bool) -> None:
        if self._has(WheelLayout) and not torque:
            raise InputError("The plant takes no torque, so wheels can do nothing. Use thrusters, or another plant.")
        if len(self.layouts) > 1 and not force:
            raise InputError("The wheels make the torque and the plant takes no force, so no thruster would fire.")
        if self.settings.null_gain is not None and not any(
            isinstance(layout, WheelLayout) and len(layout.axes) > 3 for layout in self.layouts.values()
        ):
            raise InputError("`allocator.null_gain` needs four wheels or more. Remove it.")
        if self.settings.null_gain is None and np.any(self.settings.preferred_momentum):
            raise InputError("`allocator.preferred_momentum` does nothing without a `null_gain`. Give that too.")
        for name, layout in self.layouts.items():
            if isinstance(layout, WheelLayout):
                check_wheels(keys[name], layout)
            else:
                check_thrusters(keys[name], layout, self.settings.centre_of_mass, force=force, torque=torque)

    def _wheels(self, layout: WheelLayout, torque_B: Array, measured: Measured) -> Array:
        settings = self.settings
        health = measured.get("wheel_health", jnp.ones(len(layout.axes)))
        axes = unit(layout.axes) * health[:, None]
        minds_momentum = settings.saturation == "scale" and layout.momentum_limit is not None
        limits = wheel_allocation.wheel_range(layout, measured["wheel_momentum"] if minds_momentum else None)
        if settings.saturation == "scale":
            demands = wheel_allocation.keeping_direction(axes, torque_B, limits)
        else:
            demands = wheel_allocation.pseudoinverse(axes) @ torque_B
        if settings.null_gain is None:
            return demands

        preferred = as_vector(settings.preferred_momentum, len(axes), "allocator.preferred_momentum")
        steering = settings.null_gain * health * (measured["wheel_momentum"] - preferred)
        steering -= wheel_allocation.pseudoinverse(axes) @ (steering @ axes)
        return demands + jnp.min(wheel_allocation.shares_within(limits, demands, steering)) * steering

    def _thrusters(self, layout: ThrusterLayout, wrench: Wrench, measured: Measured) -> Array:
        directions_B = unit(layout.directions)
        moments_B = jnp.cross(layout.positions - self.settings.centre_of_mass, directions_B)
        pairs = [
            (effect, vector)
            for effect, vector in zip((directions_B, moments_B), wrench, strict=True)
            if vector is not None
        ]
        effects, wanted = thruster_allocation.balanced(
            jnp.hstack([effect for effect, _ in pairs]), jnp.concatenate([vector for _, vector in pairs])
        )
        if "thruster_health" in measured:
            effects *= measured["thruster_health"][:, None]
        if layout.thrust is None:
            return thruster_allocation.least_norm(effects, wanted)

        forces = thruster_allocation.pushing_only(effects, wanted, self.settings.passes)
        if self.settings.saturation == "clip":
            return forces
        return forces / jnp.maximum(jnp.max(forces / layout.thrust), 1.0)

    def __call__(self, t: Scalar, control: Array, measured: Measured) -> dict[str, Array]:
        wrench = self.wrench_for(control, measured)
        for_thrusters = wrench._replace(torque_B=jnp.zeros(3)) if self._has(WheelLayout) else wrench
        demands = {}
        for name, layout in self.layouts.items():
            if isinstance(layout, WheelLayout):
                demands[name] = self._wheels(layout, wrench.require("torque_B"), measured)
            else:
                demands[name] = self._thrusters(layout, for_thrusters, measured)
        return demands
