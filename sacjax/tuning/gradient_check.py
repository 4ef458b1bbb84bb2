"""The witness of a gradient: differences of true runs along it, for each tuned field."""

import enum

import numpy as np

from .training import Training

# The steps of the differences, in the tuner's coordinates: a first step of a descent, and then a tenth of that.
STEPS = (0.1, 0.01)
# The gradient agrees if it lies between the slopes on the two sides, or within this share of them. The gradient is
# that of a smooth surrogate, so it need only point the way.
AGREEMENT = 0.5
# A mismatch in the slope of under this does not count: 1% of the cost, over a first step.
NEGLIGIBLE = 0.1
# A gradient explodes if it is so many times any true slope.
EXPLODED = 10


class Flaw(enum.Enum):
    """Each value says what is wrong with a gradient."""

    ZERO = "is zero"
    EXPLODES = "explodes"
    DISAGREES = "disagrees with true runs"


def flaw_of(gradient: float, slopes: list[float]) -> Flaw | None:
    """Judge the gradient along a direction by the true `slopes`, forwards and backwards."""
    if not slopes:
        return None
    largest = max(map(abs, slopes))
    slack = AGREEMENT * largest + NEGLIGIBLE
    if min(slopes) - slack <= gradient <= max(slopes) + slack:
        return None
    return Flaw.EXPLODES if abs(gradient) > EXPLODED * largest else Flaw.DISAGREES


def _slopes(training: Training, x: np.ndarray, value: float, step: np.ndarray) -> list[float]:
    """A side counts only if it lies within the bounds, and no case stops there."""
    slopes = []
    for sign in (1, -1):
        moved = training.coordinates.project(x + sign * step)
        if np.allclose(moved, x + sign * step, rtol=0, atol=1e-9):
            there = training.evaluate(moved).iterate
            if not there.stopped:
                slopes.append(sign * (there.training.objective - value) / np.linalg.norm(step))
    return slopes


def gradient_flaws(training: Training, x: np.ndarray) -> dict[str, Flaw]:
    """Return by key the fields whose gradient cannot be followed at `x`."""
    here, gradient = training.evaluate(x, gradient=True)
    if here.stopped:
        return {}
    flaws = {}
    for key, entries in training.coordinates.entries().items():
        if not gradient[entries].any():
            flaws[key] = Flaw.ZERO
            continue
        direction = np.zeros_like(x)
        direction[entries] = gradient[entries] / np.linalg.norm(gradient[entries])
        flaw = None
        for size in STEPS:
            slopes = _slopes(training, x, here.training.objective, size * direction)
            flaw = flaw_of(float(gradient @ direction), slopes)
            if flaw is None:
                break
        if flaw is not None:
            flaws[key] = flaw
    return flaws
