"""The public conversions between forms of an attitude. They check their arguments, and take lists and batches."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import InputError
from ..files.units import MRP
from . import rotation
from .values import Numeric, as_numeric, check_units, is_traced

__all__ = ["compose_mrp", "matrix_to_mrp", "mrp_to_matrix", "mrp_to_quaternion", "quaternion_to_mrp", "short_mrp"]

jax.config.update("jax_enable_x64", True)

# A matrix whose rows are further than this from orthonormal was mistyped, and not just rounded.
MATRIX_TOLERANCE = 0.05


def _array(name: str, given: Numeric, shape: tuple[int, ...], unit: str = "") -> Array:
    """Return the argument as an array whose last axes have this shape."""
    value = as_numeric(given, unit)
    check_units(name, value, unit)
    if not hasattr(value, "dtype") or value.dtype.kind != "f":
        raise InputError(f"`{name}` is {given!r}. Give an array of numbers, of shape {shape}.")
    if value.shape[-len(shape) :] != shape:
        raise InputError(f"`{name}` has shape {value.shape}. Give shape {shape}, or a batch whose last axes have that.")
    return jnp.asarray(value)


def short_mrp(mrp: Numeric) -> Array:
    """Return the same attitude with a norm of at most 1, which is the shadow set if the MRP is longer than that.

    Examples:
        >>> sacjax.short_mrp([[0, 0, 0.5], [0, 0, 2]])[:, 2].tolist()
        [0.5, -0.5]
    """
    return jnp.vectorize(rotation.short_mrp, signature="(3)->(3)")(_array("mrp", mrp, (3,), MRP))


def mrp_to_matrix(mrp: Numeric) -> Array:
    """Return the direction cosine matrix, which maps a vector's components in the frame to those in the body.

    Examples:
        >>> matrix = sacjax.mrp_to_matrix({"axis": [0, 0, 1], "angle": "90 deg"})
        >>> np.allclose(matrix @ np.array([0, 1, 0]), [1, 0, 0])
        True
    """
    return jnp.vectorize(rotation.mrp_to_matrix, signature="(3)->(3,3)")(_array("mrp", mrp, (3,), MRP))


def mrp_to_quaternion(mrp: Numeric) -> Array:
    """Return the unit quaternion, with its scalar first.

    Examples:
        >>> sacjax.mrp_to_quaternion([0, 0, 1]).tolist()
        [0.0, 0.0, 0.0, 1.0]
    """
    return jnp.vectorize(rotation.mrp_to_quaternion, signature="(3)->(4)")(_array("mrp", mrp, (3,), MRP))


def quaternion_to_mrp(quaternion: Numeric) -> Array:
    """Return the short MRP of a quaternion whose scalar comes first. It may have any length but zero.

    Examples:
        >>> sacjax.quaternion_to_mrp([0, 0, 0, 1]).tolist()
        [0.0, 0.0, 1.0]
    """
    values = _array("quaternion", quaternion, (4,))
    if not is_traced(values) and not np.asarray(values).any(-1).all():
        raise InputError("`quaternion` is zero, which is no attitude. For no rotation, give [1, 0, 0, 0].")
    return jnp.vectorize(rotation.quaternion_to_mrp, signature="(4)->(3)")(values)


def matrix_to_mrp(matrix: Numeric) -> Array:
    """Return the short MRP of a direction cosine matrix.

    Examples:
        >>> sacjax.matrix_to_mrp(np.diag([-1, -1, 1])).tolist()
        [0.0, 0.0, 1.0]
    """
    values = _array("matrix", matrix, (3, 3))
    if not is_traced(values):
        rows = np.asarray(values)
        skewed = np.abs(rows @ rows.swapaxes(-1, -2) - np.eye(3)) > MATRIX_TOLERANCE
        if skewed.any() or (np.linalg.det(np.nan_to_num(rows)) < 0).any():
            raise InputError("`matrix` is no rotation. Give one whose rows are orthonormal and right-handed.")
    return jnp.vectorize(rotation.matrix_to_mrp, signature="(3,3)->(3)")(values)


def compose_mrp(mrp_FB: Numeric, mrp_BN: Numeric) -> Array:
    """Return the short MRP of F relative to N, given that of F relative to B and that of B relative to N.

    Examples:
        >>> third = {"axis": [0, 0, 1], "angle": "120 deg"}
        >>> np.allclose(sacjax.compose_mrp(third, third), [0, 0, -np.tan(np.pi / 6)])
        True
    """
    second = _array("mrp_FB", mrp_FB, (3,), MRP)
    first = _array("mrp_BN", mrp_BN, (3,), MRP)
    try:
        np.broadcast_shapes(second.shape, first.shape)
    except ValueError:
        raise InputError(f"The MRPs have shapes {second.shape} and {first.shape}. Give batches of one size.") from None
    return jnp.vectorize(rotation.compose_mrp, signature="(3),(3)->(3)")(second, first)
