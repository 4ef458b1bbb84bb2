"""Ulrich et al., "Simple Adaptive Control for Spacecraft Proximity Operations"."""

from .claims import Findings, claim, fly, listed, panel, value_claim

MASSES = (4.3, 9.7)


def findings() -> Findings:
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
    ], panels
