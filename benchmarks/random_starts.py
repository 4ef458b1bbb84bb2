"""Tune each mission from random gains within its bounds, and count the designs that pass on fresh cases.

python benchmarks/random_starts.py [STARTS [NAME ...]]
"""

import dataclasses
import sys
import time

import numpy as np
from missions import MISSIONS

import sacjax


def random_start(scenario: sacjax.Scenario, rng: np.random.Generator) -> sacjax.Scenario:
    """Each entry of each gain is drawn on its own, evenly in its logarithm if its bounds are positive."""
    values = {}
    for key, bounds in scenario.tuning.parameters.items():
        shares = rng.random(np.shape(sacjax.get_value(scenario.loop, key)))
        low, high = bounds.low, bounds.high
        values[key] = low * (high / low) ** shares if low > 0 else low + (high - low) * shares
    return dataclasses.replace(scenario, loop=sacjax.set_values(scenario.loop, values))


def count_successes(name: str, starts: int) -> int:
    scenario = sacjax.load(name)
    successes = 0
    for seed in range(starts):
        began = time.perf_counter()
        tuned = sacjax.tune(random_start(scenario, np.random.default_rng(seed)))
        verdict = sacjax.sweep(tuned.scenario).verdict
        successes += verdict.shown
        work = f"{tuned.gradients} gradients, {time.perf_counter() - began:.0f} s"
        cost = tuned.summary()["cost_after"]
        print(
            f"{name}, start {seed}: {verdict.passed} pass at a cost of {cost:.4g} ({work}) {tuned.conflict or ''}",
            flush=True,
        )
    return successes


if __name__ == "__main__":
    starts = int(sys.argv[1]) if sys.argv[1:] else 10
    counts = {name: count_successes(name, starts) for name in sys.argv[2:] or MISSIONS}
    print(", ".join(f"{name}: {count} of {starts}" for name, count in counts.items()))
    sys.exit(min(counts.values()) < 0.9 * starts)
