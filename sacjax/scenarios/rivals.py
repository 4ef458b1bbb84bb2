"""A scenario of its own for each law that is compared, on equal terms."""

import dataclasses
import re

from ..ensembles.space import Cases
from ..errors import InputError
from ..tuning.settings import Rival, is_software
from .scenario import Scenario

MAX_LAWS = 8


def _own_name(scenario: Scenario) -> str:
    law = type(scenario.loop.law)
    return vars(law).get("kind") or law.__name__


def _check_names(scenario: Scenario) -> None:
    names = [_own_name(scenario), *scenario.laws]
    if len(names) > MAX_LAWS:
        raise InputError(f"There are {len(names)} laws, and the limit is {MAX_LAWS}. Compare fewer at a time.")
    for place, name in enumerate(names[1:], 1):
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,39}", name, re.ASCII):
            raise InputError(f"`laws` has the name {name!r}, which goes into a file's. Use letters, digits, - and _.")
        if name.lower() in (earlier.lower() for earlier in names[:place]):
            raise InputError(
                f"`laws.{name}` has a name that is taken; the scenario's own law is `{names[0]}`. Rename it."
            )


def _with_rival(scenario: Scenario, rival: Rival) -> Scenario:
    """The rival may tune whatever the scenario's own law may, apart from that law and a model that it replaces."""
    assert scenario.tuning is not None
    replaced = ("law.",) if rival.model is None else ("law.", "model.")
    if dispersed := [key for key in scenario._space.keys if key.startswith(replaced)]:
        raise InputError(f"`{dispersed[0]}` is dispersed, so the laws could not fly the same cases. Remove that.")
    shared = {key: bounds for key, bounds in scenario.tuning.parameters.items() if not key.startswith(replaced)}
    tuning = dataclasses.replace(scenario.tuning, parameters=shared | rival.parameters)
    return dataclasses.replace(scenario, loop=rival.in_place_of(scenario.loop), tuning=tuning)


def under_baseline(scenario: Scenario, cases: Cases) -> tuple[Scenario, Cases]:
    """Return the scenario with its baseline as the law, and the cases without the other law's gains."""
    loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    without_gains = {key: column for key, column in cases.items() if not key.startswith("law.")}
    return dataclasses.replace(scenario, loop=loop, dispersions={}, tuning=None, laws={}, fit=None), without_gains


def contenders(scenario: Scenario) -> dict[str, Scenario]:
    """Return a scenario for each law by name. The scenario's own law comes first, under the name of its kind."""
    if not scenario.laws:
        raise InputError(
            f"{scenario.name}: `laws` is missing. List a rival to `law` there; `sacjax init wheel-slew` shows two."
        )
    _check_names(scenario)
    alone = dataclasses.replace(scenario, laws={}, baseline=None)
    found = {_own_name(scenario): alone}
    for name, rival in scenario.laws.items():
        try:
            found[name] = _with_rival(alone, rival)
        except InputError as error:
            raise InputError(f"With `laws.{name}` as the law: {error}") from None
    for each in found.values():
        assert each.tuning is not None
        if hardware := [key for key in each.tuning.parameters if not is_software(key)]:
            raise InputError(
                f"`{hardware[0]}` is tuned, so the laws would not have the same hardware and task. Remove its bounds."
            )
    return found
