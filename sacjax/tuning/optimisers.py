"""Optax's optimisers, driven by an objective that cannot run under `jit`."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..errors import InputError, suggest
from .settings import Tuning


class ValueAndGradient(NamedTuple):
    value: np.float64 | Array
    gradient: np.ndarray | Array


def _needs_only_a_rate(make: Callable[..., object]) -> bool:
    parameters = inspect.signature(make).parameters.values()
    required = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
    return required == ["learning_rate"]


def make_optimiser(tuning: Tuning) -> optax.GradientTransformation:
    """A first-order method gets a decaying rate and clipped gradients, so that one miss cannot swamp its moments."""
    name = tuning.optimiser
    if name == "lbfgs":
        return optax.lbfgs(memory_size=20, linesearch=optax.scale_by_zoom_linesearch(8, initial_guess_strategy="one"))
    known = {each: make for each, make in inspect.getmembers(optax, inspect.isfunction) if _needs_only_a_rate(make)}
    if name not in known:
        raise InputError(f"`tuning.optimiser` cannot be {name!r}. {suggest(name, [*known, 'lbfgs'])}")
    rate = optax.cosine_decay_schedule(float(tuning.learning_rate), tuning.iterations, 0.1)
    moments = {"b1": 0.7, "b2": 0.9} if name == "adam" else {}
    return optax.chain(optax.clip_by_global_norm(1.0), known[name](rate, **moments))


class Stepper:
    """An optimiser's update under `jit`. The simulator cannot run in there, so a line search is served from a table.

    A point that the table lacks is noted and evaluated, and the update starts again.
    """

    def __init__(self, optimiser: optax.GradientTransformation) -> None:
        self._table: dict[bytes, ValueAndGradient] = {}
        self._lacking: list[np.ndarray] = []
        method = optax.with_extra_args_support(optimiser)

        def from_table(point: Array) -> ValueAndGradient:
            shapes = ValueAndGradient(point[0], point)
            return jax.pure_callback(self._look_up, shapes, point)

        @jax.custom_jvp
        def objective(point: Array) -> Array:
            return jnp.asarray(from_table(point).value)

        @objective.defjvp
        def objective_jvp(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            (point,) = points
            (tangent,) = tangents
            found = from_table(point)
            return jnp.asarray(found.value), jnp.matmul(found.gradient, tangent)

        def update(x: Array, here: ValueAndGradient, state: optax.OptState) -> tuple[optax.Updates, optax.OptState]:
            return method.update(here.gradient, state, x, value=here.value, grad=here.gradient, value_fn=objective)

        self.init = jax.jit(method.init)
        self._update = jax.jit(update)

    def _look_up(self, traced: Array) -> ValueAndGradient:
        point = np.array(traced)
        if point.tobytes() in self._table:
            return self._table[point.tobytes()]
        self._lacking.append(point)
        return ValueAndGradient(np.float64(np.inf), np.zeros_like(point))

    def step(
        self, x: np.ndarray, state: optax.OptState, objective: Callable[[np.ndarray], ValueAndGradient]
    ) -> tuple[np.ndarray, optax.OptState]:
        """Return the next point, and the optimiser's state there."""
        here = objective(x)
        self._table = {x.tobytes(): here}
        while True:
            self._lacking = []
            move, next_state = jax.block_until_ready(self._update(x, here, state))
            if not self._lacking or not np.isfinite(self._lacking[0]).all():
                return x + np.nan_to_num(np.asarray(move)), next_state
            point = self._lacking[0]
            self._table[point.tobytes()] = objective(point)
