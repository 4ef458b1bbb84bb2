"""One descent with an Optax optimiser."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax

from ..errors import InputError, suggest
from .iterate import Iterate
from .settings import Tuning
from .training import Training

# In the objective, which is nearly the logarithm of the cost.
LEAST_PROGRESS = 1e-5


def make_optimiser(tuning: Tuning) -> optax.GradientTransformation:
    """A first-order method gets a decaying rate and clipped gradients, so that one miss cannot swamp its moments."""
    known = {
        name: make
        for name, make in inspect.getmembers(optax, inspect.isfunction)
        if [key for key, p in inspect.signature(make).parameters.items() if p.default is p.empty] == ["learning_rate"]
    }
    if tuning.optimiser == "lbfgs":
        return optax.lbfgs(memory_size=20, linesearch=optax.scale_by_zoom_linesearch(8, initial_guess_strategy="one"))
    if tuning.optimiser not in known:
        raise InputError(
            f"`tuning.optimiser` cannot be {tuning.optimiser!r}. {suggest(tuning.optimiser, [*known, 'lbfgs'])}"
        )
    rate = optax.cosine_decay_schedule(float(tuning.learning_rate), tuning.iterations, 0.1)
    moments = {"b1": 0.7, "b2": 0.9} if tuning.optimiser == "adam" else {}
    return optax.chain(optax.clip_by_global_norm(1.0), known[tuning.optimiser](rate, **moments))


class Stepper:
    """An optimiser's update under `jit`. The simulator cannot run in there, so a line search is served from a table.

    A point that the table lacks is noted and evaluated, and the update starts again.
    """

    def __init__(self, optimiser: optax.GradientTransformation) -> None:
        self._known: dict[bytes, tuple[Any, np.ndarray]] = {}
        self._wanted: list[np.ndarray] = []
        method = optax.with_extra_args_support(optimiser)

        def both(point: Any) -> Any:
            return jax.pure_callback(self._look_up, (point[0], point), point)

        value_fn = jax.custom_jvp(lambda point: both(point)[0])
        value_fn.defjvp(lambda points, tangents: ((found := both(*points))[0], found[1] @ tangents[0]))
        self.init = jax.jit(method.init)
        self._update = jax.jit(
            lambda g, state, x, value: method.update(g, state, x, value=value, grad=g, value_fn=value_fn)
        )

    def _look_up(self, point: Any) -> tuple[Any, np.ndarray]:
        if (key := (point := np.array(point)).tobytes()) not in self._known:
            self._wanted.append(point)
        return self._known.get(key, (np.float64(np.inf), np.zeros_like(point)))

    def step(self, x: np.ndarray, state: Any, visit: Callable[[np.ndarray], tuple[Iterate, np.ndarray]]) -> Any:
        self._known, self._wanted = {}, [x]
        while True:
            iterate, gradient = visit(point := self._wanted[0])
            self._known[point.tobytes()], self._wanted = (np.float64(iterate.training.objective), gradient), []
            value, gradient = self._known[x.tobytes()]
            update, after = jax.block_until_ready(self._update(gradient, state, x, value))
            if not self._wanted or not np.isfinite(self._wanted[0]).all():
                return x + np.nan_to_num(np.asarray(update)), after


def descend(training: Training, x: np.ndarray, stepper: Stepper, report: Callable[[Iterate], None]) -> None:
    """`report` gets every point at which a gradient is taken, a line search's included."""
    tuning, coordinates, seen = training.tuning, training.coordinates, {}
    rate = float(tuning.learning_rate)

    def visit(point: np.ndarray, step: int) -> tuple[Iterate, np.ndarray]:
        inside = point if point is x else coordinates.project(point)
        if (key := (inside.round(12).tobytes(), training.batch(step).tobytes())) not in seen:
            seen[key] = training.evaluate(inside, step, gradient=True)
            report(seen[key][0])
        return seen[key][0], coordinates.feasible_part(point, seen[key][1])

    state = stepper.init(x)
    safe = None  # The last point at which no case stopped.
    best = None
    waited = 0
    recent: list[float] = []
    for step in range(tuning.iterations):
        here, gradient = visit(x, step)
        if best is None or here.rank._replace(objective=here.rank.objective + LEAST_PROGRESS) < best:
            best = here.rank
            waited = 0
        else:
            waited += 1
        if waited >= tuning.patience or (here.ok and not training.with_cost):
            break
        if here.stopped or here.training.stopped:
            # Away from what makes the cases stop, from half way back to where none did.
            away = rate * gradient / (np.abs(gradient).max() or 1.0)
            if safe is None and not away.any():
                break
            x = coordinates.project(x - 3 * away if safe is None else (x + safe) / 2 - away / 2)
            continue
        recent = [*recent[-3:], here.training.objective]
        if tuning.batch is None and (not gradient.any() or len(recent) == 4 and np.ptp(recent) < LEAST_PROGRESS / 10):
            break

        moved, state = stepper.step(x, state, functools.partial(visit, step=step))
        safe, x = x, coordinates.project(moved)
