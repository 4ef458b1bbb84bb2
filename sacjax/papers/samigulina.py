"""Samigulina et al. (2014): model-reference control of a linearised orbit."""

import numpy as np

from ..analysis.linearise import linearise
from ..laws.open_loop import OpenLoop
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from ..loop.settings import Time
from ..loop.simulate import simulate
from ..parts.keys import get_value
from ..plants.orbits import OsculatingOrbit
from ..scenarios.files import load
from .claims import Evidence, Panel, claim, fly, panel

ORBIT, THRUST = OsculatingOrbit([0.75, 0.49, 0.1]), (0.94, 0.11)


def lyapunov_function(run: Result, gain: float = 1000) -> np.ndarray:
    """|e|^2 + (|AS - AM|^2 + |BS - BM|^2) / f, for a plant that starts with the model's matrices."""
    offsets = np.hstack([run.signals["state_gain"], run.signals["command_gain"] - np.eye(3).ravel()])
    return np.sum(np.square(run.signals["error"]), 1) + np.sum(offsets**2, 1) / gain


def findings() -> Evidence:
    runs = {"published": fly("orbit"), "damping = 20": fly("orbit-damped")}
    orbit = simulate(ClosedLoop(ORBIT, OpenLoop(THRUST), Time(1)))
    linear = fly("orbit", {"command.value": 0, "model.initial": ORBIT.initial})
    slip = np.abs(linearise(ORBIT, THRUST)[0] - get_value(load("orbit").loop, "model.a")).max()
    gap = np.abs(orbit.signals["output"][-1] - linear.signals["model"][-1]).max()
    late = runs["published"].metrics["late_error"] / np.linalg.norm(runs["published"].signals["error"][0])
    energies = {name: (run.t, lyapunov_function(run)) for name, run in runs.items()}
    rises = [np.diff(values).max() for _, values in energies.values()]
    distance = np.linalg.norm(runs["published"].signals["state_gain"][-1])
    return [
        claim("The printed matrix is the Jacobian (to 0.01)", "yes", f"an entry is off by {slip:.3g}", slip < 0.01),
        claim("The linear model follows the orbit (to 0.1)", "yes", f"off by {gap:.3g} at t = 1", gap < 0.1),
        claim("The error has settled: to 5%; to 2%", "by 0.5", f"{late:.1%} remains", late < 0.05, late < 0.02),
        claim(
            "The Lyapunov function never rises",
            "yes",
            f"largest rise {rises[0]:.2g} (with damping, {rises[1]:.2g})",
            rises[0] <= 0,
        ),
        claim("AS tends to AM (to 0.1)", "yes", f"{distance:.3g} apart at t = 1, from 0", distance < 0.1),
    ], [
        panel("Nonlinear orbit: p, Q, L", "output", "", {"nonlinear": orbit}),
        panel("Printed linear model", "model", "", {"linear": linear}),
        Panel(
            "Adjustable system",
            "p, Q, L",
            {name: (runs["published"].t, runs["published"].signals[name]) for name in ("output", "model")},
        ),
        panel("Error", "error", "", runs),
        Panel("Lyapunov function", "V", energies),
    ]
