"""Read and write scenario files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from ..errors import InputError, described
from ..loop.closed_loop import ClosedLoop
from ..parts.values import check_table
from ..usercode.captured import copy_name
from ..usercode.modules import captured_in, sources_of
from .document import FORMAT, from_source, from_text
from .kinds import class_of
from .scenario import Scenario
from .tables import unbuild

__all__ = ["load", "to_toml"]

Source = Scenario | ClosedLoop | str | Path


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Return the scenario for a built-in name, a TOML file, a loop or another scenario.

    - `overrides`: new values by key. A key that is set no longer varies, and `None` removes a key.

    Examples:
        >>> sacjax.load("undock", {"plant.mass": "9700 g"}).loop.plant
        DoubleIntegrator(mass=9.7)
    """
    classes = ClosedLoop, Scenario
    if overrides is not None:
        check_table("overrides", overrides, '{"plant.mass": 9.7}')
    if isinstance(source, ClosedLoop):
        source = Scenario(source)
    if isinstance(source, str | Path):
        scenario, files = from_source(source, overrides or {}, classes, class_of)
    elif not isinstance(source, Scenario):
        raise InputError(f"The scenario is {described(source)}. Give a `Scenario`, a built-in name or a path.")
    elif overrides:
        scenario, files = from_text(_text(source), Path(), overrides, classes, class_of)
        files += source._files
    else:
        return source
    object.__setattr__(scenario, "_files", tuple(file.resolve() for file in files))
    return scenario


def _text(scenario: Scenario) -> str:
    table = unbuild(Scenario, scenario, "")
    document = tomlkit.document()
    document["format"] = FORMAT
    loop = table.pop("loop")
    table.pop("units", None)
    heading = {name: table.pop(name) for name in ("name", "description")}
    for name, item in [*heading.items(), *loop.items(), *table.items()]:
        document[name] = item
    if units := scenario._display.chosen:
        document["units"] = units
    return tomlkit.dumps(document)


def to_toml(source: Source) -> str:
    """Return the complete scenario as commented TOML, which `load` reads back exactly.

    Examples:
        >>> print(sacjax.to_toml("undock").splitlines()[1])
        name = "undock"
    """
    scenario = load(source)
    for captured in captured_in(scenario):
        warnings.warn(
            f"`{captured.name}` has no file, so the text names {captured.file}, which only a results folder holds. "
            "To store the two together, give a command `out=`.",
            stacklevel=2,
        )
    return _text(scenario)


def stored_form(scenario: Scenario) -> tuple[str, dict[str, bytes]]:
    """Return the scenario's text, and the Python files by name that must lie beside it."""
    text = _text(scenario)
    copies = {captured.file: captured.source for captured in captured_in(scenario)}
    for path, source in sources_of(scenario):
        name = copy_name(path, source)
        copies[name] = source
        text = text.replace(tomlkit.string(f"{path}:").as_string()[:-1], tomlkit.string(f"{name}:").as_string()[:-1])
    return text, copies
