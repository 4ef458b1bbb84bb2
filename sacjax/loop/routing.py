"""Take the control to the actuators, when a law drives some of them directly or a mode turns some off."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from ..compiler.branchless import choose
from ..compiler.types import PyTree, Scalar, Vector
from ..errors import InputError
from ..parts.allocator import AbstractAllocator
from ..parts.reference import Measured
from .control_layout import ControlLayout
from .modes import ACTIVE_MODE, Usage


class Route(NamedTuple):
    """The names of the actuators that are on: those that share the control, and those that the law drives directly."""

    shared: tuple[str, ...]
    direct: tuple[str, ...]

    @property
    def name(self) -> str:
        """Modes whose routes have the same name share an allocator."""
        return " and ".join(self.shared) + " / " + " and ".join(self.direct)


class Router(AbstractAllocator):
    """`allocators` has the loop's allocator as it is installed for each of the `routes` that needs it, by name.

    Without modes there is one route, and no `usage`. An actuator that is off gets a demand of zero.
    """

    allocators: dict[str, AbstractAllocator]
    usage: Usage | None
    routes: tuple[Route, ...] = eqx.field(static=True)
    layout: ControlLayout = eqx.field(static=True)
    demand_sizes: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def _demands(self, route: Route, control: Vector, allocated: Vector | Mapping[str, Vector]) -> dict[str, Vector]:
        if not isinstance(allocated, Mapping):
            allocated = {name: allocated for name in route.shared[:1]}
        given = {name: allocated[name] for name in route.shared if name in allocated}
        given |= {name: self.layout.direct_demands(control)[name] for name in route.direct}
        sizes = dict(self.demand_sizes)
        for name in route.shared:
            if name not in given or jnp.shape(given[name]) != (sizes[name],):
                raise InputError(f"`allocator` must give `{name}` a demand of {sizes[name]} entries, by that name.")
        return {name: given.get(name, jnp.zeros(size)) for name, size in sizes.items()}

    def _routed(
        self, control: Vector, allocated: Mapping[str, Vector | Mapping[str, Vector]], measured: Measured
    ) -> dict[str, Vector]:
        shared = control[: self.layout.shared]
        demands = {
            route.name: self._demands(route, control, allocated.get(route.name, shared)) for route in self.routes
        }
        return demands[self.routes[0].name] if self.usage is None else self.usage.pick(measured, demands)

    def __call__(self, t: Scalar, control: Vector, measured: Measured) -> dict[str, Vector]:
        shared = control[: self.layout.shared]
        allocated = {name: allocator(t, shared, measured) for name, allocator in self.allocators.items()}
        return self._routed(control, allocated, measured)

    def initial_state(self, measured: Measured) -> dict[str, PyTree]:
        return {name: allocator.initial_state(measured) for name, allocator in self.allocators.items()}

    def step(
        self, t: Scalar, period: Scalar, state: dict[str, PyTree], control: Vector, measured: Measured
    ) -> tuple[dict[str, Vector], dict[str, PyTree]]:
        """An allocator starts afresh whenever its route is taken again."""
        shared = control[: self.layout.shared]
        allocated = {}
        after = {}
        for name, allocator in self.allocators.items():
            allocated[name], after[name] = allocator.step(t, period, state[name], shared, measured)
            if self.usage is not None:
                is_taken = self.usage.is_used(measured[ACTIVE_MODE], name)
                after[name] = choose(is_taken, after[name], allocator.initial_state(measured))
        return self._routed(control, allocated, measured), after
