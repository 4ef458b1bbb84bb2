"""Pick one of a loop's signals by name."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jax import Array

from ..compiler.types import Scalar
from ..errors import InputError, suggest

Signals = Mapping[str, Array]


def read_signal(key: str, signal: str | Callable[[Array, Signals], Array], t: Scalar, signals: Signals) -> Array:
    """Return the signal of that name, the entry that a name such as `mrp_1` picks, or a function's value."""
    if not isinstance(signal, str):
        return jnp.ravel(signal(jnp.asarray(t), signals))
    if signal in signals:
        return signals[signal]
    stem, _, number = signal.rpartition("_")
    if stem in signals and number.isdecimal() and 1 <= int(number) <= len(signals[stem]):
        return signals[stem][int(number) - 1 : int(number)]
    raise InputError(f"`{key}` is {signal!r}, which is no signal of this loop. {suggest(signal, signals)}")
