"""The flight software from estimates to demands: the mode, guidance, the model, the law and the allocator."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..compiler.types import PyTree, Scalar
from ..errors import InputError, naming
from ..parts.allocator import AbstractAllocator
from ..parts.guidance import AbstractGuidance, Target
from ..parts.law import AbstractLaw, has_delay
from ..parts.model import AbstractModel
from ..parts.reference import Difference, Measured, Reference
from ..parts.values import Numeric, check_same_shapes
from .control_layout import ControlLayout
from .loop_break import LoopBreak, LoopBreakState
from .mode_logic import ModeLogic, ModeState
from .modes import ACTIVE_MODE, ModalGuidance


class ReferenceState(NamedTuple):
    """The states of the reference model and of guidance, or their rates."""

    model: Array
    guidance: PyTree


class Guided(NamedTuple):
    """The reference, the rate of the states behind it, and the target that guidance set, if there is guidance."""

    reference: Reference
    rate: ReferenceState
    target: Target | None


class ControllerMemory(NamedTuple):
    """What a sampled controller keeps. `past` holds what a law with a delay stored, a row per sample, newest first.

    The names and their order are those of the exported C struct.
    """

    model: Array
    law: PyTree
    past: Array | None
    guidance: PyTree
    loop_break: LoopBreakState | None = None
    allocator: PyTree = None
    mode: ModeState | None = None


class ControllerOutput(NamedTuple):
    """The law's control, each actuator's demand by name, and the law's signals."""

    control: Array
    demands: dict[str, Array]
    signals: dict[str, Array]


def _advanced(state: ReferenceState, time: Numeric, rate: ReferenceState) -> ReferenceState:
    return jax.tree.map(lambda value, speed: value + time * speed, state, rate)


def _in_mode(measured: Measured, mode: ModeState | None) -> Measured:
    if mode is None:
        return measured
    extended = copy.copy(measured)  # The wiring is traced with a kind of dict that notes what is looked up.
    extended[ACTIVE_MODE] = mode.active  # pyright: ignore[reportIndexIssue]
    return extended


