"""The scenario that a fit leaves: its estimates as values, and their uncertainty as a dispersion."""

import dataclasses

import numpy as np

from ..ensembles.space import overlap, split_keys
from ..errors import InputError
from ..fitting.dispersion import dispersions_of
from ..fitting.solve import Solution
from ..fitting.unknowns import Unknowns
from ..parts.keys import get_value, set_values
from ..parts.values import entry_keys
from .scenario import Scenario


def fitted_scenario(scenario: Scenario, unknowns: Unknowns, solution: Solution) -> Scenario:
    """What a log has of its own says nothing of the task that the scenario sets, so it is left as it was."""
    loop = scenario.loop
    values = unknowns.values(solution.point)
    shared = {unknown.entry: place for place, unknown in enumerate(unknowns.each) if unknown.log is None}
    tuned = scenario.tuning.parameters if scenario.tuning else {}
    places = [place for entry, place in shared.items() if not any(overlap(loop, entry, key) for key in tuned)]
    dispersions = {}
    for name, dispersion in scenario.dispersions.items():
        if not any(overlap(loop, entry, key) for entry in shared for key in split_keys(name)):
            dispersions[name] = dispersion
    dispersions |= dispersions_of(unknowns, solution.point, solution.uncertainty, places)
    fitted = set_values(loop, {entry: values[place] for entry, place in shared.items()})
    units = scenario._display.chosen | scenario.units
    return dataclasses.replace(scenario, loop=fitted, dispersions=dispersions, units=units)


def check_dispersions(scenario: Scenario, unknowns: Unknowns) -> None:
    """Refuse a dispersion that the fit would replace only in part, since the rest would no longer vary."""
    loop = scenario.loop
    fitted = [unknown.entry for unknown in unknowns.each if unknown.log is None]
    for name in scenario.dispersions:
        entries = [entry for key in split_keys(name) for entry in entry_keys(key, np.shape(get_value(loop, key)))]
        are_fitted = [any(overlap(loop, own, entry) for own in fitted) for entry in entries]
        if any(are_fitted) and not all(are_fitted):
            raise InputError(f'`dispersions."{name}"` is fitted only in part. Fit all of it, or split it by entry.')
