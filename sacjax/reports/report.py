"""The study's report: one HTML file that needs nothing else."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
from matplotlib.figure import Figure

from ..ensembles.sampling import is_drawn
from ..scenarios.files import to_toml
from ..simulation.description import describe
from . import case_plots, time_plots, tuning_plots
from .figures import png
from .tables import requirement_rows

if TYPE_CHECKING:
    from ..commands.study import Study


def _images(figures: dict[str, Figure]) -> dict[str, str]:
    return {name: base64.b64encode(png(figure)).decode() for name, figure in figures.items()}


def render(study: "Study") -> str:
    tuned, scenario = study.tuned, study.tuned.scenario
    description, plant = describe(scenario.loop), scenario.loop.plant
    units = description.units

    def envelopes(names: tuple[str, ...], *runs: str) -> dict[str, str]:
        batches, figures = {run: study.samples[run] for run in runs}, {}
        for name in names:
            figures |= time_plots.envelopes(
                name, units[name], batches, "command" if name == plant.output_name else None
            )
        return _images(figures)

    runs = {name: study.sweeps[name].result for name in ("start", "tuned")}
    main = (plant.output_name, plant.control_name, *{"demand"} & set(description.signals))
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        scenario=scenario,
        ok=study.ok,
        fresh=is_drawn(scenario._space),
        verdicts={name: sweep.verdict for name, sweep in study.sweeps.items()},
        margins={name: requirement_rows(sweep.verdict, units) for name, sweep in study.sweeps.items()},
        worst=study.worst,
        checks=study.checks,
        gains=tuned.rows(),
        on_bound=tuned.bound_note(),
        conflict=tuned.conflict_note(),
        cost=tuned.cost_note(),
        plotted=len(study.samples["tuned"].code),
        envelopes=envelopes((*main, "error", "command_error"), "start", "tuned"),
        gain_envelopes=envelopes(description.law_signals, "start", "tuned"),
        baseline=type(scenario.baseline).__name__,
        baseline_envelopes=envelopes(main, "baseline", "tuned") if "baseline" in study.samples else {},
        scatters=_images(case_plots.before_and_after(scenario, study.sweeps["tuned"].cases, runs)),
        history=_images(tuning_plots.history(tuned._outcome)),
        toml=to_toml(scenario),
    )
