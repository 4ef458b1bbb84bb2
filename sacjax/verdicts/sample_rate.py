"""Whether a controller is sampled fast enough for its gains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.linearisation import Linearisation
from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..parts.law import Condition

# Sampling is too slow once it makes small errors grow e-fold more than they would without it. Adaptive gains may pass
# through values that the sampling cannot bear, so a little growth is no fault.
TOLERATED_EXPONENT = 1.0
# Growth by less than this over the run would not show in three digits.
UNSEEN_EXPONENT = 1e-3


def has_continuous_twin(loop: ClosedLoop) -> bool:
    """Tell whether the loop is sampled, and its law reads only what a continuous one could."""
    found = probe(loop)
    return not loop.discrete_parts() and found.wiring is not None and found.wiring.known <= found.measurements


class SamplingEffect(NamedTuple):
    """Sampling multiplies small errors by e to the `exponent` over the run, and does so fastest at time `t` [s].

    There it adds the `growth_rate` [1/s]. `fastest_mode` [rad/s] is that of the loop without sampling.
    """

    exponent: float
    growth_rate: float
    t: float
    fastest_mode: float

    @property
    def is_tolerable(self) -> bool:
        return self.exponent <= TOLERATED_EXPONENT


def sampling_effect(continuous: Sequence[Linearisation], sampled: Sequence[Linearisation]) -> SamplingEffect:
    """Compare the loop without and with sampling at the same instants, adaptation included."""
    times = [instant.t for instant in sampled]
    unseen = UNSEEN_EXPONENT / (times[-1] or 1.0)
    added_rates = []
    fastest_mode = 0.0
    for twin, instant in zip(continuous, sampled, strict=True):
        ideal = twin.whole.feedback_part()
        real = instant.whole.feedback_part()
        added_rates.append(max(real.growth_rate - ideal.growth_rate, 0.0) if real.grows_faster_than(unseen) else 0.0)
        fastest_mode = max(fastest_mode, np.abs(ideal.poles).max(initial=0.0))
    worst = np.argmax(added_rates)
    return SamplingEffect(float(np.trapezoid(added_rates, times)), added_rates[worst], times[worst], fastest_mode)


def sample_rate_condition(effect: SamplingEffect) -> Condition:
    if effect.is_tolerable:
        detail = f"Sampling adds a growth of {np.exp(effect.exponent):.3g}x to small errors."
    else:
        period = 0.5 / max(effect.fastest_mode, 1e-9)
        detail = (
            f"Sampling is too slow: it makes small errors grow, at {effect.growth_rate:.3g} 1/s near t = "
            f"{effect.t:.4g} s. The fastest mode is {effect.fastest_mode:.3g} rad/s; lower the gains or the delay, "
            f"or try a `sampling.period` under {period:.2g} s."
        )
    return Condition("the sample rate suits the gains", effect.is_tolerable, detail)
