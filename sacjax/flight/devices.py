"""The devices of one actuator or several, put in the one form that the allocator's algebra takes."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from ..compiler.origins import handles_switches
from ..compiler.types import Matrix, Scalar, Vector
from ..errors import InputError
from ..parts.body import Wrench
from ..parts.effectiveness import Effectiveness

# A limit that is never reached. Its square is still a finite float32.
UNLIMITED = 1e18
# A sum of squares that stands for none at all.
NOTHING = 1e-30
# Devices whose typical moment arm [m] is under this make no torque.
NO_ARM = 1e-9
# An axis is nearly lost if it gets less than this share of what an actuator's smallest device can make.
NEARLY_LOST = 0.5


class Devices(NamedTuple):
    """An `Effectiveness` with every default filled in.

    - `effects`: a row for each device, before any fault. It holds the force and then the torque about the centre of
      mass, as far as those are wanted.
    - `weights`: the allocator makes the sum of demand^2 / weight least.
    - `least_reach`: an axis on which less than this can be made counts as nearly lost. It is a force, if that is
      wanted, and otherwise a torque.
    - `minds_limits`: whether the allocator must keep within `lower` and `upper`, or may leave that to the hardware.
    """

    effects: Matrix
    health: Vector
    lower: Vector
    upper: Vector
    weights: Vector
    least_reach: Scalar
    one_sided: tuple[bool, ...]
    minds_limits: bool

    @property
    def effects_now(self) -> Matrix:
        return self.effects * self.health[:, None]

    @property
    def balance(self) -> Vector:
        return _balance(self.effects)


def as_row(wrench: Wrench) -> Vector:
    """Return the force and then the torque, as far as they are given."""
    return jnp.concatenate([vector for vector in wrench if vector is not None])


def check_shapes(key: str, effectiveness: Effectiveness, size: int) -> None:
    if not isinstance(effectiveness, Effectiveness) or (
        effectiveness.force_B is None and effectiveness.torque_B is None
    ):
        raise InputError(f"`{key}`: `effectiveness_at` must return a `sacjax.Effectiveness` with a force or a torque.")
    for name, value in effectiveness._asdict().items():
        shape = (size, 3) if name in ("force_B", "torque_B") else (size,)
        if name != "one_sided" and value is not None and jnp.shape(value) != shape:
            raise InputError(
                f"`{key}`: `effectiveness_at` gives `{name}` the shape {jnp.shape(value)}, but the demand has {size} "
                f"entries. Give it the shape {shape}."
            )


@handles_switches
def strength(effects: Matrix) -> Scalar:
    """Return the root of the sum of squares, which is never quite zero."""
    return jnp.sqrt(jnp.sum(effects**2) + NOTHING)


@handles_switches
def _balance(effects: Matrix) -> Vector:
    """Return a factor for each column, so that a torque counts as the force that makes it at the typical arm."""
    if effects.shape[1] == 3:
        return jnp.ones(3)
    arm = strength(effects[:, 3:]) / strength(effects[:, :3])
    return jnp.append(jnp.ones(3), jnp.full(3, 1 / jnp.where(arm > NO_ARM, arm, 1.0)))


def _effects(effectiveness: Effectiveness, size: int, centre_of_mass_B: Vector, wanted: Wrench) -> Matrix:
    force_B = jnp.zeros((size, 3))
    torque_B = jnp.zeros((size, 3))
    if effectiveness.force_B is not None:
        force_B = jnp.asarray(effectiveness.force_B, float)
    if effectiveness.torque_B is not None:
        torque_B = jnp.asarray(effectiveness.torque_B, float) - jnp.cross(centre_of_mass_B, force_B)
    return jnp.hstack([rows for rows, vector in zip((force_B, torque_B), wanted, strict=True) if vector is not None])


@handles_switches
def devices_of(
    effectiveness: Effectiveness, size: int, centre_of_mass_B: Vector, wanted: Wrench, *, clip: bool
) -> Devices:
    """Keep the effects that `wanted` has a member for. With `clip`, the limits are the ratings and never change."""

    def given(value: Vector | None, default: float) -> Vector:
        return jnp.full(size, default) if value is None else jnp.asarray(value, float)

    lower = given(effectiveness.lower, -UNLIMITED)
    upper = given(effectiveness.upper, UNLIMITED)
    minds_limits = effectiveness.lower is not None or effectiveness.upper is not None
    if clip and minds_limits and not effectiveness.one_sided:
        upper = given(effectiveness.rating, UNLIMITED)
        lower = -upper
        # Only a fault can weaken an axis so much that clipped demands would spoil the others.
        minds_limits = effectiveness.rating is not None and effectiveness.health is not None
    if effectiveness.one_sided:
        lower = jnp.zeros(size)
        minds_limits = True

    effects = _effects(effectiveness, size, centre_of_mass_B, wanted)
    typical_effect = strength(effects[:, :3]) / size**0.5
    sizes = jnp.maximum(upper, -lower) if effectiveness.rating is None else effectiveness.rating
    return Devices(
        effects=effects,
        health=given(effectiveness.health, 1.0),
        lower=lower,
        upper=upper,
        # The division lets actuators whose demands have different units share in proportion to what they can do.
        weights=given(effectiveness.rating, 1.0) / typical_effect,
        least_reach=NEARLY_LOST * jnp.min(sizes) * typical_effect,
        one_sided=(bool(effectiveness.one_sided),) * size,
        minds_limits=minds_limits,
    )


@handles_switches
def joined(several: Sequence[Devices]) -> Devices:
    return Devices(
        effects=jnp.concatenate([devices.effects for devices in several]),
        health=jnp.concatenate([devices.health for devices in several]),
        lower=jnp.concatenate([devices.lower for devices in several]),
        upper=jnp.concatenate([devices.upper for devices in several]),
        weights=jnp.concatenate([devices.weights for devices in several]),
        one_sided=tuple(flag for devices in several for flag in devices.one_sided),
        least_reach=jnp.max(jnp.stack([devices.least_reach for devices in several])),
        minds_limits=any(devices.minds_limits for devices in several),
    )
