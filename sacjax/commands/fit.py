"""`fit`: estimate a scenario's fields from logs."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis.blas import one_blas_thread
from ..errors import InputError
from ..fitting.estimation import Estimate, estimate
from ..fitting.fields import by_key, unknown_names
from ..fitting.findings import Inseparable, correlation_of, inseparable
from ..fitting.fitted_logs import fitted_logs
from ..fitting.quality import FittedLog
from ..fitting.replay_model import make_replay_model
from ..fitting.unknowns import Unknowns
from ..parts.values import as_tuple
from ..reports.fit_text import estimate_rows, log_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.records import parse
from ..results.report_file import REPORT
from ..results.summaries import (
    CorrelationSummary,
    EstimatedNumber,
    FitSummary,
    InseparableGroup,
    KnownCombination,
    LogSummary,
)
from ..scenarios.files import Source, load
from ..scenarios.fitted import check_dispersions, fitted_scenario
from ..scenarios.logs import files_of, read_log
from ..scenarios.scenario import Scenario
from ..verdicts.estimates import fit_caveats, fit_faults, misfit_caveats
from ..verdicts.log_flaws import flaw_notes
from .output import progress_bar
from .presentable import Plots, Presentable

__all__ = ["Fitted", "fit"]

Paths = str | Path | Sequence[str | Path]
MAX_LOGS = 64


@dataclasses.dataclass(frozen=True, repr=False)
class Fitted(Presentable):
    """What `fit` found.

    `scenario` has the estimates as its values, and their uncertainty as its dispersions.

    `estimates` and `std` are by key. With several logs, a key that each has of its own gets a row for each. A value
    that the data do not determine has an infinite `std`. `logs` holds each log's fit, and then each held-out one's.

    It is `ok` unless it has `faults`. With one, `scenario` is left as it was given, since it would mislead a study.
    """

    scenario: Scenario
    estimates: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    logs: list[FittedLog]
    faults: list[str]
    _unknowns: Unknowns
    _estimate: Estimate
    _given: Scenario

    @property
    def ok(self) -> bool:
        return not self.faults

    @property
    def names(self) -> list[str]:
        """A name for each number that was estimated, in the order of `correlation`."""
        return unknown_names(self._unknowns, len(self._estimate.solution.windows))

    @property
    def correlation(self) -> np.ndarray:
        """The estimates' correlations. Those of a value that is not determined are NaN."""
        uncertainty = self._estimate.solution.uncertainty
        known = np.isfinite(uncertainty.std)
        return np.where(np.outer(known, known), correlation_of(uncertainty.covariance), np.nan)

    @property
    def inseparable(self) -> list[Inseparable]:
        """Each group of values that the data cannot tell apart, with the combinations of them that they do give."""
        solution = self._estimate.solution
        return inseparable(self._unknowns, self.names, solution.point, solution.uncertainty)

    def _objections(self) -> list[str]:
        """List what is to be read before the estimates."""
        misfits = misfit_caveats(self._estimate.misfits, self.logs)
        return [*misfits, *self.faults, "So there is no fitted scenario."] if self.faults else misfits

    @property
    def caveats(self) -> list[str]:
        return self._objections() + fit_caveats(self._unknowns, self.names, self._estimate, self.logs)

    def _numbers(self) -> list[EstimatedNumber]:
        """List each number that was estimated."""
        solution = self._estimate.solution
        values = self._unknowns.values(solution.point)
        errors = solution.uncertainty.std * self._unknowns.derivatives(solution.point)
        return [
            EstimatedNumber(name=name, key=unknown.entry, start=unknown.start, estimate=value, std=std)
            for name, unknown, value, std in zip(self.names, self._unknowns.each, values, errors, strict=True)
        ]

    def rows(self) -> list[list[str]]:
        return estimate_rows(self._given, self._summary())

    def _contents(self) -> Contents[FitSummary]:
        designs = {"fitted": self.scenario} if self.ok else {}
        return Contents(
            "fit", self._summary(), self._given, versions(), designs=designs, tables={"signals": self.table()}
        )

    def _plots(self) -> Plots:
        from ..reports.fitting import log_plots

        contents = self._contents()
        plots = {name: plot for log in range(len(self.logs)) for name, plot in log_plots(contents, log + 1).items()}
        return Plots(plots, list(log_plots(contents, 1)))

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`: the logs one after another, and each signal as measured and as fitted."""
        table = {
            "log": np.concatenate([np.full(len(log.t), place) for place, log in enumerate(self.logs, 1)]),
            "t": np.concatenate([log.t for log in self.logs]),
        }
        for channel, name in enumerate(self.logs[0].signals):
            table[f"{name}.measured"] = np.concatenate([log.measured[:, channel] for log in self.logs])
            table[f"{name}.fitted"] = np.concatenate([log.fitted[:, channel] for log in self.logs])
        used = np.concatenate([np.broadcast_to(log.used, log.measured.shape) for log in self.logs])
        if not used.all():
            table |= {f"{name}.used": own.astype(int) for name, own in zip(self.logs[0].signals, used.T, strict=True)}
        return table

    def _summary(self) -> FitSummary:
        groups = [
            InseparableGroup(keys=group.names, known=[KnownCombination(**each._asdict()) for each in group.known])
            for group in self.inseparable
        ]
        return FitSummary(
            ok=self.ok,
            caveats=self.caveats,
            estimates=self.estimates,
            std=self.std,
            numbers=self._numbers(),
            correlation=CorrelationSummary(keys=self.names, matrix=self.correlation),
            inseparable=groups,
            logs=[
                parse(LogSummary, log.summary() | {"notes": [*log._accounts, *flaw_notes(log)]}) for log in self.logs
            ],
            explained=not self._estimate.misfits,
        )

    def __str__(self) -> str:
        tables = text_table(self.rows()), text_table(log_rows(self._given, self._summary()))
        objections = self._objections()
        notes = [f"{log.name}: {note}" for log in self.logs for note in flaw_notes(log)]
        closing = self.caveats[len(objections) :] + notes
        return "\n\n".join(filter(None, ["\n".join(objections), *tables, "\n".join(closing)]))


def _paths(given: Paths) -> list[Path]:
    paths = as_tuple(given)
    if not all(isinstance(path, str | Path) for path in paths):
        raise InputError("A log must be the path of a file. Save an array or a DataFrame as CSV first.")
    return [Path(path) for path in paths]


def _check_distinct(paths: list[Path], digests: list[str]) -> None:
    first_with: dict[str, Path] = {}
    for path, digest in zip(paths, digests, strict=True):
        if digest in first_with:
            earlier = first_with[digest]
            raise InputError(f"{path} has the same measurements as {earlier}, so it adds nothing. Leave it out.")
        first_with[digest] = path


def fit(
    scenario: Source,
    logs: Paths,
    *,
    validate: Paths = (),
    out: Folder = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Fitted:
    """Estimate the fields in `fit.parameters` from one log or several, by least squares through the simulator.

    - `logs`: files, or folders if the columns name their `file`.
    - `validate`: logs that are held out, and then flown with the estimates.
    - `out`: where to write `fitted.toml`, `signals.csv` and `report.html`.

    Examples:
        >>> t = np.arange(100) / 10
        >>> x = t**2 / (2 * 9.7) + np.random.default_rng(0).normal(0, 0.001, 100)
        >>> np.savetxt("push.csv", np.column_stack([t, np.ones(100), x]), delimiter=",", header="t,u,x")
        >>> fitting = sacjax.Fitting({"plant.mass": sacjax.Bounds(1, 100)}, {"position": "x"}, {"force": "u"})
        >>> loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(mass=4.0), sacjax.PID(1.0), time=10.0)
        >>> round(float(sacjax.fit(sacjax.Scenario(loop, fit=fitting), "push.csv").estimates["plant.mass"]), 2)
        9.7
    """
    scenario = load(scenario)
    fitting = scenario.fit
    if fitting is None:
        raise InputError(f"{scenario.name}: `fit` is missing. Add it, with `parameters`, `input` and `match`.")
    used = _paths(logs)
    paths = used + _paths(validate)
    if not used or len(paths) > MAX_LOGS:
        raise InputError(f"There are {len(used)} logs to fit and {len(paths)} in all. Give from 1 to {MAX_LOGS}.")
    unknowns = Unknowns.of(scenario.loop, fitting, len(used))
    check_dispersions(scenario, unknowns)
    replay = make_replay_model(scenario.loop, fitting)
    read = [read_log(path, fitting, replay) for path in paths]
    digests = [hashlib.sha256(log.measured.tobytes()).hexdigest() for log in read]
    _check_distinct(paths, digests)

    inputs = [file for path in paths for file in files_of(path, replay)]
    writes = ["fitted.toml", "signals.csv", REPORT]
    with (
        results_folder(out, overwrite, f"fit {digests} {len(used)}", scenario, writes, inputs=inputs) as folder,
        progress_bar(progress, "fit", None, " evaluations") as bar,
        one_blas_thread(),
    ):
        window = None if fitting.window is None else float(fitting.window)
        found = estimate(replay, read[: len(used)], unknowns, window, bar.update)
        solution = found.solution
        flown = fitted_logs(replay, unknowns, solution, read[len(used) :], bar.update)
        faults = fit_faults(replay, unknowns, found, flown)
        done = Fitted(
            scenario if faults else fitted_scenario(scenario, unknowns, solution),
            by_key(scenario.loop, unknowns, unknowns.values(solution.point), len(used)),
            by_key(scenario.loop, unknowns, solution.uncertainty.std * unknowns.derivatives(solution.point), len(used)),
            flown,
            faults,
            unknowns,
            found,
            scenario,
        )
        if done.ok:
            folder.write_scenario("fitted.toml", done.scenario)
        folder.write("signals.csv", done.table)
        folder.write(REPORT, done._rendered)
        folder.finish(done.summary())
    return done
