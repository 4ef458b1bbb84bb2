"""The loop linearised at points along its trajectory."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..ensembles.batch import nominal_case, run_with_retries
from ..ensembles.space import Cases, count_cases
from ..fields import as_vector, set_values
from ..laws.base import AbstractDelayLaw
from ..linear import Linear
from ..simulation.loop import ClosedLoop
from ..simulation.problem import Problem, State
from ..simulation.result import Result
from ..simulation.simulate import PATIENCE, integrate
from .linearise import each_case, plant_slopes

POINTS = 61


class Point(NamedTuple):
    """The plant's `a` and `b`, and the law as a matrix from (plant state, own state) to (control, own rate).

    `discrete` gives its next state in place of that rate, and is `None` without sampling. `adaptive` marks the
    law's own states that are gains. `delay` is the computation's and the slowest sensor's together.
    """

    t: Any
    a: Any
    b: Any
    continuous: Any
    discrete: Any
    adaptive: Any
    lag: Any
    period: Any
    delay: Any


def _point(problem: Problem, at: State) -> Point:
    loop, t, law = problem.loop, at.t, problem.loop.law
    plant, state, given, reference = problem.system.snapshot(t, problem.unflatten(jnp.stack(at.y)), at.held.system)
    recalls = isinstance(law, AbstractDelayLaw)
    (x, to_state), (own, to_own) = ravel_pytree(state), ravel_pytree(given[0] if recalls else given)

    def slopes(method: Any) -> Array:
        def respond(both: Array) -> Array:
            mine, measured = to_own(both[len(x) :]), plant.measure(t, to_state(both[: len(x)]))
            control, after = method((mine, given[1]) if recalls else mine, measured, reference)
            return jnp.concatenate([control, ravel_pytree(after[0] if recalls else after)[0]])

        return jax.jacfwd(respond)(jnp.concatenate([x, own]))

    a, b, _ = plant_slopes(plant, t, state, problem.field(t, jnp.stack(at.y), at.held)[1]["control"])
    flags = jax.tree.map(lambda leaf, flag: jnp.full(leaf.shape, float(flag)), to_own(own), law.adaptive(to_own(own)))
    point = Point(t, a, b, slopes(lambda *args: law(t, *args)), None, ravel_pytree(flags)[0], None, None, None)
    if (actuator := loop.actuator) is not None:
        lag = None if actuator.lag is None else as_vector(actuator.lag, b.shape[1], "actuator.lag")
        point = point._replace(b=b * (1.0 if actuator.scale is None else actuator.scale), lag=lag)
    if (sampling := loop.sampling) is not None:
        ages = [jnp.zeros(()), *(sensor.latency for sensor in loop.sensors.values() if sensor.latency is not None)]
        discrete = slopes(lambda *args: law.step(t, sampling.period, *args))
        point = point._replace(
            discrete=discrete, period=sampling.period, delay=sampling.delay + jnp.max(jnp.stack(ages))
        )
    return point


def _along(_: None, loop: ClosedLoop, case: Cases) -> tuple[Point, Result]:
    problem, _, run, code = integrate(set_values(loop, case), POINTS, jnp.asarray(float(PATIENCE)))
    empty = jnp.zeros(0)
    return lax.map(lambda at: _point(problem, at), run.starts), Result(code, {}, run.state.t, run.steps, empty, {})


def linearise_along(loop: ClosedLoop, cases: Cases) -> tuple[list[list[Point]], Result]:
    """For each case, the points that it reached and at which its equations have slopes."""
    cases = cases or nominal_case(loop)
    found, result = run_with_retries(lambda loop, cases: (*map_cases(_along, None, loop, cases),), loop, cases)

    def usable(points: list[Point]) -> list[Point]:
        later = (new for old, new in zip([None, *points], points, strict=False) if old is None or new.t > old.t)
        return [point for point in later if all((np.abs(leaf) < 1e100).all() for leaf in jax.tree.leaves(point))]

    return [usable(each_case(points, POINTS)) for points in each_case(found, count_cases(cases))], result


def _held(a: np.ndarray, b: np.ndarray, time: float) -> list[np.ndarray]:
    """The transition over a time, and the effect of an input held for it."""
    whole = scipy.linalg.expm(np.block([[a, b], [np.zeros((b.shape[1], len(a) + b.shape[1]))]]) * time)
    return np.hsplit(whole[: len(a)], [len(a)])


def open_loop(point: Point, *, frozen: bool, discrete: bool) -> Linear:
    """The loop broken at the law's control, for negative feedback. `frozen` holds the adaptive gains still."""
    (states, inputs), a, b = point.b.shape, point.a, point.b
    if point.lag is not None:
        quick = np.diag(1 / point.lag)
        a, b = np.block([[a, b], [0 * b.T, -quick]]), np.vstack([0 * b, quick])
    if discrete:
        # Each whole or part period of delay is one more stored control.
        whole, part = divmod(float(point.delay), float(point.period))
        (late, new), (early, old) = _held(a, b, point.period - part), _held(a, b, part)
        effects = [0 * b] * int(whole) + [new] + [late @ old] * (part > 0)
        shift = np.eye(inputs * (len(effects) - 1), k=-inputs)
        a = np.vstack([np.hstack([late @ early, *effects[1:]]), np.hstack([np.zeros((len(shift), len(a))), shift])])
        b = np.vstack([effects[0], np.eye(len(shift), inputs)])
    kept = np.flatnonzero((point.adaptive == 0) | (not frozen))
    law = (point.discrete if discrete else point.continuous)[np.append(np.arange(inputs), inputs + kept)]
    law = np.hstack([law[:, :states], np.zeros((len(law), len(a) - states)), law[:, states + kept]])
    a = np.vstack([np.hstack([a, np.zeros((len(a), len(kept)))]), law[inputs:]])
    return Linear(a, np.vstack([b, np.zeros((len(kept), inputs))]), -law[:inputs])
