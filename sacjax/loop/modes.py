"""The guidance and the laws of all modes, each as one part that flies whichever belongs to the active mode."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import choose, is_set
from ..compiler.types import PyTree, Scalar, Vector
from ..errors import InputError, naming
from ..parts.guidance import AbstractGuidance, Target
from ..parts.law import AbstractDiscreteLaw, AbstractLaw
from ..parts.reference import Measured, Reference
from .control_layout import ControlLayout

Tree = TypeVar("Tree")

# The measurement that holds a 1 for the active mode and a 0 for each other, in the order of their names.
ACTIVE_MODE = "active_mode"
# A member is named after the mode that has it. This is the name of the loop's own.
LOOPS_OWN = ""


class Usage(eqx.Module):
    """For each mode in the order of their names, the name of the member that it flies."""

    members: tuple[str, ...] = eqx.field(static=True)

    def is_used(self, active: Vector, member: str) -> Array:
        return jnp.any(
            jnp.stack([is_set(active[number]) for number, name in enumerate(self.members) if name == member])
        )

    def pick(self, measured: Measured, values: Mapping[str, Tree]) -> Tree:
        """Return the value of the member that is flying."""
        picked, *_ = values.values()
        for member, value in values.items():
            picked = choose(self.is_used(measured[ACTIVE_MODE], member), value, picked)
        return picked


def member_key(member: str, role: str) -> str:
    return role if member == LOOPS_OWN else f"modes.{member}.{role}"


class ModalGuidance(AbstractGuidance):
    """A member of `None` passes the command on. The state holds each member's."""

    members: dict[str, AbstractGuidance | None]
    usage: Usage

    def _given(self) -> dict[str, AbstractGuidance]:
        return {name: guidance for name, guidance in self.members.items() if guidance is not None}

    @property
    def command_unit(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        units = {"{y}" if guidance is None else guidance.command_unit for guidance in self.members.values()}
        if len(units) > 1:
            raise InputError("`modes` have guidance that takes different kinds of command. Use one kind in all.")
        return units.pop()

    @property
    def goal_moves(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return any(guidance.goal_moves for guidance in self._given().values())

    def command_size(self, outputs: int) -> int:
        sizes = {outputs if guidance is None else guidance.command_size(outputs) for guidance in self.members.values()}
        if len(sizes) > 1:
            raise InputError(f"`modes` have guidance that takes commands of sizes {sorted(sizes)}. Make them agree.")
        return sizes.pop()

    def initial_state(self, command: Vector, measured: Measured) -> dict[str, PyTree]:
        states = {}
        for name, guidance in self._given().items():
            with naming("guidance", member_key(name, "guidance")):
                states[name] = guidance.initial_state(command, measured)
        return states

    def restarted(
        self, states: dict[str, PyTree], active: Vector, command: Vector, measured: Measured
    ) -> dict[str, PyTree]:
        """Start afresh each member that is not flying in the `active` mode, so that it is ready to take over."""
        fresh = self.initial_state(command, measured)
        return {name: choose(self.usage.is_used(active, name), states[name], fresh[name]) for name in fresh}

    def __call__(
        self, t: Scalar, state: dict[str, PyTree], command: Vector, measured: Measured
    ) -> tuple[Target, dict[str, PyTree]]:
        still = jnp.zeros_like(command)
        targets = dict.fromkeys(self.members, Target(command, still, still))
        rates = {}
        for name, guidance in self._given().items():
            with naming("guidance", member_key(name, "guidance")):
                targets[name], rate = guidance(t, state[name], command, measured)
            is_flying = self.usage.is_used(measured[ACTIVE_MODE], name)
            rates[name] = choose(is_flying, rate, jax.tree.map(jnp.zeros_like, rate))
        return self.usage.pick(measured, targets), rates


class _LawStates(NamedTuple):
    """Each member's state, and the mode in which the last sample was taken."""

    members: dict[str, PyTree]
    last_mode: Vector


class ModalLaw(AbstractDiscreteLaw):
    """Its control is laid out for all modes. `modes` has their names in order."""

    members: dict[str, AbstractLaw]
    usage: Usage
    layout: ControlLayout = eqx.field(static=True)
    modes: tuple[str, ...] = eqx.field(static=True)

    @property
    def starts_before_command(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return any(law.starts_before_command for law in self.members.values())

    def inner_laws(self) -> dict[str, AbstractLaw]:
        return {member_key(name, "law"): law for name, law in self.members.items()}

    def initial_state(self, measured: Measured, reference: Reference) -> _LawStates:
        states = {}
        for name, law in self.members.items():
            with naming("law", member_key(name, "law")):
                states[name] = law.initial_state(measured, reference)
        return _LawStates(states, measured[ACTIVE_MODE])

    def _ready(self, state: _LawStates, measured: Measured, reference: Reference) -> dict[str, PyTree]:
        """Return the members' states, with a fresh one for each that did not fly at the last sample."""
        fresh = self.initial_state(measured, reference).members
        return {
            name: choose(self.usage.is_used(state.last_mode, name), state.members[name], fresh[name]) for name in fresh
        }

    def step(
        self, t: Scalar, period: Scalar, state: _LawStates, measured: Measured, reference: Reference
    ) -> tuple[Vector, _LawStates]:
        ready = self._ready(state, measured, reference)
        controls = {}
        after = {}
        for name, law in self.members.items():
            with naming("law", member_key(name, "law")):
                control, after[name] = law.step(t, period, ready[name], measured, reference)
                controls[name] = self.layout.spread(control, law.direct_actuators())
        return self.usage.pick(measured, controls), _LawStates(after, measured[ACTIVE_MODE])

    def signals(self, t: Scalar, state: _LawStates, measured: Measured, reference: Reference) -> dict[str, Vector]:
        ready = self._ready(state, measured, reference)
        signals = {f"mode_{name}": flag for name, flag in zip(self.modes, measured[ACTIVE_MODE], strict=True)}
        for name, law in self.members.items():
            prefix = "" if name == LOOPS_OWN else f"{name}_"
            own = law.signals(t, ready[name], measured, reference)
            signals |= {prefix + signal: value for signal, value in own.items()}
        return signals

    def adaptive(self, state: _LawStates) -> PyTree:
        flags = {name: law.adaptive(state.members[name]) for name, law in self.members.items()}
        return _LawStates(flags, False)  # pyright: ignore[reportArgumentType]
