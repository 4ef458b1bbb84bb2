"""Refuse parts that would run together, but not do what they seem to."""

import functools

import numpy as np
from jax import Array

from ..compiler.caches import traced_once
from ..compiler.store import stored
from ..errors import InputError
from ..files.units import MRP
from ..parts.actuator import gives_effectiveness
from ..parts.installation import Installation
from ..parts.keys import keyed_parts
from ..parts.law import basic_laws
from ..parts.maths import pivots_of
from ..parts.part import Part
from ..parts.values import is_traced
from .assembly import difference_of
from .closed_loop import ClosedLoop
from .continuous import initial_truth
from .exogenous import Exogenous


def check_attitude(loop: ClosedLoop) -> None:
    """Refuse a part that works on true attitude errors, if the plant gives none."""
    keys = [key for key, part in keyed_parts(loop) if part.needs_attitude]
    if not keys:
        return
    plant = loop.plant
    if plant.entry_units.get(plant.output_name, ())[-3:] != (MRP,) * 3:
        raise InputError(
            f"`{keys[0]}` needs a plant whose output ends with an attitude. Use `rigid_body` or `spacecraft`, or "
            'declare those three entries as "MRP" in your plant\'s `entry_units`.'
        )
    if difference_of(plant) is None:
        raise InputError(
            f"`{keys[0]}` needs true attitude errors, but the plant subtracts MRPs. Set `plant.shadow = true`, or "
            "define your plant's `output_difference`."
        )


def _check_allocation(loop: ClosedLoop) -> None:
    if loop.allocator is not None:
        return
    plan = loop.flight_plan()
    if not any(all(each.control_is_per_axis for each in basic_laws(law).values()) for law in plan.laws().values()):
        return
    shared = {name for route in plan.routes() for name in route.shared}
    for name, actuator in loop.installed_actuators().items():
        if name in shared and gives_effectiveness(actuator):
            raise InputError(
                f"`{loop.actuator_key(name)}` takes a demand for each wheel or thruster, but the law gives one for "
                "each axis. Add `allocator = {}`, which shares it among them."
            )


@traced_once
def _hub_pivots(loop: ClosedLoop) -> Array:
    return pivots_of(initial_truth(loop, Exogenous.start(loop)).hub().mass_matrix())


def check_appendages(loop: ClosedLoop) -> None:
    """Refuse appendages that take more inertia than the plant has. The loop must hold only arrays."""
    if not is_traced(pivots := _hub_pivots(loop)) and np.min(np.asarray(pivots)) <= 0:
        raise InputError(
            "`appendages` are coupled so strongly that they leave the hub no inertia about some axis. The plant's "
            "`inertia` must include them: raise it, or lower their coupling."
        )


def installed_parts(loop: ClosedLoop) -> dict[str, Part]:
    """Return every part by key, with the actuators as they fly."""
    parts = dict(keyed_parts(loop))
    for name, actuator in loop.installed_actuators().items():
        parts.update(keyed_parts(actuator, loop.actuator_key(name)))
    return parts


def _suits(part: Part, installation: Installation) -> bool:
    part.check_in_loop(installation)
    return True


def check_parts(loop: ClosedLoop) -> None:
    """Let each part refuse, or warn of, a loop that it does not suit."""
    if is_traced(loop):
        return
    _check_allocation(loop)
    for key, part in installed_parts(loop).items():
        if key != "allocator":
            part.check_in_loop(loop.installation(key))
            continue
        # An allocator's check takes a third of a second to compile, so a success is remembered.
        for installation in loop.flight_plan().allocator_installations().values():
            stored((part, installation), functools.partial(_suits, part, installation))
