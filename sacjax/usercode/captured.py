"""Write a class or a function that has no file, such as one from a notebook, as the source of a module."""

import ast
import hashlib
import inspect
import math
import sys
import types
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import described
from .cell_source import NoSource, attribute_names, global_names, statement_of, surroundings_of
from .fingerprint import fingerprint, is_installed

LAMBDA = "function"
_HEADING = '"""Code from a notebook or a prompt, with the values that it used when sacjax stored it."""\n'
_STUB = """# A place for code that sacjax could not store ({token}).
raise NotImplementedError("The code of `{name}` was not stored. Put its definition here, in place of this line")
"""
# With an object's id, this tells one stub from every other.
_SESSION = uuid.uuid4().hex


class Captured(NamedTuple):
    """The `source` of a module that defines `name`, or of a stub. `doubts` say what to warn of when it is stored."""

    name: str
    source: bytes
    doubts: tuple[str, ...]
    is_stub: bool = False

    @property
    def file(self) -> str:
        return copy_name(self.name.lower(), self.source)


def copy_name(path: str, source: bytes) -> str:
    """Name the copy of a Python file that a folder keeps."""
    return f"{Path(path).stem.partition('--')[0]}--{hashlib.sha256(source).hexdigest()[:8]}.py"


def file_of(definition: Any) -> str | None:
    """Return the file at whose top level a class or a function is defined, if there is one."""
    file = getattr(sys.modules.get(definition.__module__), "__file__", None)
    if file is None or not definition.__qualname__.isidentifier():
        return None
    return file if definition.__module__ != "__main__" or Path(file).is_file() else None


class _Module:
    """Gathers statements, each after those that it needs."""

    def __init__(self) -> None:
        self._imports: dict[str, None] = {}
        self._statements: list[str] = []
        self._bound: dict[str, Any] = {}
        self.doubts: list[str] = []

    def text(self) -> str:
        imports = "".join(f"{line}\n" for line in self._imports)
        return "\n\n".join([f"{_HEADING}\n{imports}", *self._statements])

    def _literal(self, value: Any, name: str) -> str:
        kind = type(value)
        if kind is float and not math.isfinite(value):
            return f'float("{value}")'
        if value is None or kind in (bool, int, float, str):
            return repr(value)
        if kind in (list, tuple):
            items = ", ".join(self._literal(item, name) for item in value)
            return f"[{items}]" if kind is list else f"({items}{',' if len(value) == 1 else ''})"
        if kind is dict:
            pairs = (f"{self._literal(key, name)}: {self._literal(item, name)}" for key, item in value.items())
            return "{" + ", ".join(pairs) + "}"
        if getattr(getattr(value, "dtype", None), "kind", None) in ("b", "i", "u", "f"):
            package = "numpy" if isinstance(value, np.ndarray | np.generic) else "jax.numpy"
            self._imports[f"import {package}"] = None
            numbers = self._literal(value.tolist(), name)
            if isinstance(value, np.generic):
                return f"numpy.{value.dtype}({numbers})"
            return f'{package}.array({numbers}, "{value.dtype}")'
        raise NoSource(f"it reads `{name}`, which holds {described(value)}")

    def bind(self, name: str, value: Any, attributes: Sequence[str] = ()) -> None:
        """`attributes` are those that the code mentions, and so all that it may need of a module."""
        if self._bound.get(name, value) is not value:
            raise NoSource(f"it reads two different things by the name `{name}`")
        is_new = name not in self._bound
        self._bound[name] = value
        if isinstance(value, types.ModuleType) and not is_installed(value.__name__):
            self._copy_module(name, value, attributes, is_new=is_new)
        elif not is_new:
            return
        elif isinstance(value, types.ModuleType):
            self._imports[f"import {value.__name__}" + ("" if value.__name__ == name else f" as {name}")] = None
        elif not _is_definition(value):
            self._statements.append(f"{name} = {self._literal(value, name)}\n")
        elif (line := _import_of(value, name)) is not None:
            self._imports[line] = None
        else:
            self._define(name, value)

    def _copy_module(self, name: str, module: types.ModuleType, attributes: Sequence[str], *, is_new: bool) -> None:
        """A module of the user's own may be changed or missing later, so what is used of it is copied."""
        if is_new:
            self._imports["import types"] = None
            self._statements.append(f"{name} = types.ModuleType({module.__name__!r})\n")
        for attribute in attributes:
            alias = f"{name}_{attribute}"
            if attribute in vars(module) and alias not in self._bound:
                self.bind(alias, vars(module)[attribute], attributes)
                self._statements.append(f"{name}.{attribute} = {alias}\n")

    def _define(self, name: str, definition: Any) -> None:
        text = statement_of(definition)
        own_name = definition.__name__
        if own_name == "<lambda>":
            own_name = name
            text = f"{name} = {self._with_defaults(text, definition)}\n"
        surroundings = surroundings_of(definition)
        read = {key: surroundings[key] for key in global_names(text) if key in surroundings and key != own_name}
        for key, value in read.items():
            self.bind(key, value, attribute_names(text))
        variables = [key for key, value in read.items() if not (_is_definition(value) or inspect.ismodule(value))]
        if variables and any(hasattr(definition, method) for method in ("cache_clear", "clear_cache")):
            self.doubts.append(
                f"`{own_name}` remembers its first calls, but is stored with the present value of `{variables[0]}`. "
                "If that has changed since, the stored scenario gives other results."
            )
        self._statements.append(text if own_name == name else f"{text}\n\n{name} = {own_name}\n")

    def _with_defaults(self, text: str, function: Any) -> str:
        """A lambda's default often holds the variable of a loop, which has moved on since."""
        node: Any = ast.parse(text, mode="eval").body
        literals = (self._literal(value, "a default") for value in inspect.unwrap(function).__defaults__ or ())
        node.args.defaults = [ast.parse(literal, mode="eval").body for literal in literals]
        return ast.unparse(node)


