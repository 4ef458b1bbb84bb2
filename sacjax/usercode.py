"""Users' own Python files, as modules named after their content. Imports nothing heavy."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

_sources: dict[str, tuple[str, bytes]] = {}


def import_source(path: str, source: bytes) -> ModuleType:
    """Run a file's source once. An edited file is another module, so nothing stale is ever used."""
    name = f"_scenario_{hashlib.sha256(source).hexdigest()[:16]}"
    if name not in _sources:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    _sources[name], sys.modules[name].__file__ = (path, source), path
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


def sources_of(node: Any) -> tuple[tuple[str, bytes], ...]:
    """The path and source of each file that `import_source` ran for these parts."""
    return tuple(sorted({_sources[cls.__module__] for cls in classes_in(node) if cls.__module__ in _sources}))
