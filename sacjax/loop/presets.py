"""The built-in kinds that stand for plain values and for parts that are left out. Nothing else here names a kind."""

import dataclasses
import functools

import numpy as np

from ..hardware.actuator import Actuator
from ..laws.models import as_model as as_model
from ..parts.actuator import AbstractActuator
from ..parts.plant import AbstractPlant
from ..parts.signal import AbstractSignal
from ..plants.linear import as_plant as as_plant
from ..plants.rigid_body import RigidBody
from ..signals.basic import as_signal as as_signal
from ..signals.table import Table


@functools.cache
def ideal_actuator() -> AbstractActuator:
    """Return an actuator that delivers what is demanded."""
    return Actuator()


def held_table(times: np.ndarray, values: np.ndarray) -> AbstractSignal:
    """Return a signal that holds each row of values from its time on."""
    return Table(times, values, "hold")


def with_shadow_set(plant: AbstractPlant) -> AbstractPlant:
    """Return a rigid body that can turn any number of times, and any other plant as it is."""
    return dataclasses.replace(plant, shadow=True) if isinstance(plant, RigidBody) else plant
