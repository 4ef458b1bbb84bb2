"""The standard allocator, for any actuators that give their effectiveness."""

from collections.abc import Callable, Collection, Mapping
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dependence import used_entries
from ..compiler.origins import handles_switches
from ..compiler.types import Scalar, Vector
from ..errors import InputError, naming
from ..parts.actuator import AbstractActuator
from ..parts.allocator import AbstractAllocator
from ..parts.body import Wrench
from ..parts.effectiveness import Effectiveness
from ..parts.fields import as_vector, numeric, option
from ..parts.installation import Installation
from ..parts.reference import Measured
from ..parts.values import STANDARD, Numeric, check_count
from .authority import check_torque, check_wrench
from .devices import Devices, as_row, check_shapes, devices_of, joined
from .sharing import pseudoinverse, with_null_motion, within_limits

__all__ = ["Allocator"]

# A torque that is missed by less than this share counts as met.
MET = 1e-5


class Allocator(AbstractAllocator):
    """Shares the control among any actuators that give their `Effectiveness`, such as wheels and thrusters.

    It picks the demands of least norm within the limits, and gives larger devices a larger share. Actuators that make
    only torque go first. Those that make force then add the force, and any torque that is left over. It knows the
    design and none of its errors. An actuator with a `detection_delay` tells it of faults.

    With `saturation = "scale"`, a control beyond the limits is met as far as it can be in its own direction. If an axis
    is lost or nearly lost, the others go on working. With `"clip"`, the direction is not kept: each sound wheel is left
    to its own limit, and thrusters give the nearest that they can.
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
    passes: int = option("work spent on finding the devices that are at a limit", default=6)

    def __check_init__(self) -> None:
        check_count("Allocator.passes", self.passes, 2, 50)

    def __call__(self, t: Scalar, control: Array, measured: Measured) -> Array:
        raise InputError("`allocator` takes its geometry from a loop's actuators. Use it in a `ClosedLoop`.")

    def check_in_loop(self, installation: Installation) -> None:
        if self.null_gain is None and np.any(self.preferred_momentum):
            raise InputError("`allocator.preferred_momentum` does nothing without a `null_gain`. Give that too.")
        plant = installation.plant
        control = jax.ShapeDtypeStruct((plant.input_size(),), jnp.float64)
        wanted = jax.eval_shape(lambda u: plant.wrench_for(u, plant.measure(0.0, plant.initial_state())), control)
        self.installed_in(installation).check_design(wanted)

    def installed_in(self, installation: Installation) -> "_Installed":
        inputs = installation.plant.input_size()
        served = {}
        for name, actuator in installation.actuators.items():
            key = installation.actuator_key(name)
            with naming("actuator", key):
                served[name] = _Served(actuator, key, actuator.demand_size(inputs))
        return _Installed(self, served, installation.plant.wrench_for)


class _Served(eqx.Module):
    """An actuator that the allocator serves, with its key and the size of its demand."""

    actuator: AbstractActuator
    key: str = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def effectiveness_at(self, measured: Measured) -> Effectiveness:
        with naming("actuator", self.key):
            effectiveness = self.actuator.effectiveness_at(measured)
        if effectiveness is None:
            raise InputError(
                f"`allocator` is the standard one, but `{self.key}` does not tell it what each demand does. Use the "
                "kind `wheels` or `thrusters`, give your actuator an `effectiveness_at`, or write your own allocator."
            )
        check_shapes(self.key, effectiveness, self.size)
        return effectiveness

    def fixed_design(self) -> Effectiveness | None:
        """Return the effectiveness before any fault, or `None` if its forces or torques change in flight."""
        own = self.actuator.measure(self.actuator.initial_state(self.size))
        try:
            design = self.effectiveness_at(own)
        except KeyError:  # It needs a measurement from outside itself.
            return None

        def geometry(measured: Measured) -> Wrench:
            effectiveness = self.effectiveness_at(measured)
            return Wrench(effectiveness.force_B, effectiveness.torque_B)

        return None if own and used_entries(geometry, own) else design


def _pure_torque(effectiveness: Mapping[str, Effectiveness]) -> dict[str, Effectiveness]:
    return {name: each for name, each in effectiveness.items() if each.force_B is None}


def _with_force(effectiveness: Mapping[str, Effectiveness]) -> dict[str, Effectiveness]:
    return {name: each for name, each in effectiveness.items() if each.force_B is not None}


@handles_switches
def _left_over(devices: Devices, demands: Vector, wanted: Vector) -> Vector:
    """Return what the demands leave unmet. A miss that is only rounding must not fire a thruster."""
    left = wanted - jnp.clip(demands, devices.lower, devices.upper) @ devices.effects_now
    return jnp.where(left @ left > MET**2 * (wanted @ wanted), left, 0.0)


@handles_switches
class _Installed(AbstractAllocator):
    """The allocator with the actuators that it serves. `wrench_for` turns the plant's control into body axes."""

    settings: Allocator
    served: dict[str, _Served]
    wrench_for: Callable[[Array, Measured], Wrench]

    def _devices(self, group: Mapping[str, Effectiveness], wanted: Wrench) -> Devices:
        centre_B = self.settings.centre_of_mass
        clip = self.settings.saturation == "clip"
        return joined(
            [devices_of(each, self.served[name].size, centre_B, wanted, clip=clip) for name, each in group.items()]
        )

    def _share(self, devices: Devices, wanted: Vector) -> Vector:
        if not devices.minds_limits:
            return pseudoinverse(devices) @ wanted
        return within_limits(devices, wanted, self.settings.passes, keep_direction=self.settings.saturation == "scale")

    def _by_name(self, group: Collection[str], demands: Vector) -> dict[str, Vector]:
        ends = np.cumsum([self.served[name].size for name in group])
        return dict(zip(group, jnp.split(demands, ends[:-1]), strict=True))

    def check_design(self, wanted: Wrench) -> None:
        """Refuse actuators that can never do their job. Those whose effect changes in flight are not judged."""
        designs = {}
        for name, served in self.served.items():
            design = served.fixed_design()
            if design is None:
                return
            designs[name] = design

        pure_torque = _pure_torque(designs)
        self._check_roles(pure_torque, wanted)
        stores_momentum = any(each.momentum is not None for each in pure_torque.values())
        has_spare = sum(self.served[name].size for name in pure_torque) > 3
        if self.settings.null_gain is not None and not (stores_momentum and has_spare):
            raise InputError("`allocator.null_gain` needs four wheels or more. Remove it.")

        if not _with_force(designs):
            wanted = Wrench(torque_B=wanted.torque_B)
        keys = " with ".join(f"`{served.key}`" for served in self.served.values())
        devices = self._devices(designs, wanted)
        if _with_force(designs) or any(devices.one_sided):
            check_wrench(keys, devices, wanted)
            if pure_torque and _with_force(designs) and wanted.force_B is not None:
                # The others will not cancel these actuators' torque, so they must make each force without any.
                keys = " with ".join(f"`{self.served[name].key}`" for name in _with_force(designs))
                check_wrench(keys, self._devices(_with_force(designs), wanted), wanted, forces_only=True)
        else:
            check_torque(keys, np.asarray(devices.effects))

    def _steering(self, group: Mapping[str, Effectiveness]) -> Vector:
        """Return the demands that would take each stored momentum towards the preferred one."""
        storing = {name: each.momentum for name, each in group.items() if each.momentum is not None}
        momentum = jnp.concatenate(list(storing.values()))
        preferred = as_vector(self.settings.preferred_momentum, len(momentum), "allocator.preferred_momentum")
        steering = self._by_name(storing, self.settings.null_gain * (momentum - preferred))
        return jnp.concatenate([steering.get(name, jnp.zeros(self.served[name].size)) for name in group])

    def _check_roles(self, pure_torque: Mapping[str, Effectiveness], wanted: Wrench) -> None:
        if pure_torque and wanted.torque_B is None:
            key = self.served[min(pure_torque)].key
            raise InputError(f"The plant takes no torque, so `{key}` can do nothing. Use thrusters, or another plant.")

    def __call__(self, t: Scalar, control: Array, measured: Measured) -> dict[str, Array]:
        settings = self.settings
        wanted = self.wrench_for(control, measured)
        effectiveness = {name: served.effectiveness_at(measured) for name, served in self.served.items()}
        pure_torque = _pure_torque(effectiveness)
        with_force = _with_force(effectiveness)
        self._check_roles(pure_torque, wanted)

        demands = {}
        if pure_torque:
            torque_B = wanted.require("torque_B")
            devices = self._devices(pure_torque, Wrench(torque_B=torque_B))
            shared = self._share(devices, torque_B)
            wanted = wanted._replace(torque_B=_left_over(devices, shared, torque_B))
            if settings.null_gain is not None and any(each.momentum is not None for each in pure_torque.values()):
                shared = with_null_motion(devices, shared, self._steering(pure_torque))
            demands |= self._by_name(pure_torque, shared)
        if with_force:
            shared = self._share(self._devices(with_force, wanted), as_row(wanted))
            demands |= self._by_name(with_force, shared)
        return demands
