"""The tables of a fit, from its summary."""

from ..results.summaries import FitSummary
from ..scenarios.scenario import Scenario
from ..verdicts.phrases import measured_text
from .tables import number


def estimate_rows(scenario: Scenario, summary: FitSummary) -> list[list[str]]:
    rows = [["Key", "Start", "Estimate and standard error", "Unit"]]
    for row in summary.numbers:
        unit, factor = scenario._display.key(row.key)
        estimate = measured_text(row.estimate * factor, row.std * factor)
        rows.append([row.name, number(row.start * factor), estimate, unit])
    return rows


def log_rows(scenario: Scenario, summary: FitSummary) -> list[list[str]]:
    rows = [["Log", "Used", "Window [s]", "Signal", "RMS residual", "Unit", "Of the signal's spread"]]
    for log in summary.logs:
        used = "held out" if log.held_out else "fitted"
        window = "whole" if log.window is None else f"{log.window:.3g}"
        for name, si in log.units.items():
            unit, factor = scenario._display.signal(name, si)
            share = log.shares[name]
            of_spread = f"{100 * share:.2f}%" if share < 1e3 else "none"
            rows.append([log.name, used, window, name, f"{log.rms[name] * factor:.3g}", unit, of_spread])
    return rows
