"""`tune`: gradient descent on the scenario's chosen fields."""

import dataclasses
from typing import Any

import numpy as np
import optax

from ..design.descent import Iterate, descend
from ..design.settings import Tuning
from ..ensembles.sampling import Cases, check_cases, corner_cases, draw_cases, is_random
from ..errors import InputError
from ..fields import set_values
from ..reports.tables import number, text_table
from ..scenarios.files import Source, load, to_toml
from ..scenarios.scenario import Scenario
from .output import Folder, close_folder, open_folder, progress_bar

__all__ = ["Tuned", "tune"]


def training_set(scenario: Scenario) -> tuple[Tuning, Cases]:
    """The tuning section, and its cases: random draws and the corners of the dispersions."""
    if scenario.tuning is None:
        raise InputError(f"{scenario.name}: `tuning` is missing. Add it; `sacjax init undock` shows one.")
    loop, dispersions = scenario.loop, scenario.dispersions
    try:
        scenario.tuning.check_against(loop, dispersions)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    cases = draw_cases(loop, dispersions, scenario.tuning.cases, seed=scenario.campaign.seed, stream="training")
    if is_random(dispersions):
        cases = {key: np.concatenate([cases[key], ends]) for key, ends in corner_cases(loop, dispersions).items()}
        check_cases(loop, cases)
    return scenario.tuning, cases


@dataclasses.dataclass(frozen=True)
class Tuned:
    """`scenario` holds the values of `history[best]`. It is `ok` if every training case meets the requirements."""

    scenario: Scenario
    history: list[Iterate]
    best: int

    @property
    def ok(self) -> bool:
        return self.history[self.best].missed == self.history[self.best].stopped == 0

    @property
    def on_bound(self) -> dict[str, str]:
        """For each key that ended on a bound, `low` or `high`."""
        values, bounds = (
            self.history[self.best].parameters,
            self.scenario.tuning.parameters if self.scenario.tuning else {},
        )
        return {
            key: side
            for key, edges in bounds.items()
            for side in ("low", "high")
            if np.isclose(values[key], getattr(edges, side), rtol=1e-3, atol=0).any()
        }

    def rows(self) -> list[list[str]]:
        before, after, sides = self.history[0].parameters, self.history[self.best].parameters, self.on_bound
        rows = [
            [
                key,
                number(before[key]),
                number(after[key]),
                f"on its {sides[key]} bound" if key in sides else "",
            ]
            for key in before
        ]
        return [["Parameter", "Before", "After", ""], *rows]

    def bound_note(self) -> str:
        return (
            "A value on its bound was set by that bound, not by a trade-off. Without noise, delay or actuator "
            "limits, adaptation gains tend to run to their bounds: choose bounds that the hardware can fly."
        ) * bool(self.on_bound)

    def cost_note(self) -> str:
        first, kept = self.history[0], self.history[self.best]
        text = (
            f"The cost went from {first.cost:.6g} to {kept.cost:.6g}, and the training cases that miss a requirement "
            f"from {first.missed} to {kept.missed}, in {len(self.history)} gradients."
        )
        if kept.cost > first.cost:
            text += " The cost rose because the requirements come first."
        if kept.stopped:
            text += f" {kept.stopped} cases failed or gave no finite cost and gradient: try other starting values."
        return text

    def summary(self) -> dict[str, Any]:
        first, kept = self.history[0], self.history[self.best]
        return {
            "ok": self.ok,
            "cost_before": first.cost,
            "cost_after": kept.cost,
            "parameters": {key: value.tolist() for key, value in kept.parameters.items()},
            "on_bound": self.on_bound,
            "gradients": len(self.history),
            "training_misses": kept.missed,
        }

    def __str__(self) -> str:
        return "\n\n".join(filter(None, (self.cost_note(), text_table(self.rows()), self.bound_note())))


def tune(
    scenario: Source,
    *,
    optimiser: optax.GradientTransformation | None = None,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Tuned:
    """Tune the fields in `tuning.parameters`. With `out`, write `tuned.toml` there.

    - `optimiser`: a first-order Optax optimiser, in place of Adam with a decaying rate.
    """
    scenario = load(scenario)
    tuning, cases = training_set(scenario)
    folder = open_folder(out, overwrite, scenario)
    with progress_bar(progress, "compile, tune", tuning.iterations, "gradient") as bar:

        def report(iterate: Iterate) -> None:
            bar.set_postfix(cost=f"{iterate.cost:.5g}", misses=iterate.missed, refresh=False)
            bar.update()

        history = descend(scenario.loop, cases, tuning, scenario.requirements, optimiser, report)
    best = min(range(len(history)), key=lambda index: history[index].rank)
    done = Tuned(dataclasses.replace(scenario, loop=set_values(scenario.loop, history[best].parameters)), history, best)
    if folder is not None:
        (folder / "tuned.toml").write_text(to_toml(done.scenario), encoding="utf-8")
        close_folder(folder, "tune", scenario, done.summary())
    return done
