"""Whether a controller is sampled fast enough for its gains."""

from collections.abc import Sequence

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..parts.law import Condition
from .closed import Closed

NAME = "the sample rate suits the gains"
# Sampling is too slow once it makes small errors grow by this factor more than they would without it.
GROWTH = np.e


def has_continuous_twin(loop: ClosedLoop) -> bool:
    """Tell whether the loop is sampled, and its law reads only what a continuous one could."""
    found = probe(loop)
    return found.wiring is not None and found.wiring.known <= found.measurements


def sample_rate(instants: Sequence[tuple[float, Closed, Closed]]) -> Condition:
    """Each instant has its time, and the loop without and with sampling, adaptation included."""
    times = []
    excess = []
    fastest = 0.0
    for t, continuous, sampled in instants:
        ideal = continuous.in_loop()
        times.append(t)
        excess.append(max(sampled.in_loop().growth() - ideal.growth(), 0.0))
        fastest = max(fastest, np.abs(ideal.poles()).max(initial=0.0))
    growth = np.trapezoid(excess, times)
    if growth <= np.log(GROWTH):
        return Condition(NAME, True, f"Sampling adds a growth of {np.exp(growth):.3g}x to small errors.")
    return Condition(
        NAME,
        False,
        f"Sampling is too slow: it makes small errors grow, at {max(excess):.3g} 1/s near t = "
        f"{times[np.argmax(excess)]:.4g} s. The fastest mode is {fastest:.3g} rad/s; lower the gains or the delay, "
        f"or try a `sampling.period` under {0.5 / max(fastest, 1e-9):.2g} s.",
    )
