"""The study's report: one HTML file that needs nothing else."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ..fields import field_metadata
from ..scenarios.files import to_toml
from ..simulation.description import describe
from . import plots
from .tables import requirement_rows

if TYPE_CHECKING:
    from ..commands.study import Study


def _images(figures: dict[str, Figure]) -> dict[str, str]:
    return {name: base64.b64encode(plots.png(figure)).decode() for name, figure in figures.items()}


def _scatters(study: "Study", units: dict[str, str]) -> dict[str, Figure]:
    scenario, figures = study.tuned.scenario, {}
    varied = {key: x for key, x in study.sweeps["tuned"].cases.items() if x.ndim == 1 and np.ptp(x) > 0}
    runs = {name: study.sweeps[name].result for name in ("start", "tuned")}
    for name, requirement in scenario.requirements.items() if varied else ():
        ranks = np.argsort(np.argsort(runs["tuned"].metrics[name]))
        key = max(varied, key=lambda key, ranks=ranks: abs(np.corrcoef(varied[key], ranks)[0, 1]))
        x_label = plots.label(key, field_metadata(scenario.loop, key)["unit"] or units.get(key.partition(".")[0], ""))
        figures[name] = plots.scatter(name, units[name], requirement, x_label, varied[key], runs)
    return figures


def render(study: "Study") -> str:
    tuned, scenario = study.tuned, study.tuned.scenario
    description, plant = describe(scenario.loop), scenario.loop.plant
    units = description.units

    def envelopes(names: tuple[str, ...], *runs: str) -> dict[str, str]:
        batches, figures = {run: study.samples[run] for run in runs}, {}
        for name in names:
            figures |= plots.envelopes(name, units[name], batches, "command" if name == plant.output_name else None)
        return _images(figures)

    main = (plant.output_name, plant.control_name)
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        scenario=scenario,
        ok=study.ok,
        verdicts={name: sweep.verdict for name, sweep in study.sweeps.items()},
        margins={name: requirement_rows(sweep.verdict, units) for name, sweep in study.sweeps.items()},
        gains=tuned.rows(),
        on_bound=tuned.bound_note(),
        cost=tuned.cost_note(),
        plotted=len(study.samples["tuned"].code),
        envelopes=envelopes((*main, "error", "command_error"), "start", "tuned"),
        gain_envelopes=envelopes(description.law_signals, "start", "tuned"),
        baseline=type(scenario.baseline).__name__,
        baseline_envelopes=envelopes(main, "baseline", "tuned") if "baseline" in study.samples else {},
        scatters=_images(_scatters(study, units | {"disturbance": units[plant.control_name]})),
        history=_images(plots.history(tuned.history, tuned.best)),
        toml=to_toml(scenario),
    )
