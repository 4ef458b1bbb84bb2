"""Linear approximations of a plant and of a loop's parts, by automatic differentiation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..ensembles.batch import nominal_case
from ..ensembles.space import Cases, count_cases
from ..fields import set_values
from ..laws.base import Facts
from ..linear import Linear
from ..plants.base import AbstractPlant
from ..simulation.continuous import ContinuousSystem, reference_at
from ..simulation.description import as_arrays
from ..simulation.loop import ClosedLoop
from ..values import Numeric

__all__ = ["linearise"]


def plant_slopes(plant: AbstractPlant, t: Any, state: Any, control: Numeric) -> tuple[Array, Array, dict[str, Array]]:
    """A, B, and the matrix of each measurement."""
    (x, unravel), zero = ravel_pytree(state), jnp.zeros(plant.input_size())

    def rate(x: Array, u: Array) -> Array:
        return ravel_pytree(plant.vector_field(t, unravel(x), u, zero))[0]

    # A norm has no slope at zero, though a drag of |v| v has. There the slope is taken just beside the point.
    at, beside = (jax.jacfwd(rate, (0, 1))(x + nudge, zero + jnp.asarray(control) + nudge) for nudge in (0.0, 1e-100))
    a, b = (jnp.where(jnp.isfinite(slope), slope, other) for slope, other in zip(at, beside, strict=True))
    return a, b, jax.jacfwd(lambda x: jax.tree.map(jnp.ravel, plant.measure(t, unravel(x))))(x)


def linearise(plant: AbstractPlant, control: Numeric = 0.0) -> Linear:
    """At t = 0, the plant's initial state and this control. That point need not be an equilibrium."""
    a, b, slopes = plant_slopes(plant, 0.0, plant.initial_state(), control)
    return Linear(*map(np.asarray, (a, b, slopes["output"])))


def _facts(_: None, loop: ClosedLoop, case: Cases) -> Facts:
    loop, t = set_values(loop, case), jnp.zeros(())
    system = ContinuousSystem(loop)
    plant, state, _, reference = system.snapshot(t, *system.initial())  # pyright: ignore[reportAssignmentType]
    a, b, slopes = plant_slopes(plant, t, state, 0.0)

    def model(state: Array, command: Array) -> tuple[Array, Array]:
        reference, rate = reference_at(loop, state, command)
        return rate, reference.output

    (am, bm), (cm, _) = jax.jacfwd(model, (0, 1))(reference.state, reference.command)
    return Facts(Linear(a, b, slopes["output"]), slopes, plant.measure(t, state), Linear(am, bm, cm))  # pyright: ignore[reportArgumentType]


def each_case(tree: Any, count: int) -> list[Any]:
    return [jax.tree.map(lambda leaf, case=case: leaf[case], tree) for case in range(count)]


def gather_facts(loop: ClosedLoop, cases: Cases) -> list[Facts]:
    """For each case; with no keys, for the loop itself."""
    cases = cases or nominal_case(loop)
    return each_case(map_cases(_facts, None, as_arrays(loop), cases), count_cases(cases))
