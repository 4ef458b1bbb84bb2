"""Treat the switches within the equations as events, and tell when the gradient still lacks a jump."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.switches import Switches
from .guards import Guard, GuardState
from .problem import AbstractProblem

# Only this many of a problem's switches are located.
MAX_SWITCHES = 32
# Two crossings would part if the time between them moves by this share of the horizon.
PARTING = 1e-5
# A jump counts if it is this share of the largest size that its rate has, within a step of this share of the horizon.
NOTABLE_JUMP, BRIEF_STEP = 1e-2, 1e-3
UNSEEN = "a step or a steep edge in your equations that has no comparison of its own"


def switch_guards(switches: Switches) -> tuple[Guard, ...]:
    return tuple(Guard(None, switch=name) for name in switches.names[: min(switches.located, MAX_SWITCHES)])


class MissedJumps(NamedTuple):
    """What a differentiated run has seen of jumps that its gradient lacks.

    `parting` is, for each guard, the largest derivative of its misfit. `sizes` and `jumps` are the states' rates'.
    """

    parting: Array
    sizes: Array
    jumps: Array

    @classmethod
    def start(cls, guards: int, states: int) -> Self:
        return cls(jnp.zeros(guards), jnp.zeros(states), jnp.zeros(states))

    def flags(self, problem: AbstractProblem, guards: GuardState | None, *, exact: bool) -> Array:
        """Tell for each of `missed_jump_names` whether the run left any of its jumps unlocated.

        A solver is not `exact` at a crossing if it looks beyond the end of its step.
        """
        horizon = problem.horizon
        switches = problem.switches
        unseen = jnp.any(
            (self.jumps > NOTABLE_JUMP * self.sizes) & (self.jumps * horizon > 1e3 * problem.settings.atol)
        )
        if switches is None:
            return unseen[None]
        located = len(switch_guards(switches))
        missed = jnp.zeros(0, bool)
        if guards is not None and located:
            overstepped = (guards.switchings > 0) & (not exact)
            missed = ((guards.active == 0) | (self.parting > PARTING * horizon) | overstepped)[-located:]
        flags = jnp.append(missed, np.ones(len(switches.names) - located, bool))
        return jnp.append(flags, unseen & ~jnp.any(flags))


def missed_jump_names(switches: Switches | None) -> tuple[str, ...]:
    return (UNSEEN,) if switches is None else (*switches.names, UNSEEN)


def warn_of_switches(names: Sequence[str], flags: Array | np.ndarray) -> None:
    unresolved = dict.fromkeys(name for name, flag in zip(names, np.asarray(flags), strict=True) if flag)
    if UNSEEN in unresolved and len(unresolved) == 1:
        remedy = "Write it with `where` and a comparison, or smooth it, as with tanh."
    else:
        remedy = (
            "The state slides along that switch, or it falls at the very instant of another change, is crossed too "
            "often or cannot be located by this solver. Move it a little, or smooth it, as with tanh."
        )
    if unresolved:
        warnings.warn(
            f"The gradient may be wrong: it lacks the jumps of {', '.join(unresolved)}. {remedy}", stacklevel=1
        )
