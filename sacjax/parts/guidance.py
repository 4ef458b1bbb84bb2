"""What guidance is."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..compiler.types import PyTree, Scalar
from .part import TimedPart
from .reference import Measured

__all__ = ["AbstractGuidance", "Target"]


class Target(NamedTuple):
    """Where guidance wants the plant's output to be now, with that value's first and second derivatives."""

    output: Array
    rate: Array
    acceleration: Array


class AbstractGuidance(TimedPart):
    """Turns the command into a moving target, which the reference model follows, or else the law itself.

    Its state is any pytree of float arrays. `command_unit` is the command's unit, with `{y}` for the output's.
    Set `goal_moves` if the goal is not the command itself, as when it moves with a frame.
    """

    command_unit: ClassVar[str] = "{y}"
    goal_moves: ClassVar[bool] = False

    def command_size(self, outputs: int) -> int:
        """Return the number of commands, for a plant with this many outputs."""
        return outputs

    def initial_state(self, command: Array, measured: Measured) -> PyTree:
        """Return the state at t = 0."""
        return jnp.zeros(0)

    @abc.abstractmethod
    def __call__(self, t: Scalar, state: PyTree, command: Array, measured: Measured) -> tuple[Target, PyTree]:
        """Return the target, and the state's rate."""

    def final_target(self, command: Array, measured: Measured) -> Array | None:
        """Return the value of the output at which the target is to arrive, if that is known."""
        return None
