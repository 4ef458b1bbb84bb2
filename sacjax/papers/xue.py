"""Xue (2024): simple adaptive control of a ramped approach, beside both readings of the PD gains."""

from .claims import Evidence, claim, fly, listed, panel

CASES = {"4.3 kg": (4.3, 0.0), "8.6 kg": (8.6, 0.0), "0.86 kg": (0.86, 0.0), "disturbed": (4.3, 0.1)}


def findings() -> Evidence:
    pd = {"kind": "pid", "kp": 0.1, "derivative": "error", "filter_time": 1e-4}
    laws = {"SAC": {}} | {f"PD, Kd = {kd}": {"law": pd | {"kd": kd}} for kd in (20, 2)}
    runs = {
        case: {
            name: fly("xue", law | {"plant.mass": mass, "disturbance.amplitude": push}) for name, law in laws.items()
        }
        for case, (mass, push) in CASES.items()
    }
    panels = [panel(case, "position", "m", by_law) for case, by_law in runs.items()]
    panels.append(panel("SAC against its model", "error", "m", {case: runs[case]["SAC"] for case in CASES}))
    errors = [by_law["SAC"].metrics["peak_error"] for by_law in runs.values()]
    claims = [
        claim("SAC follows its model (1 mm) in all four cases", "yes", listed(errors, "m"), *(x < 1e-3 for x in errors))
    ]
    for text, case in (
        ("PD overshoots (over 1 cm) at 8.6 kg", "8.6 kg"),
        ("PD is thrown off (over 10 cm) when disturbed", "disturbed"),
    ):
        tabulated, fitted = (runs[case][name].metrics["overshoot"] for name in list(laws)[1:])
        level = 0.1 if case == "disturbed" else 0.01
        ours = f"{tabulated:.3g} m with Kd = 20, {fitted:.3g} m with Kd = 2"
        claims.append(claim(text, "yes", ours, tabulated > level, fitted > level))
    return claims, panels
