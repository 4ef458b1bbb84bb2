"""Check within a run that its values are allowed, since those of a case were traced when the parts were built."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..parts.keys import field_metadata, get_value, keyed_parts, numeric_keys, set_values
from ..parts.maths import pivots_of
from ..parts.part import Part
from ..parts.values import MATRIX_DOMAINS
from .closed_loop import ClosedLoop
from .exogenous import changed_plants


def _in_domain(part: Part) -> Array:
    """Check the signs, the definiteness and the rules."""
    rules = [jnp.all(holds) for _, each in keyed_parts(part) for holds in each.rules().values()]
    valid = jnp.all(jnp.array([True, *rules]))
    for key in numeric_keys(part):
        domain = field_metadata(part, key)["domain"]
        value = get_value(part, key)
        if domain in ("real", "symmetric"):
            continue
        if value.ndim == 2 and domain in MATRIX_DOMAINS:
            rounding = 1e-12 * jnp.max(jnp.abs(value)) + 1e-300 if domain == "semidefinite" else 0.0
            valid &= jnp.all(pivots_of(value + rounding * np.eye(len(value))) > 0)
        else:
            valid &= jnp.all(value >= 0 if domain in ("nonnegative", "semidefinite") else value > 0)
    return valid


def is_valid(loop: ClosedLoop) -> Array:
    """The plant must be valid after each of its changes too."""
    changed = [set_values(loop.plant, values) for values in changed_plants(loop).values()]
    return jnp.all(jnp.stack([_in_domain(part) for part in (loop, *changed)]))
