"""Ulrich et al., "Simple Adaptive Control for Spacecraft Proximity Operations"."""

import dataclasses

import numpy as np

from ..ensembles.batch import simulate_cases
from ..ensembles.sampling import draw_cases
from ..loop.simulate import simulate
from ..parts.keys import set_values
from ..scenarios.files import load
from ..tuning.optimisers import make_optimiser
from ..tuning.training import Training
from ..tuning.tuner import Tuner
from .claims import Evidence, claim, fly, listed, panel, value_claim

MASSES = (4.3, 9.7)
FLIGHTS = 200


def _experiment() -> Evidence:
    """Tune `spheres` at 4.3 kg alone, then fly it and the PD law at 9.7 kg.

    The built-in's limit on overshoot is the measured overshoot, so it is left out: the tuner must not aim at the claim.
    """
    light = load("spheres", {"plant.mass": MASSES[0], "requirements.overshoot": None})
    assert light.tuning is not None
    training = Training(light._space, light.tuning, light.requirements, light.campaign.seed)
    kept = Tuner(training, light.search, make_optimiser(light.tuning), lambda _: None).run().kept
    heavy = set_values(light.loop, {"plant.mass": MASSES[1]})
    kicked = load("undock-pd", {"law.derivative": "error"}).loop.law
    loops = {
        "SAC": (set_values(heavy, training.coordinates.values(kept.x)), 0.02),
        "PD": (dataclasses.replace(heavy, law=light.baseline), 0.2),
        "PD, derivative on the error": (dataclasses.replace(heavy, law=kicked), 0.2),
    }
    claims, cases = [], draw_cases(heavy, light.dispersions, FLIGHTS)
    for name, (loop, measured) in loops.items():
        low, middle, high = np.quantile(simulate_cases(loop, cases).metrics["overshoot"], [0, 0.5, 1])
        ours = f"{middle:.3f} m ({low:.3f} to {high:.3f} in {FLIGHTS} flights)"
        claims.append(claim(f"SPHERES overshoot at 9.7 kg: {name}", f"{measured:.2f} m", ours, low <= measured <= high))
    runs = {name: simulate(loop) for name, (loop, _) in loops.items()}
    return claims, [panel("SPHERES at 9.7 kg", *item, runs) for item in (("position", "m"), ("demand", "N"))]


def findings() -> Evidence:
    runs, panels = {}, []
    for name, law in (("undock-pd", "PD"), ("undock-pfc", "SAC with feedforward"), ("undock", "SAC with velocity")):
        for amplitude in (0.0, 0.01):
            pair = {
                f"{mass} kg": fly(name, {"plant.mass": mass, "disturbance.amplitude": amplitude}) for mass in MASSES
            }
            runs[name, amplitude] = [run.metrics for run in pair.values()]
            shown = {"position": "m", "force": "N"}
            if name != "undock-pd":
                shown |= {"gain_e": "N s/m" if name == "undock" else "N/m", "gain_x": "N/m, N s/m", "gain_u": "N/m"}
            panels += [panel(law + ", disturbed" * (amplitude > 0), *item, pair) for item in shown.items()]

    def both(name: str, amplitude: float, metric: str) -> list[float]:
        return [float(metrics[metric]) for metrics in runs[name, amplitude]]

    pd, pfc = both("undock-pd", 0, "overshoot"), both("undock-pfc", 0, "peak_control")
    sac = [x for name in ("undock", "undock-pfc") for d in (0, 0.01) for x in both(name, d, "overshoot")]
    spikes, calm = both("undock-pfc", 0.01, "peak_control"), both("undock", 0.01, "peak_control")
    drift = both("undock-pd", 0.01, "final_error")
    kick = fly("undock-pd", {"law.derivative": "error"}).metrics["peak_control"]
    flown, flights = _experiment()
    return [
        claim("PD overshoots (over 1 cm) only when heavy", "yes", listed(pd, "m"), pd[0] < 0.01 < pd[1]),
        claim("PD does not settle (2 cm) when disturbed", "yes", listed(drift, "m"), *(x > 0.02 for x in drift)),
        claim("SAC does not overshoot (under 1 cm)", "none", f"{max(sac):.2g} m at most", *(x < 0.01 for x in sac)),
        value_claim("PD peak force, derivative on the error", 172, kick, "N"),
        value_claim("Feedforward peak force, 4.3 kg", 0.1892, pfc[0], "N"),
        value_claim("Feedforward peak force, 9.7 kg", 0.0814, pfc[1], "N"),
        value_claim("Ratio of those two, if their labels are swapped", 2.324, pfc[1] / pfc[0], ""),
        value_claim("Feedforward peak force, 4.3 kg, disturbed", 1.2427, spikes[0], "N"),
        value_claim("Feedforward peak force, 9.7 kg, disturbed", 7.5734, spikes[1], "N"),
        claim(
            "Velocity feedback cuts the disturbed peak force",
            "yes",
            listed(calm, "N"),
            *map(float.__lt__, calm, spikes),
        ),
        *flown,
    ], panels + flights
