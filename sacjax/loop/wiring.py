"""Which measurements and sensors the flight software reads, from its traced graph."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.dependence import used_entries
from ..compiler.types import PyTree
from .software import FlightInputs, FlightSoftware

# No sensor has this name.
_ESTIMATOR = "."


class Wiring(NamedTuple):
    """`reads` names the measurements whose values reach the controller's results, and `sensors` those behind them.

    A measurement may also be looked up and not used, as for its size. `known` and `known_sensors` include those.
    `shapes` pairs the name of each measurement that the controller is given with its shape.
    """

    reads: frozenset[str]
    sensors: frozenset[str]
    known: frozenset[str]
    known_sensors: frozenset[str]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]


class _Lookups(dict[str, Array]):
    """Measurements that add to `names` each name that is looked up."""

    def __init__(self, values: dict[str, Array], names: set[str]) -> None:
        super().__init__(values)
        self._names = names

    def __getitem__(self, name: str) -> Array:
        value = super().__getitem__(name)
        self._names.add(name)
        return value

    def __copy__(self) -> "_Lookups":
        return _Lookups(dict(self.items()), self._names)

    def get(self, name: str, default: Array | None = None) -> Array | None:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self[name] if name in self else default


# A law may pass its measurements on to a transformed function, which gets a plain dict.
jax.tree_util.register_pytree_node(_Lookups, lambda table: ((dict(table),), None), lambda _, tables: tables[0])  # pyright: ignore[reportArgumentType]


def trace_wiring(software: FlightSoftware, inputs: FlightInputs) -> Wiring:
    """Trace the software on its first inputs, of which only the shapes matter."""
    controller = software.controller
    estimator = software.estimator
    memory = software.start(inputs, inputs.command)
    outputs, _ = software.step(memory, inputs)
    looked_up: set[str] = set()

    def control(measured: dict[str, Array]) -> PyTree:
        noted = _Lookups(measured, looked_up)
        first = controller.start(inputs.command, inputs.command, noted, software.samples_kept)
        return first, controller.step(memory.controller, inputs.t, software.period, inputs.command, noted)

    def estimate(readings: dict[str, Array]) -> PyTree:
        assert estimator is not None and memory.control is not None
        updated = estimator.update(inputs.t, memory.estimator, readings, inputs.fresh, memory.control)
        return estimator.initial_state(readings), updated

    reads = used_entries(control, outputs.measured)
    fused = set() if estimator is None else used_entries(estimate, inputs.readings)

    def behind(names: set[str]) -> frozenset[str]:
        def picked(sources: dict[str, PyTree]) -> list[Array]:
            readings = {name: sources[name] for name in inputs.readings}
            measured = software.measurements(sources[_ESTIMATOR], inputs._replace(readings=readings))
            return [measured[name] for name in sorted(names)]

        used = used_entries(picked, inputs.readings | {_ESTIMATOR: memory.estimator})
        return frozenset(used - {_ESTIMATOR} | fused if _ESTIMATOR in used else used)

    known = reads | (looked_up & outputs.measured.keys())
    shapes = tuple((name, jnp.shape(value)) for name, value in outputs.measured.items())
    return Wiring(frozenset(reads), behind(reads), frozenset(known), behind(known), shapes)
