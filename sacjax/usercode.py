"""Users' own Python files, as modules named after their path and content. Imports nothing heavy."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from .fingerprint import is_users

_sources: dict[str, tuple[str, bytes]] = {}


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


def code_of(node: Any) -> list[bytes]:
    """The source of every file, outside sacjax, that defines one of these parts."""
    others = [x for x in classes_in(node) if x.__module__ not in _sources and is_users(x)]
    files = sorted({inspect.getfile(x) for x in others})
    return [*(source for _, source in sources_of(node)), *(Path(file).read_bytes() for file in files)]


def sources_of(node: Any) -> tuple[tuple[str, bytes], ...]:
    """The path and source of each file that `import_source` ran for these parts."""
    return tuple(sorted({_sources[cls.__module__] for cls in classes_in(node) if cls.__module__ in _sources}))
