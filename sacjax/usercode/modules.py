"""Users' own Python files, as modules named after their path and content. Imports nothing heavy."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from .captured import Captured, capture, file_of
from .fingerprint import is_users

_sources: dict[str, tuple[str, bytes]] = {}
# The definitions that have no file of their own, by the name of the file that a results folder gives them.
_named: dict[str, tuple[Captured, Any]] = {}


def import_source(path: str, source: bytes) -> ModuleType:
    """Run a file's source once. An edited file is another module, so nothing stale is ever used."""
    name = f"_scenario_{hashlib.sha256(path.encode() + source).hexdigest()[:16]}"
    if name not in _sources:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        _sources[name] = path, source
    return sys.modules[name]


def classes_in(node: Any) -> Iterator[Any]:
    """The class of every part within a loop or a scenario, and every function that they hold."""
    if inspect.isfunction(node):
        yield node
    if dataclasses.is_dataclass(node):
        yield type(node)
        node = [getattr(node, field.name) for field in dataclasses.fields(node)]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        yield from classes_in(child)


def _own_definitions(node: Any) -> list[Any]:
    return [definition for definition in dict.fromkeys(classes_in(node)) if is_users(definition)]


def captured_as(definition: Any) -> Captured:
    """Capture a definition that has no file, and remember it under the name that its file would have."""
    captured = capture(definition)
    _named[captured.file] = captured, definition
    return captured


def definition_in_session(path: Path) -> Any:
    """Return what this session captured under the file's name, if the file is missing or is that definition's stub."""
    if path.name not in _named:
        return None
    captured, definition = _named[path.name]
    return definition if not path.exists() or (captured.is_stub and path.read_bytes() == captured.source) else None


def captured_in(node: Any) -> list[Captured]:
    return [captured_as(definition) for definition in _own_definitions(node) if file_of(definition) is None]


def imported_files(node: Any) -> list[Path]:
    """List the files of the classes and functions that the user imported, or wrote in the running script."""
    files = (file_of(each) for each in _own_definitions(node) if each.__module__ not in _sources)
    return sorted({Path(file) for file in files if file is not None})


def sources_of(node: Any) -> tuple[tuple[str, bytes], ...]:
    """The path and source of each file that `import_source` ran for these parts."""
    return tuple(sorted({_sources[cls.__module__] for cls in classes_in(node) if cls.__module__ in _sources}))
