"""`tune`: gradient descent on the scenario's chosen fields."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np
import optax

from ..errors import InputError
from ..fields import set_values
from ..reports.tables import listed, number, text_table
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..simulation.loop import ClosedLoop
from ..tuning.descent import make_optimiser
from ..tuning.iterate import Iterate
from ..tuning.journal import Journal
from ..tuning.settings import is_software
from ..tuning.training import Training
from ..tuning.tuner import Outcome, Tuner
from .folders import Folder, results_folder
from .output import progress_bar

__all__ = ["Tuned", "tune"]

# Over the second half of a descent, a fall of this much in the logarithm of the cost means that it had further to go.
STILL_GAINING = 0.05


def is_against_reference(loop: ClosedLoop, metric: str) -> bool:
    """Tell whether a metric compares the output with what the model or guidance makes of the command."""
    signal = loop.metrics[metric].signal if metric in loop.metrics else None
    if isinstance(signal, str):
        names = ("error",) if loop.commands_output else ("error", "command_error")
        return re.sub(r"_\d+$", "", signal) in names
    return metric in ("ise", "peak_error") or (metric in ("ise_command", "final_error") and not loop.commands_output)


@dataclasses.dataclass(frozen=True)
class Tuned:
    """`scenario` holds the tuned values. It is `ok` if every case that the tuner saw meets the requirements."""

    scenario: Scenario
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    on_bound: dict[str, str]
    worst_cases_added: int
    gradients: int
    _outcome: Outcome

    @property
    def ok(self) -> bool:
        return self._outcome.kept.ok

    @property
    def conflict(self) -> dict[str, float]:
        """Requirements that no gains were found to meet together, each with its margin at the best compromise."""
        return self._outcome.conflict

    @property
    def caveats(self) -> list[str]:
        """How the tuner may have eased the requirements, by what it was allowed to change."""
        changed = [key for key, value in self.after.items() if not np.array_equal(value, self.before[key])]
        caveats = []
        if task := [key for key in changed if not is_software(key) and not key.startswith("sampling.")]:
            caveats.append(
                f"The tuner changed {listed(task)}, and so the task or the hardware, not only the controller."
            )
        reference = [key for key in changed if key.partition(".")[0] in ("model", "guidance")]
        relative = [name for name in self.scenario.requirements if is_against_reference(self.scenario.loop, name)]
        if reference and relative:
            caveats.append(f"The tuner changed {listed(reference)}, against which {listed(relative)} is judged.")
        return caveats

    @property
    def _is_cut_short(self) -> bool:
        """Tell whether the last descent was still gaining much when its steps ran out."""
        assert self.scenario.tuning is not None
        steps = self.scenario.tuning.iterations
        objectives = [iterate.validation.objective for iterate in self._outcome.history[-steps:]]
        if len(objectives) < steps:
            return False
        least = min(objectives)
        half_way = min(objectives[: max(steps // 2, 1)])
        return objectives[-1] == least and half_way - least > STILL_GAINING

    def rows(self) -> list[list[str]]:
        def shown(value: np.ndarray) -> str:
            symmetric = value.ndim == 2 and np.array_equal(value, value.T)
            return f"eigenvalues {number(np.linalg.eigvalsh(value))}" if symmetric else number(value)

        sides = {key: f"on its {side} bound" for key, side in self.on_bound.items()}
        rows = ([key, shown(self.before[key]), shown(value), sides.get(key, "")] for key, value in self.after.items())
        return [["Parameter", "Before", "After", ""], *rows]

    def bound_note(self) -> str:
        return (
            "A value on its bound was set by that bound, not by a trade-off. Without noise, delay or actuator "
            "limits, adaptation gains tend to run to their bounds: choose bounds that the hardware can fly."
        ) * bool(self.on_bound)

    def cost_note(self) -> str:
        first, kept = self._outcome.start, self._outcome.kept
        costs = [f"{x.training.cost:.6g}" if not x.training.stopped else "none (runs fail)" for x in (first, kept)]
        text = (
            f"The cost went from {costs[0]} to {costs[1]}, and the tuner's cases that miss a requirement from "
            f"{first.missed + first.hard_missed} to {kept.missed + kept.hard_missed}, in {self.gradients} gradients."
        )
        if self.worst_cases_added:
            text += f" Worst cases added to the training: {self.worst_cases_added}."
        if kept.training.cost > first.training.cost:
            text += " The cost rose because the requirements and the validation cases come first."
        if self._is_cut_short:
            text += " It was still falling when the steps ran out: raise `tuning.iterations`."
        if kept.stopped:
            text += f" {kept.stopped} cases still fail or give no finite cost: try other bounds or more `starts`."
        return text

    def conflict_note(self) -> str:
        conflict, units = self.conflict, self.scenario._description.units
        parts = [
            f"{name} {self.scenario.requirements[name]} is "
            + (
                "met" if margin >= 0 else f"missed by {margin * -1:.3g} {units[name]}" if margin > -np.inf else "missed"
            ).strip()
            for name, margin in conflict.items()
        ]
        what = "these requirements together" if len(conflict) > 1 else "this requirement, even on its own"
        return f"No gains were found that meet {what}. At the best compromise, {'; '.join(parts)}." * bool(conflict)

    def summary(self) -> dict[str, Any]:
        first, kept = self._outcome.start, self._outcome.kept
        return {
            "ok": self.ok,
            "caveats": self.caveats,
            "cost_before": first.training.cost,
            "cost_after": kept.training.cost,
            "parameters": {key: value.tolist() for key, value in self.after.items()},
            "on_bound": self.on_bound,
            "gradients": self.gradients,
            "validation": {
                name: {"cost": x.validation.cost, "missed": x.validation.missed}
                for name, x in (("before", first), ("after", kept))
            },
            "worst_cases_added": self.worst_cases_added,
            "margins": kept.margins,
            "conflict": self.conflict,
        }

    def __str__(self) -> str:
        notes = (
            " ".join(self.caveats),
            self.conflict_note(),
            self.cost_note(),
            text_table(self.rows()),
            self.bound_note(),
        )
        return "\n\n".join(filter(None, notes))


def prepare(scenario: Scenario, optimiser: Any = None) -> tuple[Training, optax.GradientTransformation]:
    """Check the tuning section, before any folder is claimed."""
    require(scenario, "tuning")
    assert scenario.tuning is not None
    try:
        training = Training(scenario._space, scenario.tuning, scenario.requirements, scenario.campaign.seed)
        return training, optimiser or make_optimiser(scenario.tuning)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None


def run_tuner(
    scenario: Scenario, training: Training, optimiser: Any, journal: Path | None, progress: bool, start: Any = None
) -> Tuned:
    training.journal = Journal(journal)
    gradients = []
    with progress_bar(progress, "tune", training.tuning.iterations * training.tuning.starts, "gradient") as bar:

        def report(iterate: Iterate) -> None:
            gradients.append(iterate)
            bar.total = max(bar.total, len(gradients))
            bar.set_postfix(cost=f"{iterate.training.cost:.5g}", misses=iterate.missed, refresh=False)
            bar.update()

        outcome = Tuner(training, scenario.search, optimiser, report).run(start)
    before, after = (training.coordinates.values(iterate.x) for iterate in (outcome.start, outcome.kept))
    tuned, on_bound = set_values(scenario.loop, after), training.coordinates.on_bound(outcome.kept.x)
    return Tuned(
        dataclasses.replace(scenario, loop=tuned),
        before,
        after,
        on_bound,
        training.worst_cases_added,
        len(gradients),
        outcome,
    )


def tune(
    scenario: Source,
    *,
    optimiser: optax.GradientTransformation | None = None,
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Tuned:
    """Tune the fields in `tuning.parameters`.

    - `optimiser`: any Optax optimiser, in place of the one that `tuning.optimiser` names.
    - `out`: where to write `tuned.toml`. If it holds this tuning unfinished, that resumes.
    """
    scenario = load(scenario)
    training, optimiser = prepare(scenario, optimiser)
    with results_folder(out, overwrite, "tune", scenario, ["tuned.toml"]) as folder:
        done = run_tuner(scenario, training, optimiser, folder.scratch("journal"), progress)
        folder.write("tuned.toml", lambda: folder.toml(done.scenario))
        folder.finish(done.summary())
    return done
