"""What a reference model is."""

import abc

from jax import Array

from .part import Part
from .reference import Measured, Reference

__all__ = ["AbstractModel"]


class AbstractModel(Part):
    """The response that the plant should have to the command."""

    def command_size(self, outputs: int) -> int:
        """The number of commands, for a plant with this many outputs."""
        return outputs

    @abc.abstractmethod
    def initial_state(self, measured: Measured) -> Array:
        """The state vector at t = 0, given the plant's first measurement."""

    @abc.abstractmethod
    def __call__(self, state: Array, command: Array) -> tuple[Reference, Array]:
        """The reference, and the state's rate."""

    def state_scales(self) -> tuple[float, ...] | None:
        """Return the natural size of each state, if those are far from 1."""
        return None

    def follow_target(self, state: Array, wanted: Reference) -> tuple[Reference, Array]:
        """Do as `__call__`, given what the reference would be without a model. By default only its command counts."""
        return self(state, wanted.command)

    def error_dynamics(self) -> "AbstractModel":
        """Return the model whose poles the error is meant to have."""
        return self
