"""`fit`: estimate a scenario's fields from logs."""

import dataclasses
import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.blas import one_blas_thread
from ..errors import InputError
from ..fitting.aliasing import aliased_frequency
from ..fitting.findings import Inseparable, correlation_of, inseparable
from ..fitting.ladder import Estimate, errors_on, estimate
from ..fitting.quality import FittedLog, held_out_caveats
from ..fitting.rig import Rig, make_rig
from ..fitting.solve import Solution, held_back, on_bound
from ..fitting.unknowns import Unknowns
from ..parts.keys import get_value
from ..parts.values import as_tuple
from ..reports.fit_text import estimate_rows, log_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..scenarios.files import Source, load
from ..scenarios.fitted import check_dispersions, fitted_scenario
from ..scenarios.logs import read_log
from ..scenarios.scenario import Scenario
from ..tuning.settings import is_symmetric
from ..verdicts.phrases import listed, measured_text
from .output import progress_bar
from .presentable import Plots, Presentable
from .report_file import REPORT, rendered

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
        several = len(self._estimate.solution.windows) > 1
        return [
            f"{unknown.entry} (log {unknown.log + 1})" if several and unknown.log is not None else unknown.entry
            for unknown in self._unknowns.each
        ]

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

    def _those(self, flags: np.ndarray) -> str:
        return listed(itertools.compress(self.names, flags))

    @property
    def caveats(self) -> list[str]:
        solution = self._estimate.solution
        caveats = [*self.faults, "So there is no fitted scenario."] if self.faults else []
        for names, known in self.inseparable:
            given = "; ".join(f"{text} = {measured_text(value, std)}" for text, value, std in known)
            caveats.append(
                f"The data cannot separate {listed(names)}. They give only {given}."
                if known
                else f"The data do not determine {listed(names)}."
            )
        is_known = np.isfinite(solution.uncertainty.std)
        if bounded := self._those(on_bound(self._unknowns, solution.point) & is_known):
            caveats.append(f"A bound set {bounded}, and not the data, so the other estimates may be biased too.")
        if solution.uncertainty.logs_disagree:
            caveats.append(
                "The logs disagree with one another, so the standard errors are widened to their scatter. If a value "
                "differs from log to log, list it in `fit.per_log`."
            )
        if widened := self._those(self._estimate.widened):
            caveats.append(
                f"The estimate of {widened} moves with the length of the windows, by more than noise explains. So the "
                "model lacks something, and that standard error is widened to cover the move."
            )
        return caveats + held_out_caveats(self.logs)

    def _numbers(self) -> list[dict[str, Any]]:
        """List each number that was estimated."""
        solution = self._estimate.solution
        values = self._unknowns.values(solution.point)
        errors = solution.uncertainty.std * self._unknowns.slopes(solution.point)
        return [
            {"name": name, "key": unknown.entry, "start": unknown.start, "estimate": value, "std": std}
            for name, unknown, value, std in zip(self.names, self._unknowns.each, values, errors, strict=True)
        ]

    def rows(self) -> list[list[str]]:
        return estimate_rows(self._given, self.summary())

    def _contents(self) -> Contents:
        designs = {"fitted": self.scenario} if self.ok else {}
        return Contents(
            "fit", self.summary(), self._given, versions(), designs=designs, tables={"signals": self.table()}
        )

    def _plots(self) -> Plots:
        from ..reports.fitting import log_plots

        record = self._contents()
        plots = {name: plot for log in range(len(self.logs)) for name, plot in log_plots(record, log + 1).items()}
        return Plots(plots, list(log_plots(record, 1)))

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `signals.csv`: the logs one after another, and each signal as measured and as fitted."""
        table = {
            "log": np.concatenate([np.full(len(log.t), place) for place, log in enumerate(self.logs, 1)]),
            "t": np.concatenate([log.t for log in self.logs]),
        }
        for channel, name in enumerate(self.logs[0].signals):
            table[f"{name}.measured"] = np.concatenate([log.measured[:, channel] for log in self.logs])
            table[f"{name}.fitted"] = np.concatenate([log.fitted[:, channel] for log in self.logs])
        return table

    def summary(self) -> dict[str, Any]:
        groups = [{"keys": names, "known": [each._asdict() for each in known]} for names, known in self.inseparable]
        return {
            "ok": self.ok,
            "caveats": self.caveats,
            "estimates": self.estimates,
            "std": self.std,
            "numbers": self._numbers(),
            "correlation": {"keys": self.names, "matrix": self.correlation},
            "inseparable": groups,
            "logs": [log.summary() for log in self.logs],
        }

    def __str__(self) -> str:
        tables = text_table(self.rows()), text_table(log_rows(self._given, self.summary()))
        return "\n\n".join(filter(None, [*tables, "\n".join(self.caveats)]))


def _by_key(scenario: Scenario, unknowns: Unknowns, numbers: np.ndarray, logs: int) -> dict[str, np.ndarray]:
    """Put a number for each unknown into the shapes of their fields."""
    found = {}
    for key in dict.fromkeys(unknown.key for unknown in unknowns.each):
        own = [(unknown, value) for unknown, value in zip(unknowns.each, numbers, strict=True) if unknown.key == key]
        rows = np.zeros((logs, *np.shape(get_value(scenario.loop, key))))
        for unknown, value in own:
            rows[(unknown.log or 0, *unknown.place)] = value
            if is_symmetric(scenario.loop, key):
                rows[(unknown.log or 0, *unknown.place[::-1])] = value
        found[key] = rows if logs > 1 and own[0][0].log is not None else rows[0]
    return found


def _faults(rig: Rig, unknowns: Unknowns, solution: Solution, logs: list[FittedLog]) -> list[str]:
    """Say why the estimates cannot be relied on."""
    faults = [] if solution.converged else ["The fit did not converge. Start nearer, or narrow the bounds."]
    for place in np.flatnonzero(held_back(unknowns, solution)):
        faults.append(f"The data put `{unknowns.each[place].entry}` beyond its bounds. Widen them, or mend the model.")
    fitted = [windows.log for windows in solution.windows]
    if (frequency := aliased_frequency(rig, fitted, unknowns, solution.point)) is not None:
        faults.append(
            f"The fitted plant oscillates at {frequency:.3g} rad/s, which is too fast for the rows to show, so it may "
            "be an alias of a slower one. Start from a slower plant, or log more often."
        )
    for log in logs:
        if names := listed(log.unexplained()):
            faults.append(f"The model does not explain {names} in {log.name}. Check the units, signs and start.")
    return faults


def _paths(given: Paths) -> list[Path]:
    paths = as_tuple(given)
    if not all(isinstance(path, str | Path) for path in paths):
        raise InputError("A log must be the path of a file. Save an array or a DataFrame as CSV first.")
    return [Path(path) for path in paths]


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
    rig = make_rig(scenario.loop, fitting)
    read = [read_log(path, fitting, rig) for path in paths]
    digests = [hashlib.sha256(log.measured.tobytes()).hexdigest() for log in read]
    for place, digest in enumerate(digests):
        if digest in digests[:place]:
            earlier = paths[digests.index(digest)]
            raise InputError(
                f"{paths[place]} has the same measurements as {earlier}, so it adds nothing. Leave it out."
            )

    writes = ["fitted.toml", "signals.csv", REPORT]
    with (
        results_folder(out, overwrite, f"fit {digests} {len(used)}", scenario, writes, inputs=paths) as folder,
        progress_bar(progress, "fit", None, " evaluations") as bar,
        one_blas_thread(),
    ):
        window = None if fitting.window is None else float(fitting.window)
        found = estimate(rig, read[: len(used)], unknowns, window, bar.update)
        solution = found.solution
        pairs = zip(solution.windows, solution.errors(), strict=True)
        flown = [FittedLog.of(rig, windows.log, windows.rows, errors, held_out=False) for windows, errors in pairs]
        for log in read[len(used) :]:
            flown.append(FittedLog.of(rig, log, *errors_on(rig, log, unknowns, solution, bar.update), held_out=True))
        faults = _faults(rig, unknowns, solution, flown)
        done = Fitted(
            scenario if faults else fitted_scenario(scenario, unknowns, solution),
            _by_key(scenario, unknowns, unknowns.values(solution.point), len(used)),
            _by_key(scenario, unknowns, solution.uncertainty.std * unknowns.slopes(solution.point), len(used)),
            flown,
            faults,
            unknowns,
            found,
            scenario,
        )
        if done.ok:
            folder.write("fitted.toml", lambda: folder.toml(done.scenario))
        folder.write("signals.csv", done.table)
        folder.write(REPORT, lambda: rendered(done._contents()))
        folder.finish(done.summary())
    return done
