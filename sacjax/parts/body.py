"""The plant as a rigid body, and the forces on it: what loads, actuators and sensors have in common with it."""

import copy
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from .rotation import mrp_to_matrix
from .values import Numeric

__all__ = ["Body", "Wrench"]


class Wrench(NamedTuple):
    """A force [N] through the centre of mass, and a torque [N m] about it, in body axes. Either may be left out."""

    force_B: Array | None = None
    torque_B: Array | None = None

    def require(self, name: str) -> Array:
        """Return the one member that a plant responds to. A wrench without it would have no effect."""
        if getattr(self, name) is None:
            raise InputError(
                f"The plant responds only to `{name}`, which the wrench lacks. Give it, or remove the part."
            )
        return jnp.asarray(getattr(self, name))


_REMEDIES = {
    "plant": "Use another plant, or return it from your plant's `body_at`.",
    "environment": "Give the loop an `environment` that models it, and the plant an `orbit`.",
}


class _Given:
    """An attribute of `Body` that names itself, and its `source`, if it was not given."""

    def __init__(self, source: str = "plant") -> None:
        self._source = source

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, body: "Body", owner: type) -> Array:
        if body is None:
            return self
        if body._given.get(self._name) is None:
            raise InputError(
                f"A part needs `body.{self._name}`, which the {self._source} does not give. {_REMEDIES[self._source]}"
            )
        return jnp.asarray(body._given[self._name])


class Body:
    """The true motion at one instant. B is the body's frame, and N the frame in which the plant states its motion.

    - `mrp_BN` and `dcm_BN`: the attitude, and the matrix from N components to B components.
    - `omega_BN_B` [rad/s]: the angular rate, in body axes.
    - `position_N` [m] and `velocity_N` [m/s]: those of the centre of mass.
    - `mass` [kg] and `inertia_B` [kg m^2], a matrix.
    - `centre_of_mass_B` [m]: from the body's origin, from which devices' positions are measured. By default zero.
    - `mu` [m^3/s^2]: the planet's gravitational parameter, if the body `is_in_orbit`. N is then inertial, and
      centred on the planet.
    - `measured`: the true value of each measurement, by name. The simulation fills this in.
    - `sun_N`, `sunlit`, `magnetic_field_N` and `air_velocity_N`: the `Ambient` world here, if the loop has an
      environment. The simulation fills these in too, and sets `has_environment`.

    A plant gives those that it has. To read another is an `InputError`.
    """

    mrp_BN = _Given()
    omega_BN_B = _Given()
    position_N = _Given()
    velocity_N = _Given()
    mass = _Given()
    inertia_B = _Given()
    centre_of_mass_B = _Given()
    mu = _Given()
    sun_N = _Given("environment")
    sunlit = _Given("environment")
    magnetic_field_N = _Given("environment")
    air_velocity_N = _Given("environment")

    def __init__(
        self,
        *,
        mrp_BN: Numeric = None,
        omega_BN_B: Numeric = None,
        position_N: Numeric = None,
        velocity_N: Numeric = None,
        mass: Numeric = None,
        inertia_B: Numeric = None,
        centre_of_mass_B: Numeric = None,
        mu: Numeric = None,
    ) -> None:
        self.measured: Mapping[str, Array] = {}
        self.has_environment = False
        self._given = {
            "mrp_BN": mrp_BN,
            "omega_BN_B": omega_BN_B,
            "position_N": position_N,
            "velocity_N": velocity_N,
            "mass": mass,
            "inertia_B": inertia_B,
            "centre_of_mass_B": (0.0, 0.0, 0.0) if centre_of_mass_B is None else centre_of_mass_B,
            "mu": mu,
        }

    def given(self) -> dict[str, Numeric]:
        """Return by name those of the attributes that the plant gives."""
        return {name: value for name, value in self._given.items() if value is not None}

    @property
    def dcm_BN(self) -> Array:
        return mrp_to_matrix(self.mrp_BN)

    @property
    def is_in_orbit(self) -> bool:
        return self._given["mu"] is not None

    def require_orbit(self) -> None:
        if not self.is_in_orbit:
            raise InputError(
                "It needs a body in orbit. Give a `rigid_body` or a `spacecraft` an `orbit`, or return `mu` from "
                "your own plant's `body_at`."
            )

    def wrench_at(self, point_B: Array, force_B: Array) -> Wrench:
        """Return the wrench of a force that acts at this point, which is measured from the body's origin."""
        return Wrench(force_B, jnp.cross(point_B - self.centre_of_mass_B, force_B))

    def with_measured(self, measured: Mapping[str, Array]) -> Self:
        body = copy.copy(self)
        body.measured = measured
        return body

    def with_ambient(self, values: Mapping[str, Array]) -> Self:
        body = copy.copy(self)
        body.has_environment = True
        body._given = self._given | dict(values)
        return body
