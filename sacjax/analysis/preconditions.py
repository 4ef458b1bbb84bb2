"""Whether a law may be applied: its proof's assumptions, over the dispersions."""

import dataclasses

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..parts.law import Condition, Facts, passive_law
from .coverage import coverage
from .passivity import Passivity, passivity
from .structure import balance, unreachable_modes
from .survey import Survey

__all__ = ["Finding"]


@dataclasses.dataclass(frozen=True)
class Finding:
    """A condition over many points. `detail` is for the first of those that `failed`, or else for point 0."""

    name: str
    failed: list[int]
    points: int
    detail: str

    @property
    def holds(self) -> bool:
        return not self.failed


def gather(each: dict[int, list[Condition]]) -> list[Finding]:
    named: dict[str, dict[int, Condition]] = {}
    for point, conditions in each.items():
        for condition in conditions:
            named.setdefault(condition.name, {})[point] = condition
    failed = {name: [point for point in found if not found[point].holds] for name, found in named.items()}
    return [
        Finding(name, failed[name], len(found), found[min(failed[name] or found)].detail)
        for name, found in named.items()
    ]


def _model_conditions(loop: ClosedLoop, facts: Facts) -> list[Condition]:
    found = []
    if len(facts.model.a):
        poles = np.linalg.eigvals(facts.model.a)
        stable = poles.real.max() < -1e-12 * np.abs(poles).max()
        pole = poles[np.argmax(poles.real)]
        is_real = abs(pole.imag) < 1e-6 * abs(pole)  # Rounding splits a double pole.
        detail = f"Its rightmost pole is at {pole.real if is_real else pole:.4g}."
        found.append(
            Condition(
                "Hurwitz reference model", bool(stable), detail + " Move it into the left half-plane." * (not stable)
            )
        )
        if loop.sampling is not None:
            step = np.abs(poles).max() * loop.sampling.period
            detail = f"Its fastest pole times the period is {step:.3g}; keep that under 1 with `sampling.period`."
            found.append(Condition("the sample rate suits the model", bool(step < 1), detail))
    return found


def _conditions(loop: ClosedLoop, facts: Facts, seen: Passivity | None) -> list[Condition]:
    found = _model_conditions(loop, facts)
    growth = np.real(unreachable_modes(*balance(facts.plant)[0][:2])).max(initial=0.0)
    if growth * loop.time.end > 1 and seen is not None:
        found.append(
            Condition(
                "stabilisable", False, f"A mode that no input reaches grows at {growth:.3g} 1/s. Add an actuator."
            )
        )
    if seen is not None:
        proof = (
            seen.certificate
            and f"Ke = {seen.certificate['ke'][0, 0]:.4g} I; residual {seen.certificate['residual']:.0e}."
        )
        found.append(Condition("ASPR", seen.aspr, str(proof or seen.reason)))
    return found + loop.law.conditions(facts)


def judge_points(points: Survey) -> tuple[list[Finding], list[Passivity]]:
    """The findings, and at each point the passivity of what a passive law sees."""
    pairs = list(zip(points.loops, points.facts, strict=True))
    if not coverage(points.loops[0]).law:
        return gather({i: _model_conditions(*pair) for i, pair in enumerate(pairs)}), []
    seen = [
        None if (law := passive_law(loop.law)) is None else passivity(law.seen_plant(facts)) for loop, facts in pairs
    ]
    return gather({i: _conditions(*pair, seen[i]) for i, pair in enumerate(pairs)}), list(filter(None, seen))
