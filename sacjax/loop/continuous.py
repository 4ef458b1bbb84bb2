"""The closed loop in continuous time."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compiler.portable import jacobian
from ..compiler.types import PyTree
from ..errors import InputError, naming
from ..parts.guidance import AbstractGuidance
from .assembly import command_before_start, controller_of
from .closed_loop import ClosedLoop, commands_output
from .controller import Guided
from .exogenous import Exogenous, next_breakpoint
from .loop_break import TRUE_STATES
from .modes import ModalGuidance
from .system import AbstractSystem, LoopState, Snapshot
from .truth import Truth, initial_truth_state

NEWTON_STEPS = 24


class Moment(NamedTuple):
    """The loop at one instant, up to the law: the truth, the command, the measurements and the reference."""

    truth: Truth
    command: Array
    measured: dict[str, Array]
    guided: Guided


def initial_truth(loop: ClosedLoop, exogenous: Exogenous) -> Truth:
    return Truth(loop, exogenous, jnp.zeros(()), initial_truth_state(loop))


def command_at(loop: ClosedLoop, exogenous: Exogenous, truth: Truth) -> Array:
    return exogenous.command_at(truth.t, controller_of(loop).command_size(len(truth.measured["output"])))


def moment_at(
    loop: ClosedLoop,
    t: Array,
    y: LoopState,
    exogenous: Exogenous,
    estimates: Mapping[str, Array],
    inputs: Array | None = None,
) -> Moment:
    """The reference comes from the true measurements, and from `estimates` only where the truth has no such value."""
    truth = Truth(loop, exogenous, t, y.truth(), inputs)
    command = command_at(loop, exogenous, truth)
    measured = {**estimates, **truth.measured}
    return Moment(
        truth, command, measured, controller_of(loop).guide(exogenous.inside(t), y.reference, command, measured)
    )


def _goal(loop: ClosedLoop, guidance: AbstractGuidance | None, moment: Moment, target: Array) -> Array:
    """Return where the output is to end up: what guidance knows of that, or else the command, or else the target."""
    if isinstance(guidance, ModalGuidance):
        goals = {name: _goal(loop, each, moment, target) for name, each in guidance.members.items()}
        return guidance.usage.pick(moment.measured, goals)
    goal = None if guidance is None else guidance.final_target(moment.command, moment.measured)
    if goal is not None:
        return goal
    return moment.command if commands_output(loop, guidance) else target


def drive(
    loop: ClosedLoop, moment: Moment, demands: Mapping[str, Array], asked: Mapping[str, Array]
) -> tuple[LoopState, dict[str, Array]]:
    """Return the rates and signals of all but the law, under these demands. The law's rate is left empty.

    `asked` holds the signals that record what the flight software asked for.
    """
    truth = moment.truth
    response = truth.respond(demands)
    signals = {
        "output": truth.measured["output"],
        "control": response.control,
        "command": moment.guided.reference.command,
        "model": moment.guided.reference.output,
    }
    if moment.guided.target is not None:
        signals["guidance"] = moment.guided.target.output
        signals["command"] = _goal(loop, loop.installed_guidance(), moment, signals["guidance"])
    of_plant = truth.plant.signals(truth.t, truth.state.plant, response.control)
    signals |= of_plant
    signals |= asked
    if loop.loop_break_point is not None:
        states = jax.tree.leaves((truth.state.plant, truth.state.appendages))
        signals[TRUE_STATES] = jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, states)])

    taken = {*signals, "demand", "error", "command_error", loop.plant.output_name, loop.plant.control_name}
    if loop.actuator is not None:  # The signals that it declares take the place of the plant's by those names.
        taken -= loop.actuator.units.keys() & of_plant.keys()
    if clash := taken & response.signals.keys():
        raise InputError(
            f"An actuator, a load or an appendage gives the signal `{min(clash)}`, which is taken. Rename it."
        )
    rate = LoopState.of(response.rate, moment.guided.rate, jnp.zeros(0))
    return rate, signals | response.signals


def demand_signals(loop: ClosedLoop, control: Array, demands: Mapping[str, Array]) -> dict[str, Array]:
    """Name what the law asked for, and each actuator's share if the control is shared out."""
    shares = {f"{name}_demand": demand for name, demand in demands.items()} if loop.shares_control else {}
    return {"demand": control} | shares


def named_signals(loop: ClosedLoop, signals: Mapping[str, Array]) -> dict[str, Array]:
    """Make each signal a vector, and add the errors, the monitors and the plant's names for output and control."""
    vectors = {name: jnp.ravel(value) for name, value in signals.items()}
    output = vectors["output"]
    wanted = vectors["command"] if vectors["command"].shape == output.shape else vectors["model"]
    named = {
        loop.plant.output_name: output,
        loop.plant.control_name: vectors["control"],
        "command": vectors["command"],
        "model": vectors["model"],
        "error": loop.plant.output_difference(vectors["model"], output),
        "command_error": loop.plant.output_difference(wanted, output),
    } | vectors
    monitored = {}
    for name, monitor in loop.monitors.items():
        if name in named:
            raise InputError(f"`monitors.{name}` has the name of a signal that the loop already has. Rename it.")
        with naming("monitor", f"monitors.{name}"):
            monitored[name] = jnp.ravel(monitor(named))
    return named | monitored


