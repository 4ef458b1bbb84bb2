"""Hold each mission to its promises: its gradient, and its exported C in the loop.

    python benchmarks/missions.py [NAME ...]

It exits with 1 if a gradient differs from central differences by over 1e-4, or the C by over 1e-9.
"""

import dataclasses
import sys
import tempfile
from pathlib import Path

import numpy as np
from flight_software import distance_in_loop
from measure import MISSIONS

import sacjax

CASES = 4
# Beside the tuned gains, these are differentiated too.
HARDWARE = {
    "wheel-slew": ["actuator.torque_limit"],
    "wheel-pyramid": ["actuator.axes"],
    "cubesat": ["filter.tracker_noise", "sensors.star_tracker.latency", "guidance.slew.rate_limit"],
    "free-flyer": ["allocator.centre_of_mass", "actuator.thrust", "guidance.speed"],
    "final-approach": ["actuator.thrust", "guidance.speed", "events.contact.level"],
}


def gradient_error(scenario: sacjax.Scenario) -> float:
    """Return the largest relative error over a few cases, along one random direction within each field.

    It is taken on the stand-in, as the tuner's is. Of several steps for the differences, the best counts.
    """
    loop = dataclasses.replace(sacjax.stand_in(scenario.loop), solver=sacjax.Solver(rtol=1e-10, atol=1e-13))
    cases = sacjax.draw_cases(loop, scenario.dispersions, CASES)
    values = {key: sacjax.get_value(loop, key) for key in [*scenario.tuning.parameters, *HARDWARE[scenario.name]]}

    def cost(result: sacjax.Result, _: object = None) -> np.ndarray:
        return sum(weight * result.metrics[name] for name, weight in scenario.tuning.cost.items())

    costs, slopes, _ = sacjax.gradient_cases(cost, loop, values, cases)
    errors = []
    for key, value in values.items():
        direction = (np.abs(value).max() or 1.0) * np.random.default_rng(0).uniform(0.5, 1, value.shape)
        exact = (slopes[key] * direction).reshape(CASES, -1).sum(1)
        by_step = []
        for step in (1e-3, 1e-4, 1e-5, 1e-6):
            tried = [sacjax.set_values(loop, {key: value + sign * step * direction}) for sign in (1, -1)]
            up, down = (cost(sacjax.simulate_cases(each, cases)) for each in tried)
            by_step.append(np.abs((up - down) / (2 * step) - exact) / np.maximum(np.abs(exact), 1e-5 * costs))
        errors.append(np.min(by_step, 0).max())
    return float(np.max(errors))


def main(names: list[str]) -> bool:
    ok = True
    for name in names:
        scenario = sacjax.load(name)
        gradient = gradient_error(scenario)
        with tempfile.TemporaryDirectory() as folder:
            rounding = sacjax.export(scenario, out=folder).rounding
            distance = distance_in_loop(scenario, Path(folder))
        print(f"{name}: gradient {gradient:.1e}, C in the loop {distance:.1e}. {rounding}", flush=True)
        ok &= gradient <= 1e-4 and distance <= 1e-9
    return ok


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or list(MISSIONS)))
