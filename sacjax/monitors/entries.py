"""Some entries of a signal, as a signal of their own."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..errors import InputError
from ..files.quantities import Unit
from ..parts.lookup import read_signal
from ..parts.monitor import AbstractMonitor
from ..parts.unit_context import UnitContext, simplest

__all__ = ["Entries"]


def _as_tuple(names: Any) -> Any:
    return tuple(names) if isinstance(names, list) else names


class Entries(AbstractMonitor):
    """A vector of the signals or entries that `of` names, such as a lateral offset: ["position_1", "position_3"]."""

    kind: ClassVar[str] = "entries"
    of: Any = eqx.field(static=True, converter=_as_tuple, metadata={"doc": "a list of signals, or entries of them"})

    def __check_init__(self) -> None:
        if not (isinstance(self.of, tuple) and self.of and all(isinstance(name, str) for name in self.of)):
            raise InputError(f'`Entries.of` is {self.of!r}. Give a list of names, as in ["position_1", "position_3"].')

    def __call__(self, signals: Mapping[str, Array]) -> Array:
        return jnp.concatenate([read_signal("monitor.of", name, jnp.zeros(()), signals) for name in self.of])

    def signal_unit(self, context: UnitContext) -> Unit:
        units = [context.of_signal(name) for name in self.of]
        common = simplest(tuple(unit if isinstance(unit, str) else "" for unit in units))
        return common if isinstance(common, str) else ""
