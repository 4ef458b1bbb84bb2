"""Solve for the motion of a hub together with its appendages."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..compiler.dependence import used_entries
from ..compiler.types import Matrix, PyTree, Scalar, Vector
from ..errors import InputError, naming
from ..parts.appendage import AbstractAppendage, Acceleration
from ..parts.body import Body, Wrench
from ..parts.maths import pivots_of, solve_definite
from ..parts.plant import AbstractPlant
from ..parts.values import check_same_shapes


class Coupled(NamedTuple):
    """The appendages' reaction on the hub, all together, and the rate of each one's state."""

    reaction: Wrench
    rates: dict[str, PyTree]


class Hub:
    """A plant with its appendages, at one instant.

    With the plant's own mass matrix M, its acceleration a0 without them, and their reaction R(a) = R(0) + R' a, the
    hub's acceleration a follows from (M - R') a = M a0 + R(0). That is the angular acceleration, after the linear one
    if the plant translates.
    """

    def __init__(
        self,
        plant: AbstractPlant,
        t: Scalar,
        body: Body,
        appendages: Mapping[str, AbstractAppendage],
        states: Mapping[str, PyTree],
    ) -> None:
        self._plant = plant
        self._t = t
        self._body = body
        self._appendages = appendages
        self._states = states
        given = body.given()
        if "inertia_B" not in given or "omega_BN_B" not in given:
            raise InputError(
                "`appendages` need a plant that turns as a rigid body. Use `rigid_body` or `spacecraft`, or return "
                "`inertia_B` and `omega_BN_B` from your plant's `body_at`."
            )
        self._translates = "mass" in given and self._force_B(jnp.zeros(plant.input_size())) is not None
        self._own_mass = body.inertia_B
        if self._translates:
            zero = jnp.zeros((3, 3))
            self._own_mass = jnp.block([[body.mass * jnp.eye(3), zero], [zero, body.inertia_B]])
        self._still = jnp.zeros(len(self._own_mass))

    def _force_B(self, inputs: Vector) -> Vector | None:
        return self._plant.wrench_for(inputs, self._body.measured).force_B

    def _respond(self, vector: Vector) -> Coupled:
        acceleration = Acceleration(vector[:3] if self._translates else jnp.zeros(3), vector[-3:])
        force_B = jnp.zeros(3)
        torque_B = jnp.zeros(3)
        rates = {}
        for name, appendage in sorted(self._appendages.items()):
            with naming("appendage", f"appendages.{name}"):
                wrench, rates[name] = appendage(self._t, self._states[name], self._body, acceleration)
                check_same_shapes("Its state", self._states[name], "its rate", rates[name])
                if not isinstance(wrench, Wrench) or any(jnp.shape(x) != (3,) for x in wrench if x is not None):
                    raise InputError("It must return a `sacjax.Wrench` of vectors with 3 entries, and its rate.")
            force_B += 0.0 if wrench.force_B is None else wrench.force_B
            torque_B += 0.0 if wrench.torque_B is None else wrench.torque_B
        return Coupled(Wrench(force_B if self._translates else None, torque_B), rates)

    def _reaction(self, vector: Vector) -> Vector:
        return jnp.concatenate([each for each in self._respond(vector).reaction if each is not None])

    def mass_matrix(self) -> Matrix:
        """Return M - R', which is what resists a sudden push."""
        return self._own_mass - jax.jacfwd(self._reaction)(self._still)

    def is_linear(self) -> bool:
        """Tell whether the reaction is linear in the acceleration, from its traced equations."""
        return not used_entries(lambda table: jax.jacfwd(self._reaction)(table["vector"]), {"vector": self._still})

    def _without_appendages(self, state: PyTree, control: Vector, disturbance: Vector) -> Vector:
        """Return a0."""
        t = jnp.asarray(self._t, float)
        rate = self._plant.vector_field(t, state, control, disturbance)
        _, angular_B = jax.jvp(
            lambda t, state: self._plant.body_at(t, state).omega_BN_B, (t, state), (jnp.ones(()), rate)
        )
        force_B = self._force_B(control + disturbance)
        if not self._translates or force_B is None:
            return angular_B
        return jnp.append(force_B / self._body.mass, angular_B)

    def solve(self, state: PyTree, control: Vector, disturbance: Vector) -> Coupled:
        """`state` is the plant's. The result is NaN if the appendages take more inertia than the plant has."""
        mass_matrix = self.mass_matrix()
        push = self._own_mass @ self._without_appendages(state, control, disturbance) + self._reaction(self._still)
        acceleration = solve_definite(mass_matrix, push)
        return self._respond(jnp.where(jnp.all(pivots_of(mass_matrix) > 0), acceleration, jnp.nan))
