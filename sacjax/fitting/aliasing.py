"""Notice an estimate that makes the plant oscillate faster than its log could show."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.portable import jacobian
from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from ..loop.description import checked
from ..loop.problem import Problem
from ..parts.keys import set_values
from .log import Log
from .replay_model import ReplayModel
from .unknowns import Unknowns


def _first_jacobian(loop: ClosedLoop) -> Array:
    problem, state = Problem.start(loop)
    return jacobian(lambda y: problem.evaluate(state.t, y, state.discrete).rate, jnp.stack(state.y))


def _jacobian_of_case(_: None, loop: ClosedLoop, case: Cases) -> Array:
    return expand(_first_jacobian)(set_values(loop, case))


def aliased_frequency(replay: ReplayModel, logs: Sequence[Log], unknowns: Unknowns, point: np.ndarray) -> float | None:
    """Return the frequency [rad/s] of a mode that the fit has placed above half the rate of the rows, if there is one.

    A slower mode would pass through the same samples. One that the estimates do not move belongs to the model.
    """
    values = unknowns.values(np.array([point, unknowns.nudged(point)[0], unknowns.start]))
    cases = {unknowns.each[place].entry: values[:, place] for place in unknowns.of_log(0)}
    jacobians = map_cases(_jacobian_of_case, None, checked(replay.loop), cases, silent=True)
    fitted, *others = np.linalg.eigvals(np.nan_to_num(jacobians))
    nyquist = np.pi / min(np.median(np.diff(log.times[rows])) for log in logs for rows in log.is_measured.T)
    for pole in fitted[fitted.imag > np.maximum(nyquist, np.abs(fitted.real))]:
        if max(np.abs(poles - pole).min() for poles in others) > 1e-6 * abs(pole):
            return float(pole.imag)
    return None
