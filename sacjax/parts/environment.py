"""What an environment is."""

import abc
from typing import NamedTuple

import jax.numpy as jnp

from ..compiler.types import Scalar, Vector
from ..errors import InputError
from .part import Part

__all__ = ["AbstractEnvironment", "Ambient"]

# The unit of each measurement that an environment gives.
AMBIENT_UNITS = {"magnetic_field_N": "T", "magnetic_field": "T", "air_velocity_N": "m/s"}


class Ambient(NamedTuple):
    """The world at one time and place, in inertial axes. Leave out what is not modelled.

    - `sun_N`: the unit vector towards the Sun.
    - `sunlit`: the share of the Sun's disc that is in view.
    - `magnetic_field_N` [T].
    - `air_velocity_N` [m/s].
    """

    sun_N: Vector | None = None
    sunlit: Scalar | None = None
    magnetic_field_N: Vector | None = None
    air_velocity_N: Vector | None = None


class AbstractEnvironment(Part):
    """The world that a loop's loads, actuators, sensors and flight software share."""

    @abc.abstractmethod
    def __call__(self, t: Scalar, position_N: Vector | None) -> Ambient:
        """Return the world at this position [m] from the planet's centre, which is `None` if there is no orbit."""


def ambient_values(environment: AbstractEnvironment, t: Scalar, position_N: Vector | None) -> dict[str, Vector]:
    """Return by name what the environment models."""
    ambient = environment(t, position_N)
    if not isinstance(ambient, Ambient):
        raise InputError("It must return a `sacjax.Ambient`.")
    values = {name: jnp.asarray(value, float) for name, value in ambient._asdict().items() if value is not None}
    for name, value in values.items():
        wanted = () if name == "sunlit" else (3,)
        if value.shape != wanted:
            raise InputError(f"It gives `{name}` the shape {value.shape}. Give it the shape {wanted}.")
    return values
