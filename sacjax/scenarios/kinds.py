"""The classes that a `kind` in a scenario file can name."""

import functools
import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, suggest
from ..parts.values import STANDARD
from ..usercode.captured import file_of
from ..usercode.modules import captured_as, definition_in_session, import_source

T = TypeVar("T")
_ROOT = __name__.partition(".")[0]
# The package in which each role's built-in kinds lie.
_PACKAGES = {
    "AbstractActuator": "hardware",
    "AbstractAllocator": "flight",
    "AbstractAppendage": "appendages",
    "AbstractControlFilter": "filters",
    "AbstractDispersion": "ensembles",
    "AbstractEnvironment": "environment",
    "AbstractEstimator": "flight",
    "AbstractEvent": "events",
    "AbstractFeatures": "laws",
    "AbstractGuidance": "flight",
    "AbstractLaw": "laws",
    "AbstractLoad": "environment",
    "AbstractMode": "flight",
    "AbstractModel": "laws",
    "AbstractMonitor": "monitors",
    "AbstractPlant": "plants",
    "AbstractSensor": "hardware",
    "AbstractSignal": "signals",
}


@functools.cache
def built_in(base: type) -> dict[str, type]:
    """Return the built-in classes of a role by their `kind`."""
    role = next((cls.__name__ for cls in base.__mro__ if cls.__name__ in _PACKAGES), None)
    if role is None:  # A user's part may hold a role of its own.
        return {}
    package = importlib.import_module(f"{_ROOT}.{_PACKAGES[role]}")
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    found, stack = {}, [base]
    while stack:
        stack += (cls := stack.pop()).__subclasses__()
        if "kind" in vars(cls) and cls.__module__.startswith(_ROOT + "."):
            found[vars(cls)["kind"]] = cls
    return dict(sorted(found.items()))


def _users_class(key: str, path: Path, name: str, base: type | None) -> Any:
    try:
        cls = definition_in_session(path) or getattr(import_source(str(path), path.read_bytes()), name, None)
    except Exception as error:
        raise InputError(f"`{key}`: {path} did not load ({type(error).__name__}: {error}). Mend it.") from error
    if base is None and not inspect.isfunction(cls):
        raise InputError(f"`{key}`: {path} has no function `{name}`. Define it there.")
    if base is not None and not (isinstance(cls, type) and issubclass(cls, base)):
        raise InputError(f"`{key}`: {path} has no class `{name}` derived from `{base.__name__}`. Define it there.")
    return cls


def class_of(folder: Path, key: str, kind: object, base: type) -> type:
    """`kind` is a built-in name, or `file.py:Class` with the file relative to `folder`."""
    if isinstance(kind, str) and ".py:" in kind:
        file, _, name = kind.rpartition(":")
        return _users_class(key, (folder / file).resolve(), name, base)
    return pick(key, kind, built_in(base))


def pick(key: str, kind: object, kinds: dict[str, T]) -> T:
    """A table that names no kind is of the standard one, if its role has one."""
    if kind is None and STANDARD in kinds:
        return kinds[STANDARD]
    if not isinstance(kind, str) or kind not in kinds:
        problem = "is missing" if kind is None else f"cannot be {kind!r}"
        remedy = suggest(str(kind), kinds) + " For a class of your own, write" if kinds else "Name your own class as"
        raise InputError(f'`{key}` {problem}. {remedy} "file.py:Class".')
    return kinds[kind]


def kind_of(cls: Any) -> str:
    if cls.__module__.startswith(_ROOT + "."):
        return vars(cls)["kind"]
    if (file := file_of(cls)) is not None:
        return f"{Path(file).resolve()}:{cls.__name__}"
    captured = captured_as(cls)
    return f"{captured.file}:{captured.name}"
