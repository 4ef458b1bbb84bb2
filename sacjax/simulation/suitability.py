"""Refuse parts that would run together, but not do what they seem to."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..fields import keyed_parts
from ..files.units import MRP
from ..fingerprint import is_users
from ..flight.mekf import MEKF
from ..hardware.actuator import Actuator
from ..hardware.gyro import Gyro
from ..hardware.star_tracker import StarTracker
from ..hardware.thrusters import ThrusterCluster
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
    if not has_layout:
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


def _check_pulses(loop: ClosedLoop) -> None:
    for key, part in keyed_parts(loop):
        if not isinstance(part, ThrusterCluster) or part.minimum_impulse is None or loop.sampling is None:
            continue
        if np.any(part._each("minimum_impulse") > part._each("thrust") * loop.sampling.period):
            raise InputError(f"`{key}.minimum_impulse` is more than a period's thrust, so it never fires. Lower it.")


def _check_attitude_filter(loop: ClosedLoop) -> None:
    mekf = loop.filter
    if not isinstance(mekf, MEKF) or loop.sampling is None or mekf.gyro not in loop.sensors:
        return
    if isinstance(loop.sensors[mekf.gyro], StarTracker) or isinstance(loop.sensors.get(mekf.tracker), Gyro):
        raise InputError("`filter.gyro` must name the gyro, and `filter.tracker` the star tracker. Swap them.")
    needed = math.ceil(float(mekf.latency / loop.period_of(mekf.gyro)) - 1e-9)
    if needed > mekf.history:
        warnings.warn(
            f"`filter.latency` spans {needed} of the gyro's readings, and `filter.history` keeps {mekf.history}. The "
            "filter's errors will exceed its covariance. Raise `history`.",
            stacklevel=1,
        )


def check_hardware(loop: ClosedLoop) -> None:
    """Refuse hardware that cannot do its job, and warn of fuel that goes uncounted."""
    if not is_traced(loop):
        _check_allocation(loop)
        _check_pulses(loop)
        _check_attitude_filter(loop)
    for key, part in keyed_parts(loop):
        if isinstance(part, Actuator) and part._has_free_torque() and not all(part._torques):
            warnings.warn(
                f"`{key}` counts no fuel for the torques, since it has no `moment_arm`. Give one, or use "
                '`kind = "thrusters"`.',
                stacklevel=1,
            )
