"""A scenario file as plain tables, with overrides applied. Does not import JAX."""

import copy
import dataclasses
import functools
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..files.layout import Layout
from ..files.matrices import read_matrix
from ..files.quantities import has_units, looks_like_other_attitude
from ..files.text import read_text
from .catalogue import FOLDER, list_scenarios
from .series import table_from
from .tables import build

FORMAT = 1
MAX_MEGABYTES = 300
_MATRIX_KEYS = ("variable", "sheet", "unit")
# Within these, a `file` is one of a log's.
_LOG_COLUMNS = re.compile(r"fit\.(match|input)")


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
            is_array = not has_units(value) and hasattr(value, "dtype")
            node[name] = np.asarray(value).tolist() if is_array else copy.deepcopy(value)
        else:
            node = node[name] if isinstance(node, list) else node.setdefault(name, {})
    if isinstance(dispersions := document.get("dispersions"), dict):
        for name in list(dispersions):
            keys = [part.strip() for part in name.split(",")]
            if all(f"{part}.".startswith(f"{key}.") for part in keys):
                del dispersions[name]
            elif any(f"{part}.".startswith(f"{key}.") or key.startswith(f"{part}.") for part in keys):
                warnings.warn(f"`{key}` is set, but still varies from case to case with `{name}`.", stacklevel=1)


def _path(node: dict[str, Any], folder: Path) -> Path:
    file = node.pop("file")
    if not isinstance(file, str | Path):
        raise InputError(f"`file` is {file!r}. Give a path in quotes.")
    return folder / file


def _matrix(key: str, node: dict[str, Any], path: Path) -> object:
    for name, value in node.items():
        if not isinstance(value, str):
            raise InputError(f"`{key}.{name}` is {value!r}. Give text in quotes.")
    try:
        return read_matrix(path, key.rpartition(".")[2], **node)
    except InputError as error:
        raise InputError(f"the matrix `{key}`: {error}") from None


def _read_files(node: dict[str, Any] | list[Any], key: str, folder: Path) -> list[Path]:
    """Put the numbers of each `table` signal and of each matrix in place of its `file`, and list those files."""
    files = []
    for name, child in list(node.items() if isinstance(node, dict) else enumerate(node)):
        own = f"{key}.{name + 1 if isinstance(name, int) else name}".lstrip(".")
        names_file = isinstance(child, dict) and "file" in child
        if names_file and child.get("kind") == "table":
            files.append(_path(child, folder))
            layout = Layout(*(child.pop(name, None) for name in Layout._fields))
            child["times"], channels = table_from(files[-1], layout, child.get("interpolation"))
            is_plain = not any(channels.units) and not any(map(looks_like_other_attitude, channels.names))
            child["values"] = channels.values if is_plain else channels
        elif names_file and key and child.keys() <= {"file", *_MATRIX_KEYS} and not _LOG_COLUMNS.fullmatch(key):
            files.append(_path(child, folder))
            node[name] = _matrix(own, child, files[-1])  # pyright: ignore[reportCallIssue, reportArgumentType]
        elif isinstance(child, dict) or (isinstance(child, list) and child and isinstance(child[0], dict)):
            files += _read_files(child, own, folder)
    return files


class Loaded(NamedTuple):
    """A scenario, and the files that it was read from."""

    scenario: Any
    files: list[Path]


def from_text(
    text: str, folder: Path, overrides: Mapping[str, Any], classes: tuple[Any, Any], resolve: Callable[..., Any]
) -> Loaded:
    """The scenario that the text describes. `classes` are those of the loop and the scenario.

    Files are named relative to `folder`, which `resolve` is given first.
    """
    document = _parse(text, "Mend that line.")
    for key, value in overrides.items():
        _override(document, str(key), value)
    version = document.pop("format", None)
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        remedy = "Upgrade sacjax." if newer else f"Start the file with `format = {FORMAT}`."
        raise InputError(
            f"`format` is {'missing' if version is None else repr(version)}, and this version reads {FORMAT}. {remedy}"
        )
    of_loop, others = ([f.name for f in dataclasses.fields(cls) if f.name != "loop"] for cls in classes)
    for name in document:
        if name not in of_loop + others:
            raise InputError(f"`{name}` is not a known key. {suggest(name, of_loop + others)}")
    files = _read_files(document, "", folder)
    resolve = functools.partial(resolve, folder)
    loop = build(classes[0], {name: document.pop(name) for name in of_loop if name in document}, "", resolve)
    return Loaded(build(classes[1], document, "", resolve, loop=loop), files)


def from_source(
    source: str | Path, overrides: Mapping[str, Any], classes: tuple[Any, Any], resolve: Callable[..., Any]
) -> Loaded:
    """As `from_text`, for a built-in name or a file."""
    known = list_scenarios()
    path = FOLDER / f"{source}.toml" if source in known else Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"`{source}` is neither a built-in scenario nor a file. {suggest(str(source), known)}")
    text = read_text(path, MAX_MEGABYTES)
    try:
        scenario, files = from_text(text, Path() if source in known else path.parent, overrides, classes, resolve)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Loaded(scenario, [path, *files])
