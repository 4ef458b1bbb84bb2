"""Whether a linear system is almost strictly positive real (ASPR), with a certificate or the reason why not."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import InputError, described
from ..parts.fields import check_state_space
from ..parts.linear import Linear, matrices_of
from ..parts.values import as_float64
from .structure import balance, reachable_part, relative_degree, transmission_zeros

__all__ = ["Passivity", "passivity"]

# A certificate's equations must hold to this share of their terms: far above rounding, and far below any real error.
RESIDUAL = 1e-9


@dataclasses.dataclass(frozen=True)
class Passivity:
    """What `passivity` found.

    If `aspr`, the `certificate` has `ke`, and `p` and `q` positive definite, such that for `system`

        P (A - B Ke C) + (A - B Ke C)^T P = -Q,   P B = C^T

    and the larger relative `residual` of the two. Otherwise `reason` says why not, and what to do.
    `system` leaves out any states that the input cannot reach.
    """

    system: Linear
    relative_degree: list[int | None]
    zeros: np.ndarray
    cb: np.ndarray
    certificate: dict[str, Any] | None
    reason: str

    @property
    def aspr(self) -> bool:
        return self.certificate is not None

    def summary(self) -> dict[str, Any]:
        zeros = [[zero.real, zero.imag] for zero in self.zeros]
        return {"aspr": self.aspr, **vars(self), "system": self.system._asdict(), "zeros": zeros}

    def __str__(self) -> str:
        rounded = self.zeros.round(12) + 0  # Adding zero drops the sign of -0.
        zeros = ", ".join(f"{zero:.4g}" if zero.imag else f"{zero.real:.4g}" for zero in rounded)
        beyond_rounding = np.where(np.abs(self.cb) > 1e-12 * np.abs(self.cb).max(), self.cb, 0.0)
        entries = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in beyond_rounding)
        cb = f"[{entries}]" if self.cb.any() else "0"
        return f"relative degree {self.relative_degree}, zeros {zeros or 'none'}, C B = {cb}"


def _definite(matrix: np.ndarray) -> bool:
    """Judged with a unit diagonal, so that the states' units do not matter."""
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        return False
    scaled = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(scaled).min() > 1e-13)


class _Candidate(NamedTuple):
    ke: np.ndarray
    p: np.ndarray
    q: np.ndarray


def _construct(system: Linear) -> _Candidate:
    """In the coordinates (zero dynamics z, output y), P is block diagonal, and a large enough Ke makes Q definite."""
    (a, b, c), scales = balance(system)
    cb_inverse = np.linalg.inv(c @ b)
    from_z = scipy.linalg.null_space(c)
    to_z = from_z.T @ (np.eye(len(a)) - b @ cb_inverse @ c)
    zero_dynamics = to_z @ a @ from_z
    p_z = zero_dynamics
    if zero_dynamics.size:
        p_z = scipy.linalg.solve_continuous_lyapunov(zero_dynamics.T, -np.eye(len(zero_dynamics)))

    # These are the blocks of P A. The weight of P's first block makes the two that couple z and y alike in size.
    y_into_z = p_z @ to_z @ a @ b @ cb_inverse
    z_into_y = (cb_inverse @ c @ a @ from_z).T
    y_into_y = cb_inverse @ c @ a @ b @ cb_inverse
    if min(np.linalg.norm(y_into_z), np.linalg.norm(z_into_y)) > 0:
        weight = np.linalg.norm(z_into_y) / np.linalg.norm(y_into_z)
    else:
        weight = np.linalg.norm(cb_inverse) * (np.linalg.norm(a) or 1.0)
    coupling = weight * y_into_z + z_into_y

    needed_gain = np.linalg.eigvalsh(coupling.T @ coupling / weight + y_into_y + y_into_y.T).max()
    spare_gain = 0.1 * np.linalg.norm(cb_inverse, 2) * (np.linalg.norm(a, 2) or 1.0)
    ke = (max(needed_gain, 0.0) + spare_gain) * np.eye(len(c))
    p = weight * to_z.T @ p_z @ to_z + c.T @ cb_inverse @ c
    mixed = to_z.T @ coupling @ c
    q = weight * to_z.T @ to_z - mixed - mixed.T + c.T @ (2 * ke - y_into_y - y_into_y.T) @ c

    def unbalanced(matrix: np.ndarray) -> np.ndarray:
        return (matrix + matrix.T) / 2 / np.outer(scales, scales)

    return _Candidate(ke, unbalanced(p), unbalanced(q))


