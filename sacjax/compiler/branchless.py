"""Choices that are made without a branch, so that they trace, batch and differentiate."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Tree = TypeVar("Tree")


def choose(condition: ArrayLike, new: Tree, old: Tree) -> Tree:
    """Do as `where`, over pytrees. Leaves that are one and the same are left alone."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


def safe_sqrt(x: Array) -> Array:
    """Take a square root whose gradient at zero is zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def is_set(flag: Array) -> Array:
    """Read a flag that a state keeps as 0 or 1. A linearisation looks just beside the state, where 0 is not quite 0."""
    return flag > 0.5
