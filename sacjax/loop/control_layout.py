"""Which entries of the control go where."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from ..compiler.types import Vector
from ..errors import InputError


class ControlLayout(NamedTuple):
    """The control starts with `shared` entries for the allocator, or for the one actuator that needs none.

    The demands of the actuators that a law drives directly follow. `direct` pairs their names with their sizes.
    """

    shared: int
    direct: tuple[tuple[str, int], ...]

    @property
    def size(self) -> int:
        return self.shared + sum(size for _, size in self.direct)

    def direct_demands(self, control: Vector) -> dict[str, Vector]:
        demands = {}
        first = self.shared
        for name, size in self.direct:
            demands[name] = control[first : first + size]
            first += size
        return demands

    def spread(self, control: Vector, driven: Sequence[str]) -> Vector:
        """Lay out the control of a law that drives only some actuators directly, and perhaps no others."""
        sizes = dict(self.direct)
        own = ControlLayout(self.shared, tuple((name, sizes[name]) for name in driven))
        if driven and jnp.shape(control) == (own.size - own.shared,):
            control = jnp.append(jnp.zeros(self.shared), control)
        if jnp.shape(control) != (own.size,):
            raise InputError(f"`law` gives a control of shape {jnp.shape(control)}. Return {own.described()}.")
        demands = own.direct_demands(control)
        direct = [demands.get(name, jnp.zeros(size)) for name, size in self.direct]
        return jnp.concatenate([control[: self.shared], *direct])

    def idle_entries(self, *, shares: bool, driven: Sequence[str]) -> frozenset[int]:
        """Return the entries that go nowhere in a mode which drives only these directly, and perhaps `shares` none."""
        is_used = [shares] * self.shared
        for name, size in self.direct:
            is_used += [name in driven] * size
        return frozenset(entry for entry, used in enumerate(is_used) if not used)

    def described(self) -> str:
        if not self.direct:
            return f"a vector of {self.size}"
        shares = [f"{self.shared} for the other actuators"] if self.shared else []
        shares += [f"{size} for `{name}`" for name, size in self.direct]
        return f"a vector of {self.size}: {', then '.join(shares)}"
