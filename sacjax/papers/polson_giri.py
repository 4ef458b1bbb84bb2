"""Polson and Giri: the derivative-free weight law against the derivative law."""

from typing import Any

from .claims import Evidence, claim, fly, listed, panel


def case(number: int, keep: str = "rate") -> dict[str, Any]:
    """Overrides for the paper's three inertia cases, with its overshoot measure (of the first MRP) as `crest`."""
    before = {1: [114.562, 86.067, 87.212], 2: [350, 86.067, 87.212], 3: [114, 86, 87]}[number]
    jump = {"time": 20, "keep": keep, "plant": {"inertia": [350, 86, 87] if number == 3 else before}}
    return {"plant.inertia": before, "jumps": [jump], "metrics.crest": {"signal": "mrp_1", "reduce": "max"}}


def findings() -> Evidence:
    def pair(overrides: dict[str, Any], **derivative: float) -> dict[str, Any]:
        changed = overrides | {f"law.{name}": value for name, value in derivative.items()}
        return {"derivative-free": fly("attitude", overrides), "derivative": fly("attitude-derivative", changed)}

    def compare(text: str, metric: str, unit: str, pairs: list[dict[str, Any]]) -> Any:
        free, other = ([runs[law].metrics[metric] for runs in pairs] for law in pairs[0])
        ours = f"{listed(free)} against {listed(other, unit)}"
        return claim(text, "yes", ours, *(a < b for a, b in zip(free, other, strict=True)))

    pairs, panels = [pair(case(number)) for number in (1, 2, 3)], []
    for number, runs in enumerate(pairs, 1):
        panels += [panel(f"Case {number}", *signal, runs) for signal in (("mrp", ""), ("omega", "rad/s"))]
    readings = [pairs[1], pair(case(2), gamma=1e4), pair(case(2) | {"model.start": "state"})]
    return [
        compare("Derivative-free overshoots less, cases 1 to 3", "crest", "", pairs),
        compare("Derivative-free rises sooner, cases 1 to 3", "rise_time", "s", pairs),
        compare("Derivative-free tracks better (ISE), cases 1 to 3", "ise", "s", pairs),
        compare(
            "So too in case 2 with: our choices; gamma = 1e4; the model started at the state", "ise", "s", readings
        ),
    ], panels
