"""The functions of the state whose weights MRAC adapts."""

import abc
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.origins import handles_switches
from ..errors import InputError
from ..parts.fields import numeric, option
from ..parts.part import Part
from ..parts.values import Numeric, check_count

__all__ = ["AbstractFeatures", "NeuralFeatures", "RadialFeatures", "StateFeatures"]


class AbstractFeatures(Part):
    """Functions of the state on which MRAC adapts.

    For features of your own, define `__call__`. `weights` has no entries unless `inner_size` says so.
    """

    @abc.abstractmethod
    def __call__(self, state: Array, weights: Array) -> Array:
        """The feature vector."""

    def inner_size(self, states: int) -> tuple[int, ...]:
        """The shape of weights within the features, which start at zero and adapt by backpropagation."""
        return (0,)


class StateFeatures(AbstractFeatures):
    """The state, and a constant."""

    kind: ClassVar[str] = "state"

    def __call__(self, state: Array, weights: Array) -> Array:
        return jnp.append(state, 1.0)


@handles_switches
class RadialFeatures(AbstractFeatures):
    """Gaussian bumps about fixed centres.

    exp(-|(state - centre) / width|^2 / 2) for each centre, and a constant.
    """

    kind: ClassVar[str] = "radial_basis"
    centres: Numeric = numeric("a row for each centre")
    width: Numeric = numeric("one number, or one per state", domain="positive", per_axis=True)

    def __call__(self, state: Array, weights: Array) -> Array:
        if self.centres.shape[1:] != state.shape or self.width.shape not in ((), state.shape):
            raise InputError(f"`law.features.centres` needs rows of {len(state)} values, and `width` 1 or as many.")
        return jnp.append(jnp.exp(-0.5 * jnp.sum(((state - self.centres) * (1 / self.width)) ** 2, 1)), 1.0)


@handles_switches
class NeuralFeatures(AbstractFeatures):
    """One hidden layer, tanh(V [state / scale; 1]), and a constant. V starts from seeded normal values, and adapts."""

    kind: ClassVar[str] = "neural_network"
    neurons: int = option("size of the hidden layer", default=8)
    scale: Numeric = numeric(
        "typical size of the state: one number, or one each", default=1.0, domain="positive", per_axis=True
    )
    seed: int = option("of the hidden layer's first weights", default=0)

    def __check_init__(self) -> None:
        check_count("NeuralFeatures.neurons", self.neurons, 1, 200)
        check_count("NeuralFeatures.seed", self.seed, 0, 2**32 - 1)

    def inner_size(self, states: int) -> tuple[int, ...]:
        return self.neurons, states + 1

    def __call__(self, state: Array, weights: Array) -> Array:
        first = np.random.RandomState(self.seed).standard_normal(weights.shape)  # This generator never changes.
        return jnp.append(jnp.tanh((first + weights) @ jnp.append(state * (1 / self.scale), 1.0)), 1.0)