def _fixed_point(resulting: Callable[[Array], Array], loop: ClosedLoop) -> Array:
    """Solve the algebraic loop through a plant's feedthrough by Newton's method. The result is NaN if that fails.

    Across a saturation Newton's steps overshoot, so each input's next step is then kept to half of its last.
    """
    size = loop.plant.input_size()
    resulting = jax.jit(resulting)

    @jax.jit
    def newton_step(inputs: Array) -> Array:
        return jnp.linalg.solve(jnp.eye(size) - jacobian(resulting, inputs), resulting(inputs) - inputs)

    def improve(now: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        inputs, last, reach = now
        step = newton_step(inputs)
        reach = jnp.where(step * last < 0, jnp.abs(last) / 2, 1.2 * reach)
        step = jnp.clip(step, -reach, reach)
        return (inputs + step, step, reach), None

    zeros = jnp.zeros(size)
    (inputs, _, _), _ = lax.scan(improve, (zeros, zeros, zeros + 1e100), length=NEWTON_STEPS)
    # One more step from the solution gives its derivative.
    inputs = lax.stop_gradient(inputs)
    inputs += newton_step(inputs)
    allowed = (loop.solver.atol + loop.solver.rtol * jnp.abs(inputs)) / 10
    return jnp.where(jnp.all(jnp.abs(inputs - resulting(inputs)) <= allowed), inputs, jnp.nan)


class _Decided(NamedTuple):
    moment: Moment
    control: Array
    demands: dict[str, Array]
    law_rate: PyTree
    break_rate: PyTree


class ContinuousSystem(AbstractSystem[Exogenous]):
    """The loop with a continuous controller, which reads the true measurements."""

    loop: ClosedLoop

    def initial(self) -> tuple[LoopState, Exogenous]:
        loop = self.loop
        controller = controller_of(loop)
        exogenous = Exogenous.start(loop)
        truth = initial_truth(loop, exogenous)
        command = command_at(loop, exogenous, truth)
        reference = controller.initial_reference_state(command, truth.measured)
        law = controller.initial_law_state(reference, command, command_before_start(loop, command), truth.measured)
        loop_break = (
            None
            if controller.loop_break is None
            else controller.loop_break.initial_state(controller.control_size, sampled=False)
        )
        return LoopState.of(truth.state, reference, law, loop_break), exogenous

    def field(self, t: Array, y: LoopState, discrete: Exogenous) -> tuple[LoopState, dict[str, Array]]:
        loop = self.loop
        law = loop.installed_law()

        def decide(inputs: Array | None) -> _Decided:
            moment = moment_at(loop, t, y, discrete, {}, inputs)
            control, law_rate = law(t, y.law, moment.measured, moment.guided.reference)
            passed, break_rate = (
                (control, None) if loop.loop_break_point is None else loop.loop_break_point(y.loop_break, control)
            )
            demands = controller_of(loop).allocate(discrete.inside(t), passed, moment.measured)
            return _Decided(moment, control, demands, law_rate, break_rate)

        def resulting(inputs: Array) -> Array:
            decided = decide(inputs)
            return decided.moment.truth.respond(decided.demands).inputs

        feeds_through = loop.plant.feedthrough_matrix() is not None
        moment, control, demands, law_rate, break_rate = decide(
            _fixed_point(resulting, loop) if feeds_through else None
        )
        ideal = (
            loop.actuator is None and not loop.actuators and loop.allocator is None and loop.loop_break_point is None
        )
        rate, signals = drive(loop, moment, demands, {} if ideal else demand_signals(loop, control, demands))
        signals |= law.signals(t, y.law, moment.measured, moment.guided.reference)
        return rate._replace(law=law_rate, loop_break=break_rate), signals

    def next_instant(self, t: Array, discrete: Exogenous) -> Array:
        return next_breakpoint(self.loop, t)

    def advance(self, t: Array, y: LoopState, discrete: Exogenous) -> tuple[LoopState, Exogenous]:
        discrete, plant = discrete.advance(self.loop, t, y.plant)
        return y._replace(plant=plant), discrete

    def interrupt(
        self, t: Array, y: LoopState, discrete: Exogenous, firing: Mapping[str, Array], ahead: Array
    ) -> tuple[LoopState, Exogenous]:
        discrete, plant = discrete.interrupt(self.loop, t, y.plant, firing)
        return y._replace(plant=plant), discrete

    def exogenous(self, discrete: Exogenous) -> Exogenous:
        return discrete

    def snapshot(self, t: Array, y: LoopState, discrete: Exogenous) -> Snapshot:
        return Snapshot(discrete, y.law, {})
