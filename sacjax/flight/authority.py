"""Refuse devices that cannot make the force or the torque that a law may ask for."""

import numpy as np

from ..errors import InputError
from ..parts.body import Wrench
from .devices import Devices

# Devices whose weakest direction is under this share of their strongest are taken to lie in a plane.
WEAKEST = 0.02


def check_torque(keys: str, torques_B: np.ndarray) -> None:
    """Devices that turn both ways must span all three axes."""
    lengths = np.linalg.norm(torques_B, axis=1, keepdims=True)
    _, strengths, directions = np.linalg.svd(torques_B / np.where(lengths > 0, lengths, 1.0))
    if len(strengths) < 3 or strengths[2] <= WEAKEST * strengths[0]:
        weakest = directions[2] * np.sign(directions[2, np.argmax(np.abs(directions[2]))])
        raise InputError(
            f"{keys}: the axes lie in a plane, or nearly, so they cannot make torque about "
            f"{(weakest.round(3) + 0.0).tolist()}. Tilt one towards that axis, or add one."
        )


def check_wrench(keys: str, devices: Devices, wanted: Wrench, *, forces_only: bool = False) -> None:
    """Each force and each torque along a body axis must be possible on its own. All others are sums of those."""
    from scipy.optimize import nnls

    kinds = [kind for kind, vector in zip(("force along", "torque about"), wanted, strict=True) if vector is not None]
    effects = np.asarray(devices.effects)
    pulls = -effects[~np.array(devices.one_sided)]
    blocks = np.hsplit(np.vstack([effects, pulls]), len(kinds))
    effects = np.hstack([block / (np.abs(block).max() or 1.0) for block in blocks]).T

    missing = []
    names = [(kind, axis) for kind in kinds for axis in "xyz"]
    for (kind, axis), unit_demand in zip(names, np.eye(len(effects)), strict=True):
        if forces_only and kind != "force along":
            continue
        for sign, symbol in ((1, "+"), (-1, "-")):
            demands, residual = nnls(effects, sign * unit_demand, maxiter=100 * effects.size)
            if residual > 1e-6 or demands.max() > 1 / WEAKEST**2:
                missing.append(f"{kind} {symbol}{axis}")
    if missing:
        raise InputError(f"{keys} cannot make a pure {', '.join(missing)}. Add devices, or move or turn some.")
