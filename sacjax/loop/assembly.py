"""Put a loop's flight software together from its parts."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..parts.plant import AbstractPlant
from ..parts.reference import Difference
from .closed_loop import ClosedLoop
from .controller import Controller
from .mode_logic import ModeLogic
from .software import FlightSoftware

# The last instant before t = 0.
JUST_BEFORE = -1e-300


def difference_of(plant: AbstractPlant) -> Difference | None:
    """Return the plant's difference between two outputs, or `None` if that is plain subtraction."""
    if type(plant).output_difference is AbstractPlant.output_difference:
        return None
    output = np.zeros(jnp.shape(plant.measure(0.0, plant.initial_state())["output"]))
    traced = jax.make_jaxpr(lambda first, second: plant.output_difference(first, second))(output, output).jaxpr
    subtracts = [(equation.primitive.name, equation.invars) for equation in traced.eqns] == [("sub", traced.invars)]
    return None if subtracts else plant.output_difference


def controller_of(loop: ClosedLoop) -> Controller:
    sizes = loop.demand_sizes()
    layout = loop.control_layout(sizes)
    return Controller(
        guidance=loop.installed_guidance(),
        model=loop.model,
        law=loop.installed_law(),
        allocator=loop.flight_plan().installed_allocator(loop.allocator, layout, sizes),
        difference=difference_of(loop.plant),
        layout=layout,
        demand_sizes=tuple(sizes.items()),
        modes=ModeLogic(loop.modes) if loop.modes else None,
        loop_break=loop.loop_break_point,
    )


def software_of(loop: ClosedLoop) -> FlightSoftware:
    assert loop.sampling is not None
    software = FlightSoftware(
        estimator=loop.filter,
        controller=controller_of(loop),
        modulations=loop.modulations(),
        period=loop.sampling.period,
        samples_kept=loop.solver.delay_steps,
        derivations=tuple(part.derived_measurements for part in (loop.plant, *loop.installed_actuators().values())),
        environment=loop.onboard_environment,
    )
    return loop.as_flown(software)


def command_before_start(loop: ClosedLoop, command: Array) -> Array:
    """Return the command just before t = 0. It differs from `command`, the one at t = 0, only if it steps there."""
    if loop.command is None or not loop.installed_law().starts_before_command:
        return command
    before = jnp.asarray(JUST_BEFORE)
    steps_at_start = loop.command.next_breakpoint(before) == 0
    return jnp.where(steps_at_start, loop.command(jnp.where(steps_at_start, before, 0.0)), command)
