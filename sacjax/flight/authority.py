"""Refuse a layout that cannot make the force or the torque that a law may ask for."""

import numpy as np

from ..errors import InputError
from ..parts.layout import ThrusterLayout, WheelLayout
from ..parts.values import Numeric

# Wheels whose weakest direction is under this share of their strongest are taken to lie in a plane.
WEAKEST = 0.02


def _unit_rows(rows: Numeric) -> np.ndarray:
    return np.asarray(rows) / np.linalg.norm(rows, axis=1, keepdims=True)


def check_wheels(key: str, layout: WheelLayout) -> None:
    _, strengths, directions = np.linalg.svd(_unit_rows(layout.axes))
    if len(strengths) < 3 or strengths[2] < WEAKEST * strengths[0]:
        weakest = directions[2] * np.sign(directions[2, np.argmax(np.abs(directions[2]))])
        raise InputError(
            f"`{key}.axes` lie in a plane, or nearly, so the wheels cannot make torque about "
            f"{(weakest.round(3) + 0.0).tolist()}. Tilt a wheel towards that axis, or add one."
        )


def check_thrusters(key: str, layout: ThrusterLayout, centre_of_mass: Numeric, *, force: bool, torque: bool) -> None:
    """Each force and each torque along a body axis must be possible on its own. All others are sums of those."""
    from scipy.optimize import nnls

    directions = _unit_rows(layout.directions)
    moments = np.cross(np.asarray(layout.positions) - centre_of_mass, directions)
    blocks = {}
    if force:
        blocks["force along"] = directions
    if torque:
        blocks["torque about"] = moments / (np.abs(moments).max() or 1.0)
    effects = np.hstack(list(blocks.values())).T

    missing = []
    names = [(what, axis) for what in blocks for axis in "xyz"]
    for (what, axis), wanted in zip(names, np.eye(len(effects)), strict=True):
        for sign, symbol in ((1, "+"), (-1, "-")):
            forces, residual = nnls(effects, sign * wanted, maxiter=100 * effects.size)
            if residual > 1e-6 or forces.max() > 1 / WEAKEST**2:
                missing.append(f"{what} {symbol}{axis}")
    if missing:
        raise InputError(
            f"`{key}`: by pushing, these thrusters cannot make a pure {', '.join(missing)}. "
            "Add thrusters, or move or turn some."
        )
