"""Read and write scenario files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from ..simulation.loop import ClosedLoop
from .document import FORMAT, from_source, from_text
from .kinds import class_of
from .scenario import Scenario
from .tables import unbuild

__all__ = ["load", "to_toml"]

Source = Scenario | str | Path


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario for a built-in name or a TOML file, with `overrides` such as `{"plant.mass": 9.7}`."""
    classes = ClosedLoop, Scenario
    if not isinstance(source, Scenario):
        scenario, files = from_source(source, overrides or {}, classes, class_of)
    elif overrides:
        scenario, files = from_text(to_toml(source), Path(), overrides, classes, class_of)
        files += source._files
    else:
        return source
    object.__setattr__(scenario, "_files", tuple(file.resolve() for file in files))
    return scenario


def to_toml(source: Source) -> str:
    """The complete scenario as commented TOML, which `load` reads back exactly."""
    table, document = unbuild(Scenario, load(source), ""), tomlkit.document()
    document["format"] = FORMAT
    loop = table.pop("loop")
    for name, item in [
        *((name, table.pop(name)) for name in ("name", "description")),
        *loop.items(),
        *table.items(),
    ]:
        document[name] = item
    return tomlkit.dumps(document)
