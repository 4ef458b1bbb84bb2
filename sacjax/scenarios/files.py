"""Read and write scenario files."""

import copy
import dataclasses
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ..errors import InputError, suggest
from ..simulation.loop import ClosedLoop
from ..textfile import read_text
from .catalogue import FOLDER, list_scenarios
from .scenario import Scenario
from .tables import build, unbuild

__all__ = ["load", "to_toml"]

FORMAT = 1
MAX_MEGABYTES = 2

Source = Scenario | str | Path


def _parse(text: str, remedy: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. {remedy}") from None


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set one key, or remove it for `None`. A key that is set no longer varies, so its dispersion goes."""
    path, level = [], _parse(f"{key} = 0", f"Write the key {key!r} as words joined by dots.")
    while isinstance(level, dict):
        name, level = next(iter(level.items()))
        path.append(name)
    node: Any = document
    for depth, name in enumerate(path):
        if isinstance(node, list) and name.isdecimal() and 1 <= int(name) <= len(node):
            name = int(name) - 1
        elif not isinstance(node, dict):
            raise InputError(f"`{key}` is no entry of `{'.'.join(path[:depth])}`. Set the whole of that instead.")
        if depth == len(path) - 1 and value is None and isinstance(node, dict):
            node.pop(name, None)
        elif depth == len(path) - 1:
            node[name] = np.asarray(value).tolist() if hasattr(value, "dtype") else copy.deepcopy(value)
        else:
            node = node[name] if isinstance(node, list) else node.setdefault(name, {})
    if isinstance(dispersions := document.get("dispersions"), dict):
        dispersions.pop(key, None)


def _build(text: str, overrides: Mapping[str, Any], folder: Path) -> Scenario:
    document = _parse(text, "Mend that line.")
    for key, value in overrides.items():
        _override(document, key, value)
    version = document.pop("format", None)
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        remedy = "Upgrade sacjax." if newer else f"Start the file with `format = {FORMAT}`."
        raise InputError(
            f"`format` is {'missing' if version is None else repr(version)}, and this version reads {FORMAT}. {remedy}"
        )
    of_loop, others = ([f.name for f in dataclasses.fields(cls) if f.name != "loop"] for cls in (ClosedLoop, Scenario))
    for name in document:
        if name not in of_loop + others:
            raise InputError(f"`{name}` is not a known key. {suggest(name, of_loop + others)}")
    loop = build(ClosedLoop, {name: document.pop(name) for name in of_loop if name in document}, "", folder)
    return build(Scenario, document, "", folder, loop=loop)


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario for a built-in name or a TOML file, with `overrides` such as `{"plant.mass": 9.7}`."""
    if isinstance(source, Scenario):
        return _build(to_toml(source), overrides, Path()) if overrides else source
    known = list_scenarios()
    path = FOLDER / f"{source}.toml" if source in known else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"`{source}` is neither a built-in scenario nor a file. {suggest(str(source), known)}")
    text = read_text(path, MAX_MEGABYTES)
    try:
        return _build(text, overrides or {}, path.parent)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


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
