"""Fly cases of a loop, and keep their whole state at chosen times."""

import dataclasses
from typing import NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..ensembles.limits import busiest
from ..ensembles.space import Cases
from ..fields import set_values
from ..simulation.description import checked
from ..simulation.loop import ClosedLoop
from ..simulation.problem import Problem, State
from ..simulation.simulate import PATIENCE, fly, is_automatic, remedy, with_room_for_samples
from ..simulation.stepping import bare_step
from .slopes import Instant


class Flights(NamedTuple):
    """For each case: the `instants` that were asked for, its status, its end, and when its plant-changing events came.

    `loop` has the solver settings with which they were flown.
    """

    loop: ClosedLoop
    instants: Instant
    code: np.ndarray
    t_final: np.ndarray
    event_times: np.ndarray


def _instant(solver: diffrax.AbstractSolver, problem: Problem, start: State, t: Array) -> Instant:
    y, _ = bare_step(solver, problem, start, t)
    return Instant(t, problem.unflatten(jnp.stack(y)), start.held.system)


def _fly_one(_: None, loop: ClosedLoop, own: tuple[Cases, Array]) -> tuple[Instant, Array, Array, Array]:
    case, times = own
    flown = fly(set_values(loop, case), len(times), jnp.asarray(float(PATIENCE)), times)
    trajectory = flown.trajectory
    last = trajectory.state
    instants = lax.map(lambda pair: expand(_instant, flown.solver)(flown.problem, *pair), (trajectory.starts, times))
    changing = flown.problem.system.surroundings(last.held.system).fired
    return instants, flown.code, last.t, jnp.array([last.guard_state().first_times[key] for key in changing], float)


def fly_cases(loop: ClosedLoop, cases: Cases, times: np.ndarray) -> Flights:
    """`times` has a sorted row for each case. All cases share their settings, so that their states are alike."""
    automatic = is_automatic(loop)
    loop = with_room_for_samples(checked(dataclasses.replace(loop, metrics={})), busiest(loop, cases))
    while True:
        flights = Flights(loop, *map_cases(_fly_one, None, loop, (cases, times)))
        cures = [cured for code in np.unique(flights.code) if (cured := remedy(loop, int(code), automatic))]
        if not cures:
            return flights
        loop = cures[0]
