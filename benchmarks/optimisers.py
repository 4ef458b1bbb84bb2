"""The tuner beside CMA-ES and finite-difference descent, all on sacjax's simulator and every core.

    python benchmarks/optimisers.py

The peers get two fixed times. The table gives the cost that each reaches, and how long the tuner takes to match
it, with Adam (the default) and with L-BFGS, both at default settings.
 Compilation is left out for all and shown apart. The peers work in the logarithms of the gains,
as the tuner does, and send a whole population or stencil to the simulator at once.
"""

import contextlib
import dataclasses
import time
from typing import Any

import cma
import numpy as np
import scipy.optimize
from measure import timed

import sacjax

SECONDS = {"`undock-grid`": (0.25, 1.0), "three axes, full matrices": (20.0, 60.0)}
# A cost this near to another counts as matching it.
SLACK = 1e-5


def three_axes() -> sacjax.Scenario:
    """A slew of a body with products of inertia, under SAC with full adaptation and leakage matrices.

    It is sampled and its sensors are noisy, so the best gains lie inside their bounds.
    """
    base, sizes = sacjax.load("attitude-sac"), {"e": 3, "x": 6, "u": 3}
    starts = {f"law.gamma_{a}{b}": sacjax.get_value(base.loop, f"law.gamma_{a}{b}") for a in "pi" for b in sizes}
    starts |= {f"law.sigma_{b}": 0.01 for b in sizes}
    inertia = np.array([[114.0, 18.0, -12.0], [18.0, 86.0, 9.0], [-12.0, 9.0, 87.0]])
    changes = {key: start * np.eye(sizes[key[-1]]) for key, start in starts.items()} | {
        "sampling.period": 0.1,
        "sensors": {"output": {"noise": 1e-4}, "rate": {"noise": 1e-4}},
        "dispersions": {
            "plant.inertia": {"kind": "grid", "values": [(k * inertia).tolist() for k in (0.7, 0.9, 1.1, 1.4)]},
            "sampling.seed": {"kind": "grid", "values": [1, 2]},
        },
        "tuning": {
            "cost": {name: float(weight) for name, weight in base.tuning.cost.items()},
            "parameters": {key: {"low": 1e-3 * float(x), "high": 1e3 * float(x)} for key, x in starts.items()},
        },
    }
    return sacjax.load("attitude-sac", changes)


class OutOfTimeError(Exception):
    pass


class Problem:
    """The mean cost of many candidates at once. A matrix is the exponential of a symmetric one."""

    def __init__(self, scenario: sacjax.Scenario) -> None:
        self.scenario, self.cases = scenario, sacjax.draw_cases(scenario.loop, scenario.dispersions, 1)
        self.values = {key: sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters}
        parts = [
            np.diag(np.log(np.diag(x)))[np.triu_indices(len(x))] if x.ndim else np.log([x])
            for x in self.values.values()
        ]
        self.start, self.cuts = np.concatenate(parts), np.cumsum([len(part) for part in parts])[:-1]
        self.deadline, self.trace = np.inf, []

    def costs(self, points: np.ndarray) -> np.ndarray:
        if time.perf_counter() > self.deadline:
            raise OutOfTimeError
        count = len(next(iter(self.cases.values())))
        cases = {key: np.concatenate([x] * len(points)) for key, x in self.cases.items()}
        for (key, start), part in zip(self.values.items(), np.hsplit(points, self.cuts), strict=True):
            bounds, size = self.scenario.tuning.parameters[key], len(start) if start.ndim else 1
            logarithm = np.zeros((len(points), size, size))
            logarithm[:, *np.triu_indices(size)] = part
            values, vectors = np.linalg.eigh(logarithm, "U")
            matrices = vectors * np.exp(values.clip(np.log(bounds.low), np.log(bounds.high)))[:, None] @ vectors.mT
            cases[key] = np.repeat(matrices.reshape(-1, *start.shape), count, 0)
        metrics = sacjax.simulate_cases(self.scenario.loop, cases).metrics
        costs = sum(weight * metrics[name] for name, weight in self.scenario.tuning.cost.items())
        costs = np.nan_to_num(costs.reshape(len(points), -1).mean(1), nan=1e30)
        self.trace.append((time.perf_counter(), costs.min()))
        return costs


