"""Share a force, a torque or both among devices."""

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Vector
from . import thruster_allocation, wheel_allocation
from .devices import Devices, strength


@handles_switches
def share(devices: Devices, wanted: Vector, saturation: str, passes: int) -> Vector:
    if len(wanted) == 3 and not any(devices.one_sided):
        size = strength(devices.effects) / len(devices.effects) ** 0.5
        effects = devices.effects_now / size
        if saturation == "clip":
            return wheel_allocation.pseudoinverse(effects) @ (wanted / size)
        limits = wheel_allocation.Range(devices.lower, devices.upper)
        return wheel_allocation.keeping_direction(effects, wanted / size, limits)
    effects, wanted = thruster_allocation.balanced(devices.effects, wanted)
    effects *= devices.health[:, None]
    if not any(devices.one_sided):
        return thruster_allocation.least_norm(effects, wanted)
    forces = thruster_allocation.pushing_only(effects, wanted, passes)
    return forces if saturation == "clip" else forces / jnp.maximum(jnp.max(forces / devices.upper), 1.0)


@handles_switches
def with_null_motion(devices: Devices, demands: Vector, steering: Vector) -> Vector:
    """Add as much of the steering as makes no torque and fits within the limits."""
    effects = devices.effects_now / strength(devices.effects)
    steering = steering * devices.health
    steering -= wheel_allocation.pseudoinverse(effects) @ (steering @ effects)
    limits = wheel_allocation.Range(devices.lower, devices.upper)
    return demands + jnp.min(wheel_allocation.shares_within(limits, demands, steering)) * steering