class Controller(eqx.Module):
    """It sees the command and the measurements, and nothing else of the truth. It runs continuously or sampled.

    `difference` is how the plant's outputs are subtracted, and is `None` for plain subtraction. `demand_sizes` pairs
    each actuator's name with the size of its demand. There is a `loop_break` only while margins are sought.
    """

    guidance: AbstractGuidance | None
    model: AbstractModel | None
    law: AbstractLaw
    allocator: AbstractAllocator | None
    difference: Difference | None
    layout: ControlLayout = eqx.field(static=True)
    demand_sizes: tuple[tuple[str, int], ...] = eqx.field(static=True)
    modes: ModeLogic | None = None
    loop_break: LoopBreak | None = None

    @property
    def control_size(self) -> int:
        return self.layout.size

    def command_size(self, outputs: int) -> int:
        first = self.guidance if self.guidance is not None else self.model
        return outputs if first is None else first.command_size(outputs)

    def initial_reference_state(self, command: Array, measured: Measured) -> ReferenceState:
        model = jnp.zeros(0) if self.model is None else self.model.initial_state(measured)
        guidance = None if self.guidance is None else self.guidance.initial_state(command, measured)
        return ReferenceState(model, guidance)

    def guide(self, t: Scalar, state: ReferenceState, command: Array, measured: Measured) -> Guided:
        """Pass the command through guidance and then the model. Without either, the command is the reference."""
        target = None
        guidance_rate = None
        if self.guidance is not None:
            target, guidance_rate = self.guidance(t, state.guidance, command, measured)
            target = self._checked(target, len(measured["output"]))
            command = target.output

        still = jnp.zeros_like(command)
        output, rate, acceleration = Target(command, still, still) if target is None else target
        reference = Reference(command, state.model, output, rate, acceleration=acceleration, difference=self.difference)
        model_rate = state.model
        if self.model is not None:
            reference, model_rate = self.model.follow_target(state.model, reference)
            reference = reference._replace(difference=self.difference)
        return Guided(reference, ReferenceState(model_rate, guidance_rate), target)

    def _checked(self, target: Target, outputs: int) -> Target:
        size = outputs if self.model is None else self.model.command_size(outputs)
        if not isinstance(target, Target) or any(jnp.shape(vector) != (size,) for vector in target):
            raise InputError(f"`guidance` must return a `sacjax.Target` of three vectors of {size}, and its rate.")
        return Target(*map(jnp.asarray, target))

    def initial_law_state(
        self, state: ReferenceState, command: Array, earlier_command: Array, measured: Measured
    ) -> PyTree:
        """`earlier_command` is the command just before t = 0, for a law that starts before it."""
        seen = earlier_command if self.law.starts_before_command else command
        return self.law.initial_state(measured, self.guide(jnp.zeros(()), state, seen, measured).reference)

    def _check_control(self, control: Array) -> None:
        if jnp.shape(control) == (self.control_size,):
            return
        if self.layout.direct:
            remedy = ""
        elif self.allocator is None:
            remedy = ", or match them with an `allocator`"
        else:
            remedy = ", or define the allocator's `control_size`, or the law's `direct_actuators`"
        raise InputError(
            f"`law` gives a control of shape {jnp.shape(control)}, but what it drives takes {self.control_size} "
            f"inputs. Return {self.layout.described()}{remedy}."
        )

    def _by_name(self, shared: Array | Mapping[str, Array]) -> dict[str, Array]:
        sizes = dict(self.demand_sizes)
        demands = dict(shared) if isinstance(shared, Mapping) else {min(sizes): shared}
        shapes = {name: jnp.shape(demand) for name, demand in demands.items()}
        if shapes != {name: (size,) for name, size in sizes.items()}:
            raise InputError(f"`allocator` gives demands of shapes {shapes}. Return vectors of these sizes: {sizes}.")
        return {name: jnp.asarray(demands[name]) for name in sizes}

    def allocate(self, t: Scalar, control: Array, measured: Measured) -> dict[str, Array]:
        """Return each actuator's demand. Without an allocator, the control is the one actuator's demand."""
        self._check_control(control)
        with naming("allocator"):
            shared = control if self.allocator is None else self.allocator(t, control, measured)
        return self._by_name(shared)

    # The rest is for a sampled controller.

    def _allocate_sample(
        self, t: Scalar, period: Scalar, state: PyTree, control: Array, measured: Measured
    ) -> tuple[dict[str, Array], PyTree]:
        self._check_control(control)
        if self.allocator is None:
            return self._by_name(control), None
        with naming("allocator"):
            shared, after = self.allocator.step(t, period, state, control, measured)
            check_same_shapes("Its state", state, "after a step it", after)
        return self._by_name(shared), after

    def samples_delayed(self, period: Scalar) -> Array:
        """Return a law's delay in periods. It recalls the previous sample at the soonest."""
        return jnp.maximum(self.law.recall_delay() / period, 1.0)

    def start(self, command: Array, earlier_command: Array, measured: Measured, samples_kept: int) -> ControllerMemory:
        """Return the memory before the first sample. A law with a delay keeps `samples_kept` past values."""
        mode = None if self.modes is None else self.modes.start()
        measured = _in_mode(measured, mode)
        state = self.initial_reference_state(command, measured)
        law_state = self.initial_law_state(state, command, earlier_command, measured)
        past = None
        if has_delay(self.law):
            _, stored = law_state
            row, _ = ravel_pytree(stored)
            past = jnp.broadcast_to(row, (samples_kept, len(row)))
        loop_break = None if self.loop_break is None else self.loop_break.initial_state(self.control_size, sampled=True)
        allocator = None if self.allocator is None else self.allocator.initial_state(measured)
        return ControllerMemory(state.model, law_state, past, state.guidance, loop_break, allocator, mode)

    def restart_guidance(
        self, state: ReferenceState, mode: ModeState, command: Array, measured: Measured
    ) -> ReferenceState:
        """Start afresh each guidance that did not fly in this mode."""
        if not isinstance(self.guidance, ModalGuidance):
            return state
        guidance = self.guidance.restarted(state.guidance, mode.active, command, _in_mode(measured, mode))
        return state._replace(guidance=guidance)

    def law_state(self, memory: ControllerMemory, period: Scalar) -> PyTree:
        """Return the state that the law is given. Between two stored samples, a delayed value is interpolated."""
        if memory.past is None:
            return memory.law
        own, stored = memory.law
        _, unravel = ravel_pytree(stored)
        behind = jnp.clip(self.samples_delayed(period) - np.arange(len(memory.past) + 1), 0.0, 1.0)
        weights = behind[:-1] - jnp.append(behind[1:-1], 0.0)
        return own, unravel(weights @ memory.past)

    def step(
        self, memory: ControllerMemory, t: Scalar, period: Scalar, command: Array, measured: Measured
    ) -> tuple[ControllerOutput, ControllerMemory]:
        """Take one sample, and return the memory for the next.

        Guidance and the model take one classical Runge-Kutta step, with the command and the measurements held.
        """
        state = ReferenceState(memory.model, memory.guidance)
        mode = memory.mode
        if self.modes is not None and mode is not None:
            state = self.restart_guidance(state, mode, command, measured)
            mode = self.modes.step(mode, t, period, measured)
            measured = _in_mode(measured, mode)
        guided = self.guide(t, state, command, measured)
        law_state = self.law_state(memory, period)
        control, next_law_state = self.law.step(t, period, law_state, measured, guided.reference)
        signals = self.law.signals(t, law_state, measured, guided.reference)
        passed, loop_break = (
            (control, None) if self.loop_break is None else self.loop_break.step(memory.loop_break, control, period)
        )
        demands, allocator = self._allocate_sample(t, period, memory.allocator, passed, measured)
        decision = ControllerOutput(control, demands, signals)

        def rate_after(time: Numeric, rate: ReferenceState) -> ReferenceState:
            return self.guide(t + time, _advanced(state, time, rate), command, measured).rate

        k1 = guided.rate
        k2 = rate_after(period / 2, k1)
        k3 = rate_after(period / 2, k2)
        k4 = rate_after(period, k3)
        state = _advanced(state, period / 6, jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4))

        past = None
        if memory.past is not None:
            _, stored = next_law_state
            row, _ = ravel_pytree(stored)
            past = jnp.vstack([row, memory.past[:-1]])
        return decision, ControllerMemory(
            state.model, next_law_state, past, state.guidance, loop_break, allocator, mode
        )