def evolution(problem: Problem) -> None:
    strategy = cma.CMAEvolutionStrategy(problem.start, 0.5, {"seed": 1, "verbose": -9})
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, problem.costs(np.array(points)).tolist())


def differences(problem: Problem) -> None:
    def value_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.log(problem.costs(np.vstack([x, x + 1e-4 * np.eye(len(x))])))
        return values[0], (values[1:] - values[0]) / 1e-4

    x = problem.start
    while True:  # It stops early on the solver's noise, so it is restarted.
        x = scipy.optimize.minimize(value_and_slope, x, jac=True, method="L-BFGS-B", options={"maxcor": 20}).x


def ours(scenario: sacjax.Scenario, optimiser: str, seconds: float) -> tuple[list[tuple[float, float]], float]:
    """The time and cost of each point that the tuner tries, and its compile time."""
    from sacjax.commands.tune import prepare
    from sacjax.tuning.tuner import Tuner

    tuning = dataclasses.replace(scenario.tuning, optimiser=optimiser)
    scenario, trace, limit = dataclasses.replace(scenario, tuning=tuning, requirements={}), [], [3, np.inf]

    def report(iterate: Any) -> None:
        trace.append((time.perf_counter(), iterate.training.cost))
        if len(trace) >= limit[0] or trace[-1][0] > limit[1]:
            raise OutOfTimeError

    def run() -> None:
        tuner.training = prepare(scenario)[0]
        with contextlib.suppress(OutOfTimeError):
            tuner.run()

    training, method = prepare(scenario)
    tuner = Tuner(training, scenario.search, method, report)
    compiling, start = timed(run, 0)[1], time.perf_counter()
    trace.clear()
    limit[:] = np.inf, start + seconds
    run()
    return [(when - start, cost) for when, cost in trace], compiling


def compare(label: str, scenario: sacjax.Scenario) -> None:
    problem, seconds = Problem(scenario), SECONDS[label][-1]
    (first,), compiling, _ = timed(lambda: problem.costs(problem.start[None]), 0)
    traces, title = [], f"{label} ({len(problem.start)} parameters), from {first:.6g}"
    for optimiser in ("adam", "lbfgs"):
        trace, own = ours(scenario, optimiser, seconds)
        cells = f"{min(cost for _, cost in trace):.6g} | {trace[-1][0]:.2g} s"
        print(f"| {'' if traces else title} | sacjax, {optimiser} ({own:.0f} s to compile) | {cells} | | |")
        traces.append(trace)
    for name, method in (("CMA-ES", evolution), ("L-BFGS-B on differences", differences)):
        start = time.perf_counter()
        problem.deadline, problem.trace = start + seconds, []
        with contextlib.suppress(OutOfTimeError):
            method(problem)
        for given in SECONDS[label]:
            reached = min((cost for when, cost in problem.trace if when - start <= given), default=first)
            matched = (next((t for t, cost in trace if cost <= reached * (1 + SLACK)), None) for trace in traces)
            took = " | ".join(f"{t:.2f} s ({given / t:.1f}x)" if t else "never" for t in matched)
            print(f"| | {name} ({compiling:.0f} s to compile) | {reached:.6g} | {given:g} s | {took} |", flush=True)


if __name__ == "__main__":
    print("| Problem | Method | Cost reached | In | Adam matches it in | L-BFGS matches it in |\n" + "|---" * 6 + "|")
    compare("`undock-grid`", sacjax.load("undock-grid"))
    compare("three axes, full matrices", three_axes())
