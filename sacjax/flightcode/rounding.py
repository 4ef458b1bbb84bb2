"""Say whether rounding matters, from the same run flown by the float build and by the double one."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..parts.values import Numeric

__all__ = ["Rounding"]

# Rounding matters if it moves the output by this share of its travel, or a required metric by this share of its limit.
OF_TRAVEL, OF_LIMIT = 1e-4, 1e-2


@dataclasses.dataclass(frozen=True)
class Rounding:
    """The nominal loop, flown for `time` [s] with the flight software in `float` and in `double`.

    `difference` is the largest norm of that between the two outputs, and `travel` the furthest that the output went
    from its start. `reasons` say why rounding matters, if it does.
    """

    time: float
    difference: float
    travel: float
    reasons: tuple[str, ...]

    @property
    def matters(self) -> bool:
        return bool(self.reasons)

    def __str__(self) -> str:
        found = (
            f"Flown for {self.time:.4g} s of the nominal case, the float build's output differs from the double "
            f"build's by up to {self.difference:.2g}, for a travel of {self.travel:.3g}."
        )
        if self.matters:
            return f"Rounding matters in float, so use double: {'; '.join(self.reasons)}. {found}"
        return f"Rounding made no difference that matters. {found}"


def _moved_metrics(double: Result, single: Result, requirements: Mapping[str, Requirement]) -> list[str]:
    """A required stability margin is no metric of a flight, so it is not compared."""
    moved = []
    for name, requirement in requirements.items():
        if name not in double.metrics:
            continue
        first = float(double.metrics[name])
        second = float(single.metrics[name])
        limits = [abs(float(limit)) for limit in (requirement.min, requirement.max) if limit is not None]
        allowed = OF_LIMIT * (max(*limits, abs(first) if np.isfinite(first) else 0.0) or np.inf)
        if not np.isclose(first, second, rtol=0, atol=allowed, equal_nan=True):
            moved.append(f"`{name}` goes from {first:.4g} to {second:.4g}")
    return moved


def compare_builds(
    loop: ClosedLoop, double: Result, single: Result, requirements: Mapping[str, Requirement]
) -> Rounding:
    name = loop.plant.output_name
    both = np.isfinite(double.signals[name]).all(1) & np.isfinite(single.signals[name]).all(1)
    outputs = double.signals[name][both]

    def furthest(others: Numeric) -> float:
        differences = jax.vmap(loop.plant.output_difference)(outputs, jnp.broadcast_to(others, outputs.shape))
        return float(np.linalg.norm(differences, axis=1).max(initial=0.0))

    difference = furthest(single.signals[name][both])
    travel = furthest(double.signals[name][0])
    reasons = []
    if not single.ok and (double.ok or single.t_final < 0.9 * double.t_final):
        reasons.append(f"its run ends at t = {single.t_final:.4g} s with the status {single.status}")
    if difference > OF_TRAVEL * travel + loop.solver.atol:
        reasons.append(f"the output moves by over {OF_TRAVEL:.2%} of its travel")
    if double.ok and single.ok:
        reasons += _moved_metrics(double, single, requirements)
    return Rounding(float(min(double.t_final, single.t_final)), difference, travel, tuple(reasons))
