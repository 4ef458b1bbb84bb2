"""Linear approximations of a plant and of a loop's parts, by automatic differentiation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..compiler.portable import jacobian
from ..compiler.types import PyTree, Scalar
from ..ensembles.batch import nominal_case
from ..ensembles.space import Cases, count_cases
from ..errors import InputError
from ..loop.assembly import difference_of
from ..loop.closed_loop import ClosedLoop
from ..loop.continuous import command_at, initial_truth
from ..loop.description import as_arrays
from ..loop.exogenous import Exogenous
from ..loop.presets import as_plant
from ..parts.fields import as_vector
from ..parts.keys import set_values
from ..parts.law import Facts
from ..parts.linear import Linear
from ..parts.plant import AbstractPlant
from ..parts.reference import Difference, Reference, about_reference
from ..parts.values import Numeric, as_float64, check_class, check_value

__all__ = ["linearise"]


def state_space_jacobians(rate: Callable[[Array, Array], Array], x: Array, u: Array) -> tuple[Array, Array]:
    """Return the matrices A and B of x' = rate(x, u).

    A norm has no derivative at zero, though a drag of |v| v has. There the derivative is taken just beside the point.
    """
    states = len(x)

    def joint_rate(both: Array) -> Array:
        return rate(both[:states], both[states:])

    point = jnp.append(x, u)
    at = jacobian(joint_rate, point)
    beside = jacobian(joint_rate, point + 1e-100)
    joint = jnp.where(jnp.isfinite(at), at, beside)
    return joint[:, :states], joint[:, states:]


def _linearise_plant(
    plant: AbstractPlant, state: PyTree, control: Scalar, difference: Difference | None = None
) -> tuple[Linear, dict[str, Array]]:
    """Linearise the bare plant at t = 0. Return also each measurement's Jacobian.

    With a `difference`, the output is that from its first value, since a law takes its errors that way.
    """
    x, unravel = ravel_pytree(state)
    t = jnp.zeros(())
    zero = jnp.zeros(plant.input_size())

    def rate(x: Array, u: Array) -> Array:
        flat, _ = ravel_pytree(plant.vector_field(t, unravel(x), u, zero))
        return flat

    first = plant.measure(t, state)["output"]
    still = jnp.zeros_like(first)
    about = Reference(first, still, first, still, difference=difference)
    if difference is not None:
        about = about._replace(local=about._replace(output=still))

    def measure(x: Array) -> dict[str, Array]:
        measured, _ = about_reference(plant.measure(t, unravel(x)), about)
        return jax.tree.map(jnp.ravel, measured)

    a, b = state_space_jacobians(rate, x, zero + jnp.asarray(control))
    jacobians = jacobian(measure, x)
    return Linear(a, b, jacobians["output"]), jacobians  # pyright: ignore[reportArgumentType]


def linearise(plant: AbstractPlant, control: Numeric = 0.0) -> Linear:
    """Linearise a plant at t = 0, at its initial state and this control. That need not be an equilibrium.

    Examples:
        >>> sacjax.linearise(sacjax.DoubleIntegrator(mass=4.0)).b.tolist()
        [[0.0], [0.25]]
    """
    plant = as_plant(plant)
    check_class("plant", plant, AbstractPlant)
    control = as_float64(control)
    check_value("control", control, {"domain": "real", "shape": None})
    control = as_vector(control, plant.input_size(), "control")
    if plant.feedthrough_matrix() is not None:
        raise InputError("`linearise` gives A, B and C only, and the plant has feedthrough. Use its own matrices.")
    linear, _ = _linearise_plant(plant, plant.initial_state(), control)
    return Linear(*map(np.asarray, linear))


def _facts(_: None, loop: ClosedLoop, case: Cases) -> Facts:
    loop = set_values(loop, case)
    exogenous = Exogenous.start(loop)
    truth = initial_truth(loop, exogenous)
    plant, jacobians = _linearise_plant(truth.plant, truth.state.plant, 0.0, difference_of(loop.plant))

    dynamics = None if loop.model is None else loop.model.error_dynamics()

    def model(state: Array, command: Array) -> tuple[Array, Array]:
        if dynamics is None:
            return state, command
        reference, rate = dynamics(state, command)
        return rate, reference.output

    state = jnp.zeros(0) if dynamics is None else dynamics.initial_state(truth.measured)
    command = command_at(loop, exogenous, truth)
    if loop.installed_guidance() is not None:  # The model's command is then guidance's target, which is taken as zero.
        outputs = len(truth.measured["output"])
        command = jnp.zeros(outputs if loop.model is None else loop.model.command_size(outputs))
    states = len(state)
    of_rate, of_output = jacobian(lambda both: model(both[:states], both[states:]), jnp.append(state, command))
    a = of_rate[:, :states]
    b = of_rate[:, states:]
    c = of_output[:, :states]
    return Facts(plant, jacobians, truth.measured, Linear(a, b, c))  # pyright: ignore[reportArgumentType]


def each_case(tree: PyTree, count: int) -> list[PyTree]:
    return [jax.tree.map(lambda leaf, case=case: leaf[case], tree) for case in range(count)]


def gather_facts(loop: ClosedLoop, cases: Cases) -> list[Facts]:
    """For each case; with no keys, for the loop itself."""
    cases = cases or nominal_case(loop)
    return each_case(map_cases(_facts, None, as_arrays(loop), cases), count_cases(cases))
