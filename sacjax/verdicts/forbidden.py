"""Find the runs that start beyond a level which a requirement forbids them to cross."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..ensembles.batch import case_values
from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from ..loop.description import checked
from ..loop.problem import Problem
from ..loop.requirements import Requirement
from ..parts.keys import set_values


def _armed(loop: ClosedLoop) -> dict[str, Array]:
    problem, state = Problem.start(loop)
    armed: dict[str, Array] = {}
    for guard, flag in zip(problem.guards, state.guard_state().armed, strict=True):
        if guard.event is not None:
            armed[guard.event] = jnp.maximum(armed.get(guard.event, 0.0), flag)
    return armed


def _armed_at_start(_: None, loop: ClosedLoop, case: Cases) -> dict[str, Array]:
    return expand(_armed)(set_values(loop, case))


def forbidden_caveats(loop: ClosedLoop, requirements: Mapping[str, Requirement], cases: Cases) -> list[str]:
    """An event whose time has only a lower limit is one that must not come. It cannot, in a run that is past it."""
    forbidden = [
        name
        for name, event in loop.events.items()
        if event.direction != "either" and (limit := requirements.get(f"{name}_time")) and limit.max is None
    ]
    if not forbidden:
        return []
    armed = map_cases(_armed_at_start, None, checked(loop), case_values(loop, cases))
    caveats = []
    for name in forbidden:
        beyond = armed[f"events.{name}"] == 0
        if beyond.any():
            which = "The run starts" if len(beyond) == 1 else f"{np.sum(beyond):,} of {len(beyond):,} runs start"
            caveats.append(f"{which} beyond the level of `events.{name}`, so `{name}_time` misses that crossing.")
    return caveats
