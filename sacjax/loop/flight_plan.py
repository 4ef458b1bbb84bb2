"""Which guidance, law and actuators fly in each mode."""

from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError, suggest
from ..parts.allocator import AbstractAllocator
from ..parts.guidance import AbstractGuidance
from ..parts.installation import Installation
from ..parts.law import AbstractLaw, has_delay
from ..parts.mode import AbstractMode
from .control_layout import ControlLayout
from .modes import LOOPS_OWN, ModalGuidance, ModalLaw, Usage, member_key
from .routing import Route, Router


class FlightPlan(NamedTuple):
    """The loop's own law and guidance, and its modes in the order of their names. `installation` is the allocator's."""

    law: AbstractLaw
    guidance: AbstractGuidance | None
    modes: Mapping[str, AbstractMode]
    installation: Installation

    def _usage(self, role: str) -> Usage:
        return Usage(tuple(LOOPS_OWN if getattr(mode, role) is None else name for name, mode in self.modes.items()))

    def laws(self) -> dict[str, AbstractLaw]:
        """Return the loop's own law, and each mode's by the mode's name."""
        return {LOOPS_OWN: self.law} | {name: mode.law for name, mode in self.modes.items() if mode.law is not None}

    def law_of_each_mode(self) -> list[AbstractLaw]:
        laws = self.laws()
        return [laws[member] for member in self._usage("law").members]

    def _route(self, law_key: str, law: AbstractLaw, on: tuple[str, ...]) -> Route:
        known = self.installation.actuators
        direct = law.direct_actuators()
        if isinstance(direct, str) or len(set(direct)) != len(direct):
            raise InputError(f'`{law_key}`: `direct_actuators` must give each name once, in a tuple such as ("rods",).')
        for name in direct:
            if name not in known:
                raise InputError(f"`{law_key}` drives `{name}`, which is none of the actuators. {suggest(name, known)}")
        return Route(
            tuple(name for name in known if name in on and name not in direct), tuple(n for n in direct if n in on)
        )

    def routes(self) -> list[Route]:
        """Return the route of each mode, or else the loop's one route."""
        every = tuple(self.installation.actuators)
        if not self.modes:
            return [self._route("law", self.law, every)]
        laws = self.laws()
        routes = []
        for mode, member in zip(self.modes.values(), self._usage("law").members, strict=True):
            on = every if mode.actuators is None else mode.actuators
            routes.append(self._route(member_key(member, "law"), laws[member], on))
        return routes

    def _check_modes(self) -> None:
        if sum(mode.first for mode in self.modes.values()) != 1:
            raise InputError("`modes` need a place to start. Set `first = true` in just one of them.")
        for role, own in (("law", self.law), ("guidance", self.guidance)):
            if own is not None and LOOPS_OWN not in self._usage(role).members:
                raise InputError(
                    f"`{role}` would never fly, since every mode has its own. Move one mode's to `{role}`."
                )
        if has_delay(self.law):
            raise InputError("`law` has a delay line, which a loop with modes cannot have. Use another law.")
        known = self.installation.actuators
        for key, mode in self.modes.items():
            for name in set(mode.actuators or ()) - known.keys():
                raise InputError(f"`modes.{key}.actuators` names {name!r}, which is none. {suggest(str(name), known)}")

    def check(self, *, has_allocator: bool) -> None:
        """Refuse a plan that cannot be flown, or that has a part which it never uses."""
        if self.modes:
            self._check_modes()
        routes = self.routes()
        if not has_allocator and any(len(route.shared) > 1 for route in routes):
            raise InputError(
                "Several `actuators` need an `allocator` to share the control among them. Add one, or name all but one "
                "in the law's `direct_actuators`."
            )
        if has_allocator and not any(route.shared for route in routes):
            raise InputError("`allocator` would have no effect, since every actuator is driven directly. Remove it.")
        for name in self.installation.actuators:
            if not any(name in route.shared + route.direct for route in routes):
                raise InputError(f"`{self.installation.actuator_key(name)}` is off in every mode. Turn it on in one.")

    def direct_actuators(self) -> list[str]:
        """Name the actuators that any law drives directly, in the order in which their demands end the control."""
        return list(dict.fromkeys(name for law in self.laws().values() for name in law.direct_actuators()))

    def control_layout(self, demand_sizes: Mapping[str, int], allocated: int | None) -> ControlLayout:
        """`allocated` is the size of the control that the allocator takes, if there is one."""
        shared = {demand_sizes[name] for route in self.routes() for name in route.shared}
        if allocated is None and len(shared) > 1:
            raise InputError(f"`modes` drive actuators whose demands have sizes {sorted(shared)}. Add an `allocator`.")
        direct = tuple((name, demand_sizes[name]) for name in self.direct_actuators())
        return ControlLayout(max(shared, default=0) if allocated is None else allocated, direct)

    def modal_law(self, layout: ControlLayout) -> ModalLaw:
        return ModalLaw(self.laws(), self._usage("law"), layout, tuple(self.modes))

    def modal_guidance(self) -> ModalGuidance | None:
        usage = self._usage("guidance")
        members = {name: self.guidance if name == LOOPS_OWN else self.modes[name].guidance for name in usage.members}
        return ModalGuidance(members, usage) if any(each is not None for each in members.values()) else None

    def allocator_installations(self) -> dict[str, Installation]:
        """Return the allocator's installation by the name of each route that needs it."""
        actuators = self.installation.actuators
        return {
            route.name: self.installation._replace(actuators={name: actuators[name] for name in route.shared})
            for route in self.routes()
            if route.shared
        }

    def installed_allocator(
        self, allocator: AbstractAllocator | None, layout: ControlLayout, demand_sizes: Mapping[str, int]
    ) -> AbstractAllocator | None:
        """Return what takes the whole control to the actuators, or `None` if the control is the one demand."""
        if not self.modes and not layout.direct:
            return None if allocator is None else allocator.installed_in(self.installation)
        allocators = {}
        if allocator is not None:
            allocators = {name: allocator.installed_in(each) for name, each in self.allocator_installations().items()}
        routes = self.routes()
        usage = Usage(tuple(route.name for route in routes)) if self.modes else None
        return Router(allocators, usage, tuple(dict.fromkeys(routes)), layout, tuple(demand_sizes.items()))
