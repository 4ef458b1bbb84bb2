"""Design a parallel feedforward compensator, or an output blend, that makes a plant ASPR at every point."""

from collections.abc import Sequence

import numpy as np

from ..parts.law import Facts
from ..parts.linear import Linear
from ..parts.values import Numeric
from .structure import reachable_part

# The compensated plant's zeros may be about this many times as fast as the model: faster ones make the loop stiff.
SPEED = 30.0
GAIN_MARGIN = 2.0
DAMPING = 0.4


def model_rates(facts: Facts, horizon: float) -> tuple[float, float]:
    """The model's slowest decay and its fastest pole; without a stable model, rates that suit the horizon."""
    poles = np.linalg.eigvals(facts.model.a)
    return (
        (-poles.real.max(), np.abs(poles).max())
        if len(poles) and poles.real.max() < 0
        else (10 / horizon, 10 / horizon)
    )


def _zeros(plant: Linear, gains: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """The poles under u = -gain (y + y' / bandwidth), which are the compensated plant's zeros."""
    (a, b, c), k, w = plant, gains[:, None, None, None], bandwidths[:, None, None]
    direct = np.eye(len(c)) + k * (c @ b) / w
    definite = np.linalg.eigvalsh(direct + direct.swapaxes(2, 3))[..., 0] > 1e-9
    direct = np.where(definite[..., None, None], direct, np.eye(len(c)))
    poles = np.linalg.eigvals(a - b @ np.linalg.solve(direct, k * (c + c @ a / w)))
    return np.where(definite[..., None], poles, 1.0)


def least_damping(zeros: Numeric) -> np.ndarray:
    return np.min(-zeros.real / np.maximum(np.abs(zeros), 1e-300), -1, initial=1.0)


def feedforward_candidates(plants: Sequence[Linear], fastest: float) -> list[tuple[float, float]]:
    """Gains and bandwidths of H, best first. A higher gain hides less offset.

    Each keeps every plant minimum phase at twice its gain too, with zeros that are well damped, or nearly as
    well as any are. For each gain, the bandwidth is that which makes them decay fastest.
    """
    plants, top = [reachable_part(plant) for plant in plants], SPEED * fastest
    a, b, c = plants[0]
    most = 1 / (np.linalg.norm(c @ np.linalg.solve(top * (0.5 + 1j) * np.eye(len(a)) - a, b), 2) or 1.0)
    gains, bandwidths = most * 1.4 ** -np.arange(48.0), top * 1.6 ** np.arange(-16.0, 5.0)
    limit = max(top, *(np.abs(np.linalg.eigvals(plant.a)).max() for plant in plants))
    both: Numeric = [np.concatenate([_zeros(x, k * gains, bandwidths) for x in plants], -1) for k in (1, GAIN_MARGIN)]
    zeros, doubled = both
    damping = np.where((doubled.real.max(-1) < 0) & (np.abs(zeros).max(-1) <= 3 * limit), least_damping(zeros), -1.0)
    decay = np.where(damping >= min(DAMPING, 0.7 * damping.max()), -zeros.real.max(-1), -1.0) * (damping > 0)
    good = np.flatnonzero((decay.max(1) > 0) & (decay.max(1) >= decay.max() / 4))
    return [(float(gains[i]), float(bandwidths[np.argmax(decay[i])])) for i in good]


def steady_offsets(plant: Linear, gain: float) -> tuple[float, float]:
    """The true error left once the compensated error is zero: per unit of command, and of steady disturbance."""
    a, b, c = reachable_part(plant)
    one = np.eye(len(c))
    controls = np.linalg.solve(np.block([[a, b], [c, one / gain]]), np.block([[0 * b, -b], [one, 0 * one]]))[len(a) :]
    command, disturbance = (float(np.linalg.norm(x, 2) / gain) for x in np.hsplit(controls, 2))
    return command * (command > 1e-12), disturbance
