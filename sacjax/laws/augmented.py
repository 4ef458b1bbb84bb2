"""An adaptive law added to a fixed-gain one."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..compiler.origins import handles_switches
from ..compiler.types import PyTree, Scalar
from ..errors import InputError, described, naming
from ..parts.fields import as_vector, numeric
from ..parts.law import AbstractLaw, Condition, Facts, has_delay, is_discrete
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric
from .modifications import LAYER

__all__ = ["AugmentedLaw"]


class _Own(NamedTuple):
    """Each law's own state. If the added law has a delay, the whole state pairs this with what that law recalls."""

    fixed: PyTree
    added: PyTree


@handles_switches
class AugmentedLaw(AbstractLaw):
    """An adaptive law that is added to a fixed one.

    u = the `fixed` law's control + the `added` law's. Both see the same measurements and the same reference.

    Give MRAC and the pole-placement laws `nominal = false`, so that they add only what they have adapted. With
    `anti_windup`, the added law's gains stop adapting as any entry of u goes from that limit to 5% beyond it.
    """

    kind: ClassVar[str] = "augmented"
    fixed: AbstractLaw
    added: AbstractLaw
    anti_windup: Numeric = numeric(
        "the actuator's limit, as the law knows it", "{u}", default=None, domain="positive", per_axis=True
    )

    def __check_init__(self) -> None:
        for name in ("fixed", "added"):
            if not isinstance(law := getattr(self, name), AbstractLaw):
                raise InputError(f"`AugmentedLaw.{name}` is {described(law)}. Give a `sacjax.AbstractLaw`.")
        if has_delay(self.fixed):
            raise InputError("`AugmentedLaw.fixed` has a delay line, which only the `added` law may have. Swap them.")

    @property
    def units(self) -> Mapping[str, str]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return {**self.fixed.units, **self.added.units, "added_control": "{u}"}

    @property
    def starts_before_command(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.fixed.starts_before_command or self.added.starts_before_command

    def recall_delay(self) -> Numeric:
        return self.added.recall_delay()

    def inner_laws(self) -> dict[str, AbstractLaw]:
        return {"fixed": self.fixed, "added": self.added}

    def _joined(self, fixed: PyTree, added: PyTree) -> PyTree:
        if not has_delay(self):
            return _Own(fixed, added)
        own, recalled = added
        return _Own(fixed, own), recalled

    def _split(self, state: PyTree) -> tuple[PyTree, PyTree]:
        if not has_delay(self):
            return state
        own, recalled = state
        return own.fixed, (own.added, recalled)

    def initial_state(self, measured: Measured, reference: Reference) -> PyTree:
        with naming("law", "law.fixed"):
            fixed = self.fixed.initial_state(measured, reference)
        with naming("law", "law.added"):
            added = self.added.initial_state(measured, reference)
        return self._joined(fixed, added)

    def _sum(self, fixed: Array, added: Array) -> Array:
        if jnp.shape(fixed) != jnp.shape(added):
            raise InputError(
                f"`law.fixed` gives a control of shape {jnp.shape(fixed)}, and `law.added` one of "
                f"{jnp.shape(added)}. Use two laws for the same plant."
            )
        return fixed + added

    def _unwound(self, control: Array, moved: PyTree, held: PyTree) -> PyTree:
        """Blend the added law's rate or next state with what that would be if its gains stood still."""
        if self.anti_windup is None:
            return moved
        limit = as_vector(self.anti_windup, len(control), "law.anti_windup")
        share = jnp.clip((1 + LAYER - jnp.max(jnp.abs(control) / limit)) / LAYER, 0.0, 1.0)

        def blend(is_gain: bool, moved: Array, held: Array) -> Array:
            return jnp.where(is_gain, held + share * (moved - held), moved)

        if not has_delay(self):
            return jax.tree.map(blend, self.added.adaptive(held), moved, held)
        own, recalled = held
        gains = self.added.adaptive(own), jax.tree.map(lambda _: True, recalled)
        return jax.tree.map(blend, gains, moved, held)

    def __call__(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> tuple[Array, PyTree]:
        fixed_state, added_state = self._split(state)
        with naming("law", "law.fixed"):
            fixed, fixed_rate = self.fixed(t, fixed_state, measured, reference)
        with naming("law", "law.added"):
            added, added_rate = self.added(t, added_state, measured, reference)
        control = self._sum(fixed, added)

        still = jax.tree.map(jnp.zeros_like, added_state)
        if has_delay(self):  # It holds its gains by storing again what it recalls.
            own_still, _ = still
            _, recalled = added_state
            still = own_still, recalled
        return control, self._joined(fixed_rate, self._unwound(control, added_rate, still))

    def step(
        self, t: Scalar, period: Scalar, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Array, PyTree]:
        fixed_state, added_state = self._split(state)
        with naming("law", "law.fixed"):
            fixed, fixed_next = self.fixed.step(t, period, fixed_state, measured, reference)
        with naming("law", "law.added"):
            added, added_next = self.added.step(t, period, added_state, measured, reference)
        control = self._sum(fixed, added)
        return control, self._joined(fixed_next, self._unwound(control, added_next, added_state))

    def signals(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> dict[str, Array]:
        fixed_state, added_state = self._split(state)
        signals = self.fixed.signals(t, fixed_state, measured, reference)
        signals = signals | self.added.signals(t, added_state, measured, reference)
        if not is_discrete(self.added):
            signals["added_control"], _ = self.added(t, added_state, measured, reference)
        return signals

    def adaptive(self, state: _Own) -> _Own:
        return _Own(self.fixed.adaptive(state.fixed), self.added.adaptive(state.added))

    def conditions(self, facts: Facts) -> list[Condition]:
        return self.fixed.conditions(facts) + self.added.conditions(facts)
