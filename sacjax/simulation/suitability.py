"""Refuse parts that would run together, but not do what they seem to."""

import warnings

import jax
import jax.numpy as jnp

from ..errors import InputError
from ..fields import keyed_parts
from ..files.units import MRP
from ..fingerprint import is_users
from ..hardware.actuator import Actuator
from ..laws.open_loop import OpenLoop
from ..values import is_traced
from .loop import ClosedLoop
from .software import difference_of


def check_attitude(loop: ClosedLoop) -> None:
    """Refuse a part that works on true attitude errors, if the plant gives none."""
    keys = [key for key, part in keyed_parts(loop) if part._needs_attitude]
    if not keys:
        return
    plant = loop.plant
    if plant.entry_units.get(plant.output_name, ())[-3:] != (MRP,) * 3:
        raise InputError(
            f"`{keys[0]}` needs a plant whose output ends with an attitude. Use `rigid_body` or `spacecraft`, or "
            'declare those three entries as "MRP" in your plant\'s `entry_units`.'
        )
    if difference_of(plant) is None:
        raise InputError(
            f"`{keys[0]}` needs true attitude errors, but the plant subtracts MRPs. Set `plant.shadow = true`, or "
            "define your plant's `output_difference`."
        )


def _check_allocation(loop: ClosedLoop) -> None:
    keys = {name: loop.actuator_key(name) for name in loop.fitted_actuators()}
    allocator = loop.fitted_allocator()
    has_layout = any(actuator._layout() is not None for actuator in loop.fitted_actuators().values())
    if not has_layout or is_traced(loop):
        return
    if allocator is None:
        if not isinstance(loop.law, OpenLoop) and not is_users(type(loop.law)):
            raise InputError(
                f"`{min(keys.values())}` takes a demand for each wheel or thruster, but the law gives one for each "
                "axis. Add `allocator = {}`, which shares it among them."
            )
        return
    plant = loop.plant
    if not is_users(type(allocator)):
        control = jax.ShapeDtypeStruct((plant.input_size(),), jnp.float64)
        wrench = jax.eval_shape(lambda u: plant._wrench_for(u, plant.measure(0.0, plant.initial_state())), control)
        allocator._check_authority(keys, force=wrench.force_B is not None, torque=wrench.torque_B is not None)


def check_hardware(loop: ClosedLoop) -> None:
    """Refuse wheels and thrusters that cannot do the law's bidding, and warn of fuel that goes uncounted."""
    _check_allocation(loop)
    for key, part in keyed_parts(loop):
        if isinstance(part, Actuator) and part._has_free_torque() and not all(part._torques):
            warnings.warn(
                f"`{key}` counts no fuel for the torques, since it has no `moment_arm`. Give one, or use "
                '`kind = "thrusters"`.',
                stacklevel=1,
            )