def _is_definition(value: Any) -> bool:
    return callable(value) and hasattr(value, "__qualname__")


def _import_of(value: Any, name: str) -> str | None:
    """Return the statement that imports a library's class or function, from as public a place as has it."""
    path = str(getattr(value, "__module__", None) or "numpy").split(".")
    if not is_installed(".".join(path)):
        return None
    for depth in range(1, len(path) + 1):
        module = ".".join(path[:depth])
        if getattr(sys.modules.get(module), value.__name__, None) is value:
            return f"from {module} import {value.__name__}" + ("" if value.__name__ == name else f" as {name}")
    return None


def _values_read(definition: Any) -> list[object]:
    """The same source compiles differently in a cell and in a module, so code counts by its name alone."""
    return [item.co_name if isinstance(item, types.CodeType) else item for item in fingerprint(definition)]


def _check_faithful(text: str, definition: Any, name: str) -> None:
    """Run the module, and make sure that what it defines reads the same values as the original."""
    trial = sys.modules["_scenario_trial"] = types.ModuleType("_scenario_trial")
    try:
        exec(compile(text, "<stored>", "exec", dont_inherit=True), vars(trial))
    except Exception as error:
        raise NoSource(f"it does not run on its own ({type(error).__name__}: {error})") from None
    finally:
        del sys.modules[trial.__name__]
    copied = _values_read(getattr(trial, name))
    original = _values_read(definition)
    if "<locals>" in definition.__qualname__:  # Closed-over variables have become globals, which are listed earlier.
        copied.sort(key=repr)
        original.sort(key=repr)
    if copied != original:
        raise NoSource("a value that it was defined with has changed since. Run its cell again")


def capture(definition: Any) -> Captured:
    """Write the definition as a module, or give a stub if that cannot be done faithfully."""
    name = definition.__name__ if definition.__name__.isidentifier() else LAMBDA
    module = _Module()
    try:
        module.bind(name, definition)
        _check_faithful(module.text(), definition, name)
    except NoSource as reason:
        stub = _STUB.format(name=name, token=f"{_SESSION}-{id(definition)}")
        doubt = (
            f"The code of `{definition.__name__}` is not stored, since {reason}. The results are, but only this "
            "session can fly their scenario again. To store the code, define it in a .py file."
        )
        return Captured(name, stub.encode(), (doubt,), is_stub=True)
    return Captured(name, module.text().encode(), tuple(module.doubts))
