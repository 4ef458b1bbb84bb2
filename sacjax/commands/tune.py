"""`tune`: gradient descent on the scenario's chosen fields."""

import dataclasses
from pathlib import Path

import numpy as np
import optax

from ..analysis.margin_names import margins_among
from ..errors import InputError
from ..parts.keys import get_value
from ..reports.rows import conflict_note, gain_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import TunerSummary, TuneSummary, ValidationScore
from ..scenarios.files import Source, load
from ..scenarios.scenario import Scenario, require
from ..tuning.iterate import Iterate
from ..tuning.journal import Journal
from ..tuning.optimisers import make_optimiser
from ..tuning.training import Training
from ..tuning.tuner import Outcome, Tuner
from ..verdicts.passing import every_case_passes
from ..verdicts.testimony_text import testimony_texts
from ..verdicts.tuned_gains import is_cut_short, tuning_caveats
from ..verdicts.witness import Witnessed, witness_batch
from .output import progress_bar
from .presentable import Plots, Presentable

__all__ = ["Tuned", "tune"]


@dataclasses.dataclass(frozen=True, repr=False)
class Tuned(Presentable):
    """What `tune` found.

    `scenario` holds the tuned values. It is `ok` if every case that the tuner saw meets the requirements.
    """

    scenario: Scenario
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    on_bound: dict[str, str]
    worst_cases_added: int
    gradients: int
    _outcome: Outcome
    # What the witnesses make of the tuner's cases, if they were asked.
    _witnessed: Witnessed | None = None

    @property
    def ok(self) -> bool:
        is_borne_out = self._witnessed is None or every_case_passes(self._witnessed.result, self.scenario.requirements)
        return self._outcome.kept.ok and is_borne_out

    @property
    def conflict(self) -> dict[str, float]:
        """Requirements that no gains were found to meet together, each with its margin at the best compromise."""
        return self._outcome.conflict

    @property
    def caveats(self) -> list[str]:
        """How the tuner may have eased the requirements, by what it was allowed to change, and what its cases hide."""
        caveats = tuning_caveats(self.scenario.loop, self.scenario.requirements, self.before, self.after)
        if self._witnessed is None:
            return caveats
        if self._outcome.kept.ok and not self.ok:
            caveats.append("A case that met the requirements in tuning misses one when it is flown again.")
        return caveats + testimony_texts(self._witnessed.testimony, of_batch=True)

    @property
    def _is_cut_short(self) -> bool:
        assert self.scenario.tuning is not None
        objectives = [iterate.validation.objective for iterate in self._outcome.history]
        return is_cut_short(objectives, self.scenario.tuning.iterations)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `history.csv`: how the cases fare at each gradient, and which one was `kept`."""
        history = self._outcome.history
        steps = np.arange(len(history))
        table = {"gradient": steps}
        for cases in ("training", "validation"):
            scores = [getattr(iterate, cases) for iterate in history]
            table[f"{cases}_cost"] = np.array([score.cost for score in scores], float)
            table[f"{cases}_missed"] = np.array([score.missed for score in scores], int)
        return table | {"kept": (steps == self._outcome.best).astype(int)}

    def rows(self) -> list[list[str]]:
        return gain_rows(self.scenario, self.before, self.after, self.on_bound)

    @property
    def _given(self) -> Scenario:
        """The scenario as it was before tuning."""
        return self.scenario._with_values(self.before)

    def _contents(self) -> Contents:
        designs = {"tuned": self.scenario}
        return Contents(
            "tune", self._summary(), self._given, versions(), designs=designs, tables={"history": self.table()}
        )

    def _plots(self) -> Plots:
        from ..reports.report import ensemble_of
        from ..reports.tuning_plots import history_plots

        nominal = ensemble_of(self._contents())
        assert nominal is not None
        history = history_plots(self.table())
        return Plots(nominal.plots() | history, [*history, *nominal.usual_plots()])

    def bound_note(self) -> str:
        if not self.on_bound:
            return ""
        return (
            "A value on its bound was set by that bound, not by a trade-off. Without noise, delay or actuator "
            "limits, adaptation gains tend to run to their bounds: choose bounds that the hardware can fly."
        )

    def cost_note(self) -> str:
        first = self._outcome.start
        kept = self._outcome.kept
        before, after = ("none (runs fail)" if x.training.stopped else f"{x.training.cost:.6g}" for x in (first, kept))
        text = (
            f"The cost went from {before} to {after}, and the tuner's cases that miss a requirement from "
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

    def _gradient_note(self) -> str:
        flaws = [f"by `{key}` {flaw.value}" for key, flaw in self._outcome.flaws.items()]
        if not flaws:
            return ""
        them = "it" if len(flaws) == 1 else "them"
        return f"The gradient {', and '.join(flaws)}, so the tuner searched {them} without gradients."

    def conflict_note(self) -> str:
        return conflict_note(self.scenario, self.conflict)

    def _tuner_summary(self) -> TunerSummary:
        start = self._outcome.start
        kept = self._outcome.kept
        return TunerSummary(
            cost_before=start.training.cost,
            cost_after=kept.training.cost,
            parameters=self.after,
            on_bound=self.on_bound,
            gradients=self.gradients,
            validation={
                "before": ValidationScore(cost=start.validation.cost, missed=start.validation.missed),
                "after": ValidationScore(cost=kept.validation.cost, missed=kept.validation.missed),
            },
            worst_cases_added=self.worst_cases_added,
            margins=kept.margins,
            conflict=self.conflict,
            notes=[note for note in (self.cost_note(), self._gradient_note(), self.bound_note()) if note],
        )

    def _summary(self) -> TuneSummary:
        return TuneSummary(ok=self.ok, caveats=self.caveats, tuner=self._tuner_summary())

    def __str__(self) -> str:
        notes = (
            " ".join(self.caveats),
            self.conflict_note(),
            self.cost_note(),
            self._gradient_note(),
            text_table(self.rows()),
            self.bound_note(),
        )
        return "\n\n".join(filter(None, notes))


def prepare(
    scenario: Scenario, optimiser: optax.GradientTransformation | None = None
) -> tuple[Training, optax.GradientTransformation]:
    """Check the tuning section, before any folder is claimed."""
    require(scenario, "tuning")
    if optimiser is not None and not hasattr(optimiser, "update"):
        raise InputError(f"`optimiser` is {optimiser!r}. Give one of Optax's, or put a name in `tuning.optimiser`.")
    assert scenario.tuning is not None
    try:
        training = Training(scenario._space, scenario.tuning, scenario.requirements, scenario.campaign.seed)
        return training, optimiser or make_optimiser(scenario.tuning)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None


def run_tuner(
    scenario: Scenario,
    training: Training,
    optimiser: optax.GradientTransformation,
    journal: Path | None,
    progress: bool,
    start: np.ndarray | None = None,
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
    before = {key: np.asarray(get_value(scenario.loop, key)) for key in training.tuning.parameters}
    after = training.coordinates.values(outcome.kept.x)
    on_bound = training.coordinates.on_bound(outcome.kept.x)
    return Tuned(
        scenario._with_values(after),
        before,
        after,
        on_bound,
        training.worst_cases_added,
        len(gradients),
        outcome,
    )


def _with_witnesses(done: Tuned, training: Training) -> Tuned:
    """Only a claim needs a witness: that the tuner's cases meet the requirements."""
    requirements = done.scenario.requirements
    if not requirements or not done.ok:
        return done
    loop = done.scenario.loop
    result = training.result_at(done._outcome.kept.x)
    witnessed = witness_batch(loop, training.sets.cases, result, requirements, margins_among(loop, requirements))
    return dataclasses.replace(done, _witnessed=witnessed)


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
    - `out`: where to write `tuned.toml` and `history.csv`. If it holds this tuning unfinished, that resumes.

    Examples:
        >>> done = sacjax.tune(sacjax.load("undock-pd", {"requirements": {"overshoot": {"max": "7 cm"}}}))
        >>> done.ok, bool(done.after["law.kd"] > done.before["law.kd"])
        (True, True)
    """
    scenario = load(scenario)
    training, optimiser = prepare(scenario, optimiser)
    with results_folder(out, overwrite, "tune", scenario, ["tuned.toml", "history.csv"]) as folder:
        done = run_tuner(scenario, training, optimiser, folder.scratch("journal"), progress)
        done = _with_witnesses(done, training)
        folder.write_scenario("tuned.toml", done.scenario)
        folder.write("history.csv", done.table)
        folder.finish(done.summary())
    return done
