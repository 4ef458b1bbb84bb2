"""The loop linearised at points along its trajectory."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..compiler.dispatch import map_cases
from ..compiler.portable import jacobian
from ..ensembles.batch import nominal_case, run_with_retries
from ..ensembles.space import Cases, count_cases
from ..fields import set_values
from ..laws.base import AbstractDelayLaw
from ..linear import Linear
from ..simulation.continuous import Moment, moment_at
from ..simulation.loop import ClosedLoop
from ..simulation.problem import Problem, State
from ..simulation.result import Result
from ..simulation.simulate import PATIENCE, fly
from ..simulation.software import controller_of
from ..values import Numeric, PyTree
from .linearise import each_case, slopes_of

POINTS = 61


class Point(NamedTuple):
    """The loop at time `t`, linearised. The truth's state is the plant's followed by the actuators'.

    - `a`, `b`: from the truth's state and the law's control to that state's rate.
    - `of_actuator`: marks the actuators' states.
    - `continuous`: the law as a matrix from (the truth's state, its own state) to (control, its own state's rate).
    - `discrete`: the same with the next state in place of that rate, or `None` without sampling.
    - `adaptive`: marks the law's own states that are gains.
    - `delay`: the computation's and the slowest sensor's together.
    """

    t: Numeric
    a: Numeric
    b: Numeric
    of_actuator: Numeric
    continuous: Numeric
    discrete: Numeric
    adaptive: Numeric
    period: Numeric
    delay: Numeric


def _vector(tree: PyTree) -> Array:
    flat, _ = ravel_pytree(tree)
    return flat


def _for_margins(loop: ClosedLoop) -> ClosedLoop:
    actuator = None if loop.actuator is None else loop.actuator._for_margins()
    actuators = {name: each._for_margins() for name, each in loop.actuators.items()}
    return dataclasses.replace(loop, actuator=actuator, actuators=actuators)


def _point(problem: Problem, at: State) -> Point:
    loop = _for_margins(problem.loop)
    law = loop.law
    t = at.t
    y = problem.unflatten(jnp.stack(at.y))
    snapshot = problem.system.snapshot(t, y, at.held.system)
    recalls = isinstance(law, AbstractDelayLaw)
    own_state, recalled = snapshot.law_state if recalls else (snapshot.law_state, None)
    x, to_truth = ravel_pytree((y.plant, y.actuators))
    own, to_own = ravel_pytree(own_state)

    def moment_of(x: Array) -> Moment:
        plant, actuators = to_truth(x)
        return moment_at(
            loop, t, y._replace(plant=plant, actuators=actuators), snapshot.surroundings, snapshot.estimates
        )

    def truth_rate(x: Array, control: Array) -> Array:
        moment = moment_of(x)
        response = moment.truth.respond(controller_of(loop).allocate(t, control, moment.measured))
        return _vector((response.plant_rate, response.actuator_rates))

    def law_slopes(method: Callable[..., tuple[Array, PyTree]]) -> Array:
        def respond(both: Array) -> Array:
            moment = moment_of(both[: len(x)])
            state = to_own(both[len(x) :])
            control, after = method((state, recalled) if recalls else state, moment.measured, moment.guided.reference)
            if recalls:
                after, _ = after
            return jnp.concatenate([control, _vector(after)])

        return jacobian(respond, jnp.concatenate([x, own]))

    signals = problem.evaluate(t, jnp.stack(at.y), at.held).signals
    a, b = slopes_of(truth_rate, x, signals.get("demand", signals["control"]))
    of_actuator = jnp.asarray(np.arange(len(x)) >= len(_vector(y.plant)), float)
    adaptive = jax.tree.map(lambda leaf, flag: jnp.full(leaf.shape, float(flag)), own_state, law.adaptive(own_state))
    point = Point(t, a, b, of_actuator, law_slopes(lambda *args: law(t, *args)), None, _vector(adaptive), None, None)
    sampling = loop.sampling
    if sampling is None:
        return point
    ages = [jnp.zeros(()), *(sensor.latency for sensor in loop.sensors.values() if sensor.latency is not None)]
    discrete = law_slopes(lambda *args: law.step(t, sampling.period, *args))
    return point._replace(discrete=discrete, period=sampling.period, delay=sampling.delay + jnp.max(jnp.array(ages)))


def _along(_: None, loop: ClosedLoop, case: Cases) -> tuple[Point, Result]:
    flown = fly(set_values(loop, case), POINTS, jnp.asarray(float(PATIENCE)))
    trajectory = flown.trajectory
    points = lax.map(lambda at: _point(flown.problem, at), trajectory.starts)
    return points, Result(flown.code, {}, trajectory.state.t, trajectory.steps, jnp.zeros(0), {})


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
    # An actuator's state that nothing moves, such as a frozen wheel's momentum, is a constant and no mode.
    moving = np.flatnonzero((point.of_actuator == 0) | np.hstack([point.a, point.b]).any(1))
    a = point.a[np.ix_(moving, moving)]
    b = point.b[moving]
    states, inputs = point.b.shape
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
    law = np.hstack([law[:, moving], np.zeros((len(law), len(a) - len(moving))), law[:, states + kept]])
    a = np.vstack([np.hstack([a, np.zeros((len(a), len(kept)))]), law[inputs:]])
    return Linear(a, np.vstack([b, np.zeros((len(kept), inputs))]), -law[:inputs])
