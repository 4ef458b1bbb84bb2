"""A law followed by the loop's filters on the control, as one law."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from ..compiler.types import Matrix, PyTree, Scalar, Vector
from ..errors import InputError, naming
from ..parts.control_filter import AbstractControlFilter
from ..parts.fields import as_vector
from ..parts.law import AbstractLaw, has_delay
from ..parts.reference import Measured, Reference
from ..parts.values import Numeric

# Each filter's state by name, with a row for each channel.
FilterStates = dict[str, Matrix]


class _Channel(NamedTuple):
    """One filter on one channel: x' = a x + b u, y = c x + d u."""

    a: Matrix
    b: Vector
    c: Vector
    d: Scalar

    def flow(self, state: Vector, value: Scalar) -> tuple[Scalar, Vector]:
        """Return the output, and the state's rate."""
        return self.c @ state + self.d * value, self.a @ state + self.b * value

    def step(self, half_step: Scalar, state: Vector, value: Scalar) -> tuple[Scalar, Vector]:
        """Return the output and the next state, by the trapezoidal rule. The state is kept half a step ahead."""
        now = jnp.linalg.inv(jnp.eye(len(state)) - half_step * self.a) @ (state + half_step * self.b * value)
        return self.c @ now + self.d * value, 2 * now - state


def _channels(control_filter: AbstractControlFilter, count: int) -> list[_Channel]:
    channels = []
    for system in control_filter.systems(count):
        a, b, c, d = (jnp.asarray(matrix, float) for matrix in system)
        order = b.size
        if (a.size, c.size, d.size) != (order**2, order, 1):
            raise InputError("Its a, b, c and d do not fit a system with one input and one output. Make them agree.")
        channels.append(_Channel(a.reshape(order, order), b.ravel(), c.ravel(), d.reshape(())))
    if len(channels) != count or len({len(channel.b) for channel in channels}) > 1:
        raise InputError(
            f"Its `systems` must give {count} systems of one order, since the control has {count} entries."
        )
    return channels


def _half_steps(control_filter: AbstractControlFilter, count: int, period: Scalar) -> Vector:
    """Prewarping lengthens the step by just so much that the response at the matched frequency is exact."""
    if control_filter.matched_frequency() is None:
        return jnp.full(count, period / 2)
    frequency = as_vector(control_filter.matched_frequency(), count, "matched_frequency")
    return jnp.tan(frequency * period / 2) / frequency


class _SeriesState(NamedTuple):
    """If the law has a delay, the whole state pairs this with what the law recalls."""

    law: PyTree
    filters: FilterStates


class FilteredLaw(AbstractLaw):
    """The filters act in the order of their names, on a control of `channels` entries."""

    law: AbstractLaw
    filters: dict[str, AbstractControlFilter]
    channels: int = eqx.field(static=True)

    @property
    def starts_before_command(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.law.starts_before_command

    def inner_laws(self) -> dict[str, AbstractLaw]:
        return {"law": self.law}

    def recall_delay(self) -> Numeric:
        return self.law.recall_delay()

    def _joined(self, of_law: PyTree, filters: FilterStates) -> PyTree:
        if not has_delay(self):
            return _SeriesState(of_law, filters)
        own, recalled = of_law
        return _SeriesState(own, filters), recalled

    def _split(self, state: PyTree) -> tuple[PyTree, FilterStates]:
        if not has_delay(self):
            return state
        own, recalled = state
        return (own.law, recalled), own.filters

    def filters_at_rest(self) -> FilterStates:
        states = {}
        for name, control_filter in self.filters.items():
            with naming("filter", f"control_filters.{name}"):
                states[name] = jnp.zeros((self.channels, len(_channels(control_filter, self.channels)[0].b)))
        return states

    def initial_state(self, measured: Measured, reference: Reference) -> PyTree:
        return self._joined(self.law.initial_state(measured, reference), self.filters_at_rest())

    def _filtered(self, control: Vector, states: FilterStates, period: Scalar | None) -> tuple[Vector, FilterStates]:
        """Return the filtered control, with the states' rates, or with a `period` the next states."""
        if jnp.shape(control) != (self.channels,):
            raise InputError(
                f"`law` gives a control of shape {jnp.shape(control)}. Return a vector of {self.channels}."
            )
        changes = {}
        for name, control_filter in sorted(self.filters.items()):
            channels = _channels(control_filter, self.channels)
            if period is None:
                results = list(map(_Channel.flow, channels, states[name], control))
            else:
                half_steps = _half_steps(control_filter, self.channels, period)
                results = list(map(_Channel.step, channels, half_steps, states[name], control))
            control = jnp.stack([output for output, _ in results])
            changes[name] = jnp.stack([change for _, change in results])
        return control, changes

    def __call__(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> tuple[Vector, PyTree]:
        of_law, of_filters = self._split(state)
        control, law_rate = self.law(t, of_law, measured, reference)
        control, filter_rates = self._filtered(control, of_filters, None)
        return control, self._joined(law_rate, filter_rates)

    def step(
        self, t: Scalar, period: Scalar, state: PyTree, measured: Measured, reference: Reference
    ) -> tuple[Vector, PyTree]:
        of_law, of_filters = self._split(state)
        control, of_law = self.law.step(t, period, of_law, measured, reference)
        control, of_filters = self._filtered(control, of_filters, period)
        return control, self._joined(of_law, of_filters)

    def signals(self, t: Scalar, state: PyTree, measured: Measured, reference: Reference) -> dict[str, Vector]:
        of_law, _ = self._split(state)
        return self.law.signals(t, of_law, measured, reference)

    def adaptive(self, state: _SeriesState) -> _SeriesState:
        return _SeriesState(self.law.adaptive(state.law), jax.tree.map(lambda _: False, state.filters))
