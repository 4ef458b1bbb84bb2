"""Treat the switches within a user's own equations as events, so that their jumps count in the gradient."""

import warnings
from collections.abc import Sequence
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.switches import Switches
from .guards import Guard, GuardState

# Only this many of a loop's switches are located.
MAX_SWITCHES = 32


class _Problem(Protocol):
    @property
    def guards(self) -> tuple[Guard, ...]: ...

    @property
    def switches(self) -> Switches | None: ...


class _State(Protocol):
    def guard_state(self) -> GuardState: ...


def switch_guards(switches: Switches) -> tuple[Guard, ...]:
    return tuple(Guard(None, switch=name) for name in switches.names[: min(switches.located, MAX_SWITCHES)])


def unresolved_flags(problem: _Problem, state: _State) -> Array:
    """Tell for each switch whether the run left any of its jumps unlocated."""
    if problem.switches is None:
        return jnp.zeros(0, bool)
    numbers = [number for number, guard in enumerate(problem.guards) if guard.switch is not None]
    dropped = state.guard_state().active[numbers[0] :] == 0 if numbers else jnp.zeros(0, bool)
    return jnp.append(dropped, np.ones(len(problem.switches.names) - len(numbers), bool))


def warn_of_switches(names: Sequence[str], flags: Array | np.ndarray) -> None:
    unresolved = dict.fromkeys(name for name, flag in zip(names, np.asarray(flags), strict=True) if flag)
    if unresolved:
        warnings.warn(
            f"The gradient may be wrong: it lacks the jumps of {', '.join(unresolved)}. The state slides along that "
            "switch, or it is crossed too often or cannot be located. Smooth it, as with tanh.",
            stacklevel=1,
        )
