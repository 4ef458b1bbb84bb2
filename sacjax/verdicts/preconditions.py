"""Whether a law may be applied: its proof's assumptions, over the dispersions."""

from typing import NamedTuple

import numpy as np

from ..analysis.passivity import Passivity, passivity
from ..analysis.structure import balance, unreachable_modes
from ..analysis.survey import Survey
from ..loop.closed_loop import ClosedLoop
from ..loop.modes import LOOPS_OWN
from ..parts.law import Condition, Facts, passive_law
from ..parts.linear import Linear
from .conditions import Finding, gather
from .coverage import obstacle_to_preconditions

# Euler's rule steps the model. Once a pole times the period reaches this, a decay turns into an oscillation.
LONGEST_MODEL_STEP = 1.0
# A mode that no input reaches matters once it grows e-fold over the run. This is the exponent.
UNREACHABLE_GROWTH = 1.0


class Preconditions(NamedTuple):
    """The findings, and for a law that needs an ASPR plant, what it has `seen` at each point."""

    findings: list[Finding]
    seen: list[Passivity]


def _hurwitz(poles: np.ndarray) -> Condition:
    rightmost = poles[np.argmax(np.real(poles))]
    holds = bool(rightmost.real < -1e-12 * np.abs(poles).max())
    is_real = abs(rightmost.imag) < 1e-6 * abs(rightmost)  # Rounding splits a double pole.
    detail = f"Its rightmost pole is at {rightmost.real if is_real else rightmost:.4g}."
    if not holds:
        detail += " Move it into the left half-plane."
    return Condition("Hurwitz reference model", holds, detail)


def model_conditions(model: Linear, period: float | None) -> list[Condition]:
    """Judge the reference model, which is sampled if it has a `period` [s]."""
    if not len(model.a):
        return []
    poles = np.linalg.eigvals(model.a)
    conditions = [_hurwitz(poles)]
    if period is not None:
        step = np.abs(poles).max() * period
        detail = f"Its fastest pole times the period is {step:.3g}; keep that under 1 with `sampling.period`."
        conditions.append(Condition("the sample rate suits the model", bool(step < LONGEST_MODEL_STEP), detail))
    return conditions


def passivity_conditions(plant: Linear, seen: Passivity, horizon: float) -> list[Condition]:
    """Judge the bare `plant`, and what a law that needs an ASPR plant has `seen` of it."""
    conditions = []
    balanced = balance(plant).system
    growth_rate = np.real(unreachable_modes(balanced.a, balanced.b)).max(initial=0.0)
    if growth_rate * horizon > UNREACHABLE_GROWTH:
        detail = f"A mode that no input reaches grows at {growth_rate:.3g} 1/s. Add an actuator."
        conditions.append(Condition("stabilisable", False, detail))
    if seen.certificate is None:
        detail = seen.reason
    else:
        detail = f"Ke = {seen.certificate['ke'][0, 0]:.4g} I; residual {seen.certificate['residual']:.0e}."
    return [*conditions, Condition("ASPR", seen.aspr, detail)]


def _of_model(loop: ClosedLoop, facts: Facts) -> list[Condition]:
    return model_conditions(facts.model, None if loop.sampling is None else loop.sampling.period)


def judge_preconditions(points: Survey) -> Preconditions:
    can_judge_law = obstacle_to_preconditions(points.loops[0]) is None
    by_point = {}
    seen = []
    for point, (loop, facts) in enumerate(zip(points.loops, points.facts, strict=True)):
        conditions = _of_model(loop, facts)
        for mode, law in loop.flight_plan().laws().items() if can_judge_law else ():
            own = []
            if (passive := passive_law(law)) is not None:
                found = passivity(passive.seen_plant(facts))
                own += passivity_conditions(facts.plant, found, loop.time.end)
                if mode == LOOPS_OWN:
                    seen.append(found)
            own += law.conditions(facts)
            conditions += [each if mode == LOOPS_OWN else each._replace(name=f"{each.name}, in {mode}") for each in own]
        by_point[point] = conditions
    return Preconditions(gather(by_point), seen)
