"""Sun and Huo: approach to a tumbling target."""

import numpy as np

from ..laws.docking import RobustDocking
from .claims import Evidence, claim, fly, panel


def findings() -> Evidence:
    runs = {"boundary layer": fly("docking"), "shadow start": fly("docking", {"plant.shadow": True})}
    runs["true sign, 10 Hz"] = fly("docking", {"law.switching": "sign", "sampling.period": 0.1})
    run, claims = runs["boundary layer"], []
    for what, signal, time in (("attitude", "mrp", 80), ("position", "position", 100)):
        left = run.metrics[f"late_{what}"] / np.linalg.norm(run.signals[signal][0])
        claims.append(
            claim(
                f"The {what} has converged: to 2%; to 0.5%",
                f"by {time} s",
                f"{left:.2%} remains",
                left < 0.02,
                left < 0.005,
            )
        )
    moved = max(np.abs(run.signals[name][-1] - run.signals[name][-101]).max() for name in RobustDocking.units)
    claims.append(
        claim("The estimates settle (to 0.001 over the last 50 s)", "yes", f"they move by {moved:.2g}", moved < 1e-3)
    )
    motion = {"mrp": "", "relative_omega": "rad/s", "torque": "N m", "position": "m", "velocity": "m/s", "force": "N"}
    panels = [panel("Relative motion", *item, runs) for item in motion.items()]
    return claims, panels + [panel("Estimate", *item, runs) for item in RobustDocking.units.items()]
