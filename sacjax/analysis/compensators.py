"""Design a parallel feedforward compensator, or an output blend, that makes a plant ASPR at every point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..parts.law import AbstractPassiveLaw, Facts
from ..parts.linear import Linear
from .passivity import Passivity, passivity
from .structure import reachable_part

# The compensated plant's zeros may be about this many times as fast as the model: faster ones make the loop stiff.
SPEED = 30.0
# They must stay stable at this many times the gain, which is the customary margin of 6 dB.
GAIN_MARGIN = 2.0
# They count as well damped from this ratio on, at which a step overshoots by a quarter.
DAMPING = 0.4


class Feedforward(NamedTuple):
    """The compensator 1 / (gain (1 + s / bandwidth)), with its bandwidth in rad/s."""

    gain: float
    bandwidth: float


class Offsets(NamedTuple):
    """The true steady error that a compensator hides, per unit of command and of steady disturbance."""

    command: float
    disturbance: float


class Compensator(NamedTuple):
    """A `law` that sees an ASPR plant at every point, with the largest offsets and the least damping of its zeros."""

    law: AbstractPassiveLaw
    parameters: dict[str, float]
    offsets: Offsets
    damping: float


class NoCompensator(NamedTuple):
    """`obstacle` is the plant on which the last candidate failed, or `None` if there was no candidate."""

    obstacle: Passivity | None


class _ModelRates(NamedTuple):
    slowest_decay: float
    fastest_pole: float


def _model_rates(model: Linear, horizon: float) -> _ModelRates:
    """Without a stable model, take a rate that suits the horizon."""
    poles = np.linalg.eigvals(model.a)
    if len(poles) and poles.real.max() < 0:
        return _ModelRates(float(-poles.real.max()), float(np.abs(poles).max()))
    return _ModelRates(10 / horizon, 10 / horizon)


def _zeros(plant: Linear, gains: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """Return the compensated plant's zeros by gain and bandwidth: the poles under u = -gain (y + y' / bandwidth)."""
    a, b, c = plant
    gain = gains[:, None, None, None]
    bandwidth = bandwidths[:, None, None]
    direct = np.eye(len(c)) + gain * (c @ b) / bandwidth
    is_definite = np.linalg.eigvalsh(direct + direct.swapaxes(2, 3))[..., 0] > 1e-9
    direct = np.where(is_definite[..., None, None], direct, np.eye(len(c)))
    poles = np.linalg.eigvals(a - b @ np.linalg.solve(direct, gain * (c + c @ a / bandwidth)))
    return np.where(is_definite[..., None], poles, 1.0)


def _least_damping(zeros: np.ndarray) -> np.ndarray:
    return np.min(-np.real(zeros) / np.maximum(np.abs(zeros), 1e-300), -1, initial=1.0)


def _feedforward_candidates(plants: Sequence[Linear], fastest_pole: float) -> list[Feedforward]:
    """List compensators, best first. A higher gain hides less offset.

    Each keeps every plant minimum phase at twice its gain too, with zeros that are well damped, or nearly as
    well as any are. For each gain, the bandwidth is that which makes them decay fastest.
    """
    plants = [reachable_part(plant) for plant in plants]
    top_speed = SPEED * fastest_pole
    a, b, c = plants[0]
    response = c @ np.linalg.solve(top_speed * (0.5 + 1j) * np.eye(len(a)) - a, b)
    highest_gain = 1 / (np.linalg.norm(response, 2) or 1.0)
    gains = highest_gain * 1.4 ** -np.arange(48.0)
    bandwidths = top_speed * 1.6 ** np.arange(-16.0, 5.0)

    def zeros_of_all(gains: np.ndarray) -> np.ndarray:
        return np.concatenate([_zeros(plant, gains, bandwidths) for plant in plants], axis=-1)

    zeros = zeros_of_all(gains)
    has_margin = np.real(zeros_of_all(GAIN_MARGIN * gains)).max(-1) < 0
    speed_limit = 3 * max(top_speed, *(np.abs(np.linalg.eigvals(plant.a)).max() for plant in plants))
    is_slow_enough = np.abs(zeros).max(-1) <= speed_limit
    damping = np.where(has_margin & is_slow_enough, _least_damping(zeros), -1.0)
    is_damped = damping >= min(DAMPING, 0.7 * damping.max())
    decay = np.where(is_damped, -np.real(zeros).max(-1), -1.0) * (damping > 0)

    best_decay = decay.max(axis=1)
    good = np.flatnonzero((best_decay > 0) & (best_decay >= decay.max() / 4))
    return [Feedforward(float(gains[row]), float(bandwidths[np.argmax(decay[row])])) for row in good]


def _steady_offsets(plant: Linear, gain: float) -> Offsets:
    """Return the true error that is left once the compensated error is zero."""
    a, b, c = reachable_part(plant)
    one = np.eye(len(c))
    equilibrium = np.block([[a, b], [c, one / gain]])
    inputs = np.block([[0 * b, -b], [one, 0 * one]])
    controls = np.linalg.solve(equilibrium, inputs)[len(a) :]
    command, disturbance = (float(np.linalg.norm(half, 2) / gain) for half in np.hsplit(controls, 2))
    return Offsets(command if command > 1e-12 else 0.0, disturbance)


def _certified_damping(law: AbstractPassiveLaw, facts: Sequence[Facts]) -> float | NoCompensator:
    """Return the least damping of the zeros, if the law sees an ASPR plant at every point."""
    seen = [passivity(law.seen_plant(point)) for point in facts]
    for plant in seen:
        if not plant.aspr:
            return NoCompensator(plant)
    return float(min(_least_damping(plant.zeros) for plant in seen))


def design_blend(law: AbstractPassiveLaw, facts: Sequence[Facts], horizon: float) -> Compensator | NoCompensator:
    """Blend the output with its rate, at the model's slowest decay. `facts` starts with the nominal point's."""
    alpha = _model_rates(facts[0].model, horizon).slowest_decay
    blended = law.compensated(blend=alpha)
    damping = _certified_damping(blended, facts)
    if isinstance(damping, NoCompensator):
        return damping
    return Compensator(blended, {"alpha": alpha}, Offsets(0.0, 0.0), damping)


def design_feedforward(law: AbstractPassiveLaw, facts: Sequence[Facts], horizon: float) -> Compensator | NoCompensator:
    """Take the best candidate that can be certified. `facts` starts with the nominal point's."""
    plants = [point.plant for point in facts]
    failure = NoCompensator(None)
    for candidate in _feedforward_candidates(plants, _model_rates(facts[0].model, horizon).fastest_pole):
        compensated = law.compensated(feedforward=(candidate.gain, candidate.bandwidth))
        damping = _certified_damping(compensated, facts)
        if isinstance(damping, NoCompensator):
            failure = damping
            continue
        each = [_steady_offsets(plant, candidate.gain) for plant in plants]
        largest = Offsets(max(one.command for one in each), max(one.disturbance for one in each))
        return Compensator(compensated, candidate._asdict(), largest, damping)
    return failure