def _certify(system: Linear) -> dict[str, Any] | None:
    a, b, c = system
    ke, p, q = _construct(system)
    closed = a - b @ ke @ c
    lyapunov = p @ closed + closed.T @ p
    residual = max(
        np.linalg.norm(lyapunov + q) / np.linalg.norm(np.abs(p) @ np.abs(closed)),
        np.linalg.norm(p @ b - c.T) / np.linalg.norm(np.abs(p) @ np.abs(b)),
    )
    verified = residual < RESIDUAL and all(map(_definite, (p, q, -lyapunov)))
    return {"ke": ke, "p": p, "q": q, "residual": float(residual)} if verified else None


def _obstacle(system: Linear, degrees: list[int | None], zeros: np.ndarray, cb: np.ndarray) -> str | None:
    """Say why the system cannot be ASPR, and what to do."""
    compensate = "Add a parallel feedforward compensator: `sacjax compensate` designs one."
    if cb.shape[0] != cb.shape[1]:
        return f"It has {cb.shape[1]} inputs and {cb.shape[0]} outputs. Choose as many outputs as inputs."
    if None in degrees:
        return f"No input reaches output {degrees.index(None) + 1}. Choose another output."
    highest = max(filter(None, degrees))
    if highest > 1:
        blend = " A blend with the rate may do too." if highest == 2 else ""
        return f"Its relative degree is {highest}, not 1. {compensate}{blend}"
    if np.abs(cb - cb.T).max() > RESIDUAL * np.abs(cb).max():
        return (
            "C B is not symmetric. Multiply the output by a matrix that makes it so, or add a feedforward compensator."
        )
    if not _definite(cb):
        return "C B is not positive definite. Reverse or reorder the inputs, so that each drives its own output up."
    if len(zeros) and np.real(zeros).max() >= -1e-12 * np.abs(np.linalg.eigvals(system.a)).max(initial=1e-3):
        return f"It is not minimum phase: it has a zero at {zeros[np.argmax(np.real(zeros))]:.4g}. {compensate}"
    return None


def passivity(system: Any) -> Passivity:
    """Analyse a `Linear`, a tuple of matrices, or a system of python-control or SciPy.

    It is ASPR if it is minimum phase, with C B symmetric and definite.

    Examples:
        >>> sacjax.passivity(([[-1.0]], [[1.0]], [[1.0]])).aspr
        True
        >>> sacjax.passivity(sacjax.linearise(sacjax.DoubleIntegrator(1.0))).relative_degree
        [2]
    """
    matrices = matrices_of(system)
    if matrices is None:
        raise InputError(f"`passivity` needs a linear system, not {described(system)}. Call `linearise` first.")
    if matrices.d is not None:
        raise InputError("`passivity` is for a system with no feedthrough, and D is not 0. Add a fast lag to it.")
    system = Linear(as_float64(matrices.a), as_float64(matrices.b), as_float64(matrices.c))
    for name, matrix in system._asdict().items():
        if not isinstance(matrix, np.ndarray):
            raise InputError(f"`system.{name}` is {matrix!r}. Give a matrix of numbers, as a list of rows.")
    check_state_space("system", system.a, system.b, system.c, None, np.zeros(()))
    if not all(np.isfinite(matrix).all() for matrix in system):
        raise InputError(
            "The plant's linearisation is not finite. Start it from a state where its equations are smooth."
        )
    degrees = relative_degree(system)
    zeros = transmission_zeros(system)
    cb = np.where(np.array(degrees)[:, None] == 1, system.c @ system.b, 0.0)
    system = reachable_part(system)
    obstacle = _obstacle(system, degrees, zeros, cb)
    if obstacle is not None:
        return Passivity(system, degrees, zeros, cb, None, obstacle)
    certificate = _certify(system)
    reason = ""
    if certificate is None:
        reason = "No certificate survives rounding: it is too near the edge of being ASPR. Add damping, or rescale it."
    return Passivity(system, degrees, zeros, cb, certificate, reason)
