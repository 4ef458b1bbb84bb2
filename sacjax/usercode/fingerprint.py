"""Notice when users' code, or a value that it reads, has changed since it was traced. Imports nothing heavy."""

import dataclasses
import functools
import hashlib
import os
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_INSTALLED = tuple({sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# A package that defines parts is a user's, even if it is installed. These are not.
_LIBRARIES = {_PACKAGE, "builtins", "abc", "typing", "equinox", "jax", "jaxlib", "diffrax", "numpy"}
# All that an object of these packages holds may matter, as a spline's coefficients do.
_HOLD_DATA = {"numpy", "scipy", "control", "diffrax"}
MAX_DEPTH = 12


def is_users_module(name: str) -> bool:
    return name.partition(".")[0] not in _LIBRARIES


def is_users(definition: object) -> bool:
    """Tell whether a class or a function is defined outside this package and the libraries beneath it."""
    return is_users_module(getattr(definition, "__module__", None) or "")


def is_installed(module: str | None) -> bool:
    """Tell whether a module is a library's, and not a file that the user keeps."""
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package in _LIBRARIES or package in sys.builtin_module_names or file.startswith(_INSTALLED)


@functools.cache
def _names(code: types.CodeType) -> tuple[str, ...]:
    """List the globals and attributes that the code mentions."""
    inner = (name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant))
    return tuple(dict.fromkeys((*code.co_names, *inner)))


def _attributes(value: object) -> dict[str, object]:
    members = (member for cls in type(value).__mro__ for member in vars(cls).items())
    slots = [
        name for name, member in members if isinstance(member, types.MemberDescriptorType) and not name.startswith("__")
    ]
    return {name: getattr(value, name, None) for name in slots} | dict(getattr(value, "__dict__", {}))


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # The variable has no value yet.
            yield None


class _Walk:
    """Collects what some code can reach: the values of its globals, closures, defaults and class attributes."""

    def __init__(self, own_packages: set[str]) -> None:
        self.found: list[Hashable] = []
        self._own_packages = own_packages
        self._seen: set[Hashable] = set()

    def _is_library(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] not in self._own_packages and is_installed(module)

    def _mentioned(self, table: Mapping[str, object], names: tuple[str, ...], depth: int) -> None:
        self._all((table[name] for name in names if name in table), names, depth)

    def _all(self, values: Iterable[object], names: tuple[str, ...], depth: int) -> None:
        for value in list(values):
            self.visit(value, names, depth + 1)

    def visit(self, value: object, names: tuple[str, ...] = (), depth: int = 0) -> None:
        """`names` are those that the code which reads the value mentions, and so the attributes that it may use."""
        if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
            self.found.append(repr(value))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.found.append((value.shape, str(value.dtype), hashlib.sha1(value.tobytes()).digest()))
        elif depth <= MAX_DEPTH and (id(value), names) not in self._seen:
            self._seen.add((id(value), names))
            self._visit_object(value, names, depth)

    def _visit_object(self, value: object, names: tuple[str, ...], depth: int) -> None:
        if isinstance(value, list | tuple | set | frozenset | deque):
            self.found.append(len(value))
            self._all(value, names, depth)
        elif isinstance(value, Mapping):
            self._all([*value.keys(), *value.values()], names, depth)
        elif isinstance(value, types.ModuleType):
            if not self._is_library(value.__name__):
                self._mentioned(vars(value), names, depth)
            elif value.__name__.partition(".")[0] == "scipy":
                constants = {name: x for name, x in vars(value).items() if isinstance(x, float | types.ModuleType)}
                self._mentioned(constants, names, depth)
        elif isinstance(value, types.FunctionType):
            self._mentioned(vars(value), names, depth)
            self._visit_function(value, depth)
        elif isinstance(value, type):
            for cls in value.__mro__:
                if not self._is_library(cls.__module__):
                    members = vars(cls).items()
                    self._all(
                        (x for name, x in members if name == "__call__" or not name.startswith(("__", "_abc"))),
                        (),
                        depth,
                    )
        elif hasattr(value, "dtype") and hasattr(value, "shape"):
            # A JAX array cannot change, but another may take its place.
            traced = isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ()))
            self.visit(None if traced or "key" in str(value.dtype) else np.asarray(value))  # pyright: ignore[reportAttributeAccessIssue]
        else:
            wrapped = ("__wrapped__", "__func__", "__self__", "fget", "func", "fun", "fn", "method", "args", "keywords")
            self._all(
                (getattr(value, name, None) for name in wrapped if callable(value) or name == "fget"), names, depth
            )
            self.found.append(type(value).__qualname__)
            self.visit(type(value), (), depth + 1)
            attributes = _attributes(value)
            if callable(value):  # Such as a function with a rule for its derivative.
                self._all(filter(callable, attributes.values()), names, depth)
            if dataclasses.is_dataclass(value):
                self._all((getattr(value, field.name, None) for field in dataclasses.fields(value)), names, depth)
            elif not self._is_library(module := type(value).__module__) or module.partition(".")[0] in _HOLD_DATA:
                self._all(attributes.values(), names, depth)
            else:
                self._mentioned(attributes, names, depth)

    def _visit_function(self, function: types.FunctionType, depth: int) -> None:
        code = function.__code__
        self.found.append(code)
        self.visit(getattr(function, "__wrapped__", None), (), depth + 1)
        if self._is_library(function.__globals__.get("__name__")):
            # What it has closed over may be a user's functions, which it was made from.
            held = (each for value in _closure(function) for each in (value if type(value) is tuple else [value]))
            self._all((each for each in held if isinstance(each, types.FunctionType) and is_users(each)), (), depth)
        else:
            self._mentioned(function.__globals__, _names(code), depth)
            self._all([function.__defaults__, function.__kwdefaults__, *_closure(function)], _names(code), depth)


def fingerprint(definition: object) -> tuple[Hashable, ...]:
    """Return something that changes when a class or a function does, or any value that its code can read by name."""
    own = {(getattr(definition, "__module__", None) or "").partition(".")[0]} - _LIBRARIES
    walk = _Walk(own)
    walk.visit(definition)
    return tuple(walk.found)


def _plain(value: object) -> object:
    if isinstance(value, types.CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        place = value.co_filename, value.co_firstlineno, value.co_linetable
        return value.co_code, _plain(value.co_consts), names, place
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def lasting_fingerprint(definition: object) -> bytes:
    """Return the `fingerprint` in a form that another process would find too."""
    return hashlib.sha256(repr(_plain(fingerprint(definition))).encode()).digest()
