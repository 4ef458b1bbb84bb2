"""Decide at each sample which mode the flight software is in."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..compiler.branchless import is_set
from ..compiler.types import Scalar, Vector
from ..errors import InputError, naming, suggest
from ..parts.mode import TIME_ROUNDING, AbstractMode
from ..parts.reference import Measured

# In place of a mode's number, or a sample's.
NONE = -1.0


class ModeState(NamedTuple):
    """Vectors have an entry for each mode, in the order of their names. Times are counted in samples.

    - `active`: 1 for the mode that is flying, and 0 for the others.
    - `sample`: the number of the next sample.
    - `entry`: when the active mode was entered. `first_entries`: when each mode first was.
    - `candidate`: the number of the mode whose condition holds, and `since` when it has.
    """

    active: Vector
    sample: Scalar
    entry: Scalar
    first_entries: Vector
    candidate: Scalar
    since: Scalar


def _check_reachable(first: str, exits: Mapping[str, Mapping[str, object]]) -> None:
    for name, targets in exits.items():
        for target in targets.keys() - exits.keys():
            raise InputError(f"`modes.{name}` leads to `{target}`, which is no mode. {suggest(str(target), exits)}")
        if name in targets:
            raise InputError(f"`modes.{name}` leads to itself, which would change nothing. Name another mode.")
    reached = {first}
    for _ in exits:
        reached |= {target for name in reached for target in exits[name]}
    for name in sorted(exits.keys() - reached):
        raise InputError(f"`modes.{name}` can never be reached from `{first}`. Make a mode lead to it, or remove it.")


class ModeLogic(eqx.Module):
    """At most one change is made at a sample, before guidance and the law run."""

    modes: dict[str, AbstractMode]

    def start(self) -> ModeState:
        active = jnp.array([float(mode.first) for _, mode in sorted(self.modes.items())])
        zero = jnp.zeros(())
        return ModeState(active, zero, zero, jnp.where(is_set(active), 0.0, NONE), zero + NONE, zero)

    def _candidate(self, state: ModeState, t: Scalar, elapsed: Scalar, measured: Measured) -> Scalar:
        """Return the number of the first mode that the active one would hand over to now."""
        names = sorted(self.modes)
        exits = {}
        for name in names:
            with naming("mode", f"modes.{name}"):
                exits[name] = self.modes[name].exits(t, elapsed, measured)
                if any(jnp.size(holds) != 1 or jnp.result_type(holds) != np.bool_ for holds in exits[name].values()):
                    raise InputError("Its `exits` must give one true or false for each mode, as a comparison does.")
        _check_reachable(next(name for name in names if self.modes[name].first), exits)
        candidate = jnp.asarray(NONE)
        for number, name in enumerate(names):
            for target, holds in reversed(list(exits[name].items())):
                applies = is_set(state.active[number]) & jnp.reshape(holds, ())
                candidate = jnp.where(applies, float(names.index(target)), candidate)
        return candidate

    def step(self, state: ModeState, t: Scalar, period: Scalar, measured: Measured) -> ModeState:
        candidate = self._candidate(state, t, (state.sample - state.entry) * period, measured)
        since = jnp.where(candidate == state.candidate, state.since, state.sample)
        dwell_times = jnp.array([mode.dwell_time() for _, mode in sorted(self.modes.items())], float)
        has_dwelt = (state.sample - since) * period >= (state.active @ dwell_times) * (1 - TIME_ROUNDING)
        changes = (candidate != NONE) & has_dwelt
        is_active = jnp.where(changes, np.arange(len(self.modes), dtype=float) == candidate, is_set(state.active))
        return ModeState(
            active=jnp.where(is_active, 1.0, 0.0),
            sample=state.sample + 1,
            entry=jnp.where(changes, state.sample, state.entry),
            first_entries=jnp.where(is_active & (state.first_entries == NONE), state.sample, state.first_entries),
            candidate=jnp.where(changes, NONE, candidate),
            since=since,
        )
