"""Linear systems: those of python-control and SciPy as matrices, and the natural sizes of their states."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, import_extra
from .values import Numeric, is_traced

__all__ = ["Linear"]

# A state whose natural size is within this factor of 1 is taken as it is.
WELL_SCALED = 256.0


class Linear(NamedTuple):
    """A linear system with no feedthrough.

    x' = a x + b u, y = c x.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def to_control(self) -> Any:
        """As a python-control `StateSpace`."""
        return import_extra("control", "control").ss(*map(np.asarray, self), 0)


class Matrices(NamedTuple):
    """x' = a x + b u, y = c x + d u. `d` is `None` where it would be zero."""

    a: Numeric
    b: Numeric
    c: Numeric
    d: Numeric


def _from_control(system: Any) -> tuple[Numeric, ...]:
    control = import_extra("control", "control")
    if not isinstance(system, control.StateSpace | control.TransferFunction) or not system.isctime():
        raise InputError("A python-control system must be a continuous `StateSpace` or `TransferFunction`.")
    try:
        # Slycot, which python-control prefers if it is installed, drops the states of a slow system as negligible.
        is_one_channel = isinstance(system, control.TransferFunction) and system.issiso()
        system = control.tf2ss(system, method="scipy") if is_one_channel else control.ss(system)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"python-control found no state-space form ({error}). Give a `StateSpace`.") from None
    return system.A, system.B, system.C, system.D


def _from_scipy(system: Any) -> tuple[Numeric, ...]:
    """SciPy's own conversion drops a numerator's small coefficients, so the companion form is built here."""
    from scipy import signal

    if system.dt is not None:
        raise InputError("A SciPy system must be continuous. Give an `lti`, not a `dlti`.")
    if isinstance(system, signal.StateSpace):
        return system.A, system.B, system.C, system.D
    if isinstance(system, signal.ZerosPolesGain):
        numerator, denominator = signal.zpk2tf(system.zeros, system.poles, system.gain)
    else:
        numerator, denominator = system.num, system.den
    numerator = np.atleast_2d(np.asarray(numerator)) / denominator[0]
    denominator = np.asarray(denominator) / denominator[0]
    order = len(denominator) - 1
    if numerator.shape[1] > order + 1:
        raise InputError("The transfer function has more zeros than poles. Add a fast pole to it.")
    numerator = np.pad(numerator, ((0, 0), (order + 1 - numerator.shape[1], 0)))
    a = np.eye(order, k=-1)
    a[:1] = -denominator[1:]
    return a, np.eye(order, 1), numerator[:, 1:] - numerator[:, :1] * denominator[1:], numerator[:, :1]


def matrices_of(system: Any) -> Matrices | None:
    """Read a system of python-control or SciPy, or a tuple (A, B, C) or (A, B, C, D). Anything else gives `None`."""
    origin = type(system).__module__
    if origin.startswith("control."):
        system = _from_control(system)
    elif origin.startswith("scipy.signal."):
        system = _from_scipy(system)
    elif not isinstance(system, tuple | list) or len(system) not in (3, 4):
        return None
    a, b, c, d = (*system, 0.0)[:4]
    try:
        return Matrices(a, b, c, d if is_traced(d) or np.any(np.asarray(d, float)) else None)
    except (TypeError, ValueError):
        raise InputError(f"A linear system's D is {d!r}. Give a matrix of numbers.") from None


def _pole_sizes(a: np.ndarray) -> np.ndarray:
    """List the poles' sizes, less those of integrators, which rounding in the matrix may have moved far from 0."""
    sizes = np.sort(np.abs(np.linalg.eigvals(a)))
    cleaned = np.where(np.abs(a) < 1e-14 * min(np.abs(a).max(), 1.0), 0.0, a)
    is_rounding = (np.sort(np.abs(np.linalg.eigvals(cleaned))) == 0) & (sizes < 1e-3)
    return sizes[~is_rounding & (sizes > 1e-12 * sizes.max())]


def natural_scales(a: Numeric, c: Numeric) -> tuple[float, ...] | None:
    """Find for each state the size that moves the output by about 1, or `None` if all are near 1 or not known yet.

    The sizes follow any change of the states' units, so tolerances that are relative to them balance the system.
    """
    if is_traced((a, c)) or not a.size or not c.size:
        return None
    rates = np.unique(2.0 ** np.round(np.log2(_pole_sizes(a))))
    effects = np.abs(c).max(0)
    for rate in rates if len(rates) else [1.0]:
        # This point is well off the poles, so that a lightly damped one does not count for more than it moves.
        response = np.linalg.solve((rate * (0.61 + 0.83j) * np.eye(len(a)) - a).T, c.T)
        effects = np.maximum(effects, rate * np.abs(response).max(1))
    scales = 16.0 ** np.round(-np.log2(np.where(effects > 0, effects, 1.0)) / 4)
    scales = np.where((scales > WELL_SCALED) | (scales < 1 / WELL_SCALED), scales.clip(1e-200, 1e200), 1.0)
    return None if (scales == 1).all() else tuple(scales.tolist())
