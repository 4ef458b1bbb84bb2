"""Dispersions of directions, attitudes and inertia tensors, each about its field's nominal value."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..errors import InputError
from ..parts.fields import numeric
from ..parts.values import Numeric
from .dispersions import AbstractDispersion, check_range

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

__all__ = ["RandomAttitude", "RandomDirection", "RandomInertia"]


def _angle(doc: str, default: float) -> Numeric:
    return numeric(doc, "rad", default=default, domain="nonnegative", shape=())


def _check_angle(owner: str, angle: Numeric) -> None:
    if angle > np.pi + 1e-3:
        raise InputError(f"`{owner}.angle` is {angle:g}, more than pi. Give radians, or a unit as in '30 deg'.")


def _cap(u: np.ndarray, angle: float) -> np.ndarray:
    """Unit vectors spread evenly over the cap within `angle` of the third axis."""
    polar, azimuth = 2 * np.arcsin(np.sqrt(u[:, 0]) * np.sin(min(angle, np.pi) / 2)), 2 * np.pi * u[:, 1]
    return np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], 1)


def _turns(u: np.ndarray, angle: float) -> "Rotation":
    """Rotations spread evenly over those of at most `angle`: the angle's distribution is a - sin a."""
    from scipy.spatial.transform import Rotation

    def volume(a: np.ndarray | float) -> np.ndarray:
        return np.where(a < 1e-2, a**3 / 6 * (1 - a**2 / 20), a - np.sin(a))

    low = np.zeros(len(u))
    width = min(float(angle), np.pi)
    wanted = u[:, 2] * volume(width)
    for _ in range(52):
        width /= 2
        low += width * (volume(low + width) < wanted)
    return Rotation.from_rotvec(low[:, None] * _cap(u, np.pi))


class RandomDirection(AbstractDispersion):
    """A 3-vector, equally likely in any direction within `angle` of the nominal one.

    Its length is uniform from `low` to `high`, or without those the nominal length.
    """

    kind: ClassVar[str] = "direction"
    angle: Numeric = _angle("half-angle of the cone", np.pi)
    low: Numeric = numeric("least length", "{x}", default=None, domain="nonnegative", shape=())
    high: Numeric = numeric("greatest length", "{x}", default=None, domain="nonnegative", shape=())

    def __check_init__(self) -> None:
        _check_angle("RandomDirection", self.angle)
        if (self.low is None) != (self.high is None):
            raise InputError("`RandomDirection.low` and `high` go together. Give both or neither.")
        if self.low is not None:
            check_range("RandomDirection", self.low, self.high)

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        if nominal.shape != (3,):
            raise InputError(
                f"`direction` needs a 3-vector, not shape {nominal.shape}. Write the field as three values."
            )
        if not nominal.any() and (self.low is None or self.angle < np.pi):
            raise InputError("The nominal vector is zero. Give it a value, or give `low` and `high` and no `angle`.")
        return (2 if self.low is None else 3,)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        length = np.linalg.norm(nominal)
        axis = nominal / length if length else np.array([0.0, 0.0, 1.0])
        frame = np.vstack([np.linalg.svd(axis[None])[2][1:], axis])
        length = length if self.low is None else self.low + u[:, 2:] * (self.high - self.low)
        return length * np.einsum("ki,ij->kj", _cap(u, self.angle), frame)


class RandomAttitude(AbstractDispersion):
    """An MRP, equally likely at any attitude within a rotation of `angle` from the nominal one."""

    kind: ClassVar[str] = "attitude"
    angle: Numeric = _angle("largest rotation from the nominal attitude", np.pi)

    def __check_init__(self) -> None:
        _check_angle("RandomAttitude", self.angle)

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        if nominal.shape != (3,):
            raise InputError(f"`attitude` needs an MRP, not shape {nominal.shape}. Write the field as three values.")
        return (3,)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        from scipy.spatial.transform import Rotation

        # The sign that SciPy keeps is the nominal's own, so a nominal long way round stays the long way round.
        quaternion = (Rotation.from_mrp(nominal) * _turns(u, self.angle)).as_quat()
        if nominal @ nominal <= 1:
            quaternion = np.where(quaternion[:, 3:] < 0, -quaternion, quaternion)
        return quaternion[:, :3] / (1 + quaternion[:, 3:])


class RandomInertia(AbstractDispersion):
    """An inertia tensor that a real body can have.

    The body's second moment of mass along each principal axis is scaled by 1 - `spread` to 1 + `spread`, which
    keeps every moment of inertia within that share and the triangle inequality true. The axes then turn by up
    to `angle`.
    """

    kind: ClassVar[str] = "inertia"
    spread: Numeric = numeric("largest relative change", domain="nonnegative", shape=())
    angle: Numeric = _angle("largest rotation of the principal axes", 0.0)

    def __check_init__(self) -> None:
        _check_angle("RandomInertia", self.angle)
        if self.spread >= 1:
            raise InputError(f"`RandomInertia.spread` is {self.spread:g}. Give a fraction below 1, such as 0.1.")

    def _principal(self, nominal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moments, axes = np.linalg.eigh(nominal) if nominal.ndim == 2 else (nominal, np.eye(3))
        return moments.sum() / 2 - moments, axes

    def size(self, nominal: np.ndarray) -> tuple[int, ...]:
        if nominal.shape not in ((3,), (3, 3)) or self._principal(nominal)[0].min() < -1e-12 * nominal.max():
            raise InputError("`inertia` needs a nominal tensor that obeys the triangle inequality. Give one.")
        return (6 if self.angle else 3,)

    def quantile(self, u: np.ndarray, nominal: np.ndarray) -> np.ndarray:
        second, axes = self._principal(nominal)
        second = second * (1 + self.spread * (2 * u[:, :3] - 1))
        moments = second.sum(1, keepdims=True) - second
        if nominal.ndim == 1 and not self.angle:
            return moments
        turns = _turns(u[:, 3:], self.angle).as_matrix() if self.angle else np.broadcast_to(np.eye(3), (len(u), 3, 3))
        axes = np.einsum("kij,jl->kil", turns, axes)
        tensors = np.einsum("kij,kj,klj->kil", axes, moments, axes)
        return (tensors + tensors.swapaxes(1, 2)) / 2
