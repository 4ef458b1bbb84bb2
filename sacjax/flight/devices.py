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


class Devices(NamedTuple):
    """An `Effectiveness` with every default filled in.

    `effects` has a row for each device: its force and then its torque about the centre of mass, as far as the plant
    takes those, and before any fault. The allocator makes the sum of demand^2 / `weights` least.
    """

    effects: Matrix
    health: Vector
    lower: Vector
    upper: Vector
    weights: Vector
    one_sided: tuple[bool, ...]
    is_limited: bool

    @property
    def effects_now(self) -> Matrix:
        return self.effects * self.health[:, None]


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
def devices_of(effectiveness: Effectiveness, size: int, centre_of_mass_B: Vector, wanted: Wrench) -> Devices:
    """Keep the effects that `wanted` has a member for."""

    def given(value: Vector | None, default: float) -> Vector:
        return jnp.full(size, default) if value is None else jnp.asarray(value, float)

    force_B = jnp.zeros((size, 3))
    torque_B = jnp.zeros((size, 3))
    if effectiveness.force_B is not None:
        force_B = jnp.asarray(effectiveness.force_B, float)
    if effectiveness.torque_B is not None:
        torque_B = jnp.asarray(effectiveness.torque_B, float) - jnp.cross(centre_of_mass_B, force_B)
    columns = [effect for effect, vector in zip((force_B, torque_B), wanted, strict=True) if vector is not None]
    effects = jnp.hstack(columns)

    lower = given(effectiveness.lower, -UNLIMITED)
    if effectiveness.one_sided:
        lower = jnp.zeros(size)
    return Devices(
        effects=effects,
        health=given(effectiveness.health, 1.0),
        lower=lower,
        upper=given(effectiveness.upper, UNLIMITED),
        # The division lets actuators whose demands have different units share in proportion to what they can do.
        weights=given(effectiveness.rating, 1.0) * size**0.5 / strength(effects),
        one_sided=(bool(effectiveness.one_sided),) * size,
        is_limited=effectiveness.lower is not None or effectiveness.upper is not None,
    )


def joined(several: Sequence[Devices]) -> Devices:
    return Devices(
        effects=jnp.concatenate([devices.effects for devices in several]),
        health=jnp.concatenate([devices.health for devices in several]),
        lower=jnp.concatenate([devices.lower for devices in several]),
        upper=jnp.concatenate([devices.upper for devices in several]),
        weights=jnp.concatenate([devices.weights for devices in several]),
        one_sided=tuple(flag for devices in several for flag in devices.one_sided),
        is_limited=any(devices.is_limited for devices in several),
    )
