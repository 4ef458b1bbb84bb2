"""Write a class or a function that has no file, such as one from a notebook, as the source of a module."""

import ast
import hashlib
import inspect
import linecache
import math
import symtable
import sys
import types
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import described
from .fingerprint import fingerprint

LAMBDA = "function"
_HEADING = '"""Code from a notebook or a prompt, with the values that it used when sacjax stored it."""\n'
_STUB = """# A place for code that sacjax could not store ({token}).
raise NotImplementedError("The code of `{name}` was not stored. Put its definition here, in place of this line")
"""
# With an object's id, this tells one stub from every other.
_SESSION = uuid.uuid4().hex


class Captured(NamedTuple):
    """The `source` of a module that defines `name`, or of a stub that says why it does not."""

    name: str
    source: bytes
    is_stub: bool = False

    @property
    def file(self) -> str:
        return copy_name(self.name.lower(), self.source)


class _NoSource(Exception):
    """The message says what could not be written down."""


def copy_name(path: str, source: bytes) -> str:
    """Name the copy of a Python file that a folder keeps."""
    return f"{Path(path).stem.partition('--')[0]}--{hashlib.sha256(source).hexdigest()[:8]}.py"


def file_of(definition: Any) -> str | None:
    """Return the file at whose top level a class or a function is defined, if there is one."""
    file = getattr(sys.modules.get(definition.__module__), "__file__", None)
    if file is None or not definition.__qualname__.isidentifier():
        return None
    return file if definition.__module__ != "__main__" or Path(file).is_file() else None


def _functions_of(definition: Any) -> list[types.FunctionType]:
    """List the function itself, or those methods of a class that were written in it."""
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    functions = []
    for member in members:
        for wrapper in ("method", "__func__", "fget"):  # Equinox's, and those of static methods and properties.
            member = getattr(member, wrapper, member)
        member = inspect.unwrap(member) if callable(member) else member
        if inspect.isfunction(member) and member.__code__.co_qualname.startswith(definition.__qualname__):
            functions.append(member)
    return functions


def _first_line(node: Any) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _defines(node: ast.AST, definition: Any, code: types.CodeType | None) -> bool:
    if isinstance(definition, type):
        if not (isinstance(node, ast.ClassDef) and node.name == definition.__name__):
            return False
        return code is None or node.lineno <= code.co_firstlineno <= (node.end_lineno or 0)
    assert code is not None
    if isinstance(node, ast.Lambda) and code.co_name == "<lambda>":
        # Several may share a line, so the place of the body decides.
        body = node.body
        return (body.lineno, body.end_lineno, body.col_offset, body.end_col_offset) in code.co_positions()
    return isinstance(node, ast.FunctionDef) and (node.name, _first_line(node)) == (code.co_name, code.co_firstlineno)


def _statement(definition: Any, name: str) -> str:
    """Find the text that made a class or a function. A class with no method is sought in the latest cells."""
    code = next((function.__code__ for function in _functions_of(definition)), None)
    files = [code.co_filename] if code else [file for file in reversed(linecache.cache) if not Path(file).is_file()]
    for file in files:
        lines = linecache.getlines(file)
        try:
            nodes: Iterator[Any] = ast.walk(ast.parse("".join(lines)))
        except SyntaxError:
            continue
        for node in nodes:
            if not _defines(node, definition, code):
                continue
            if isinstance(node, ast.Lambda):
                return f"{name} = {ast.unparse(node)}\n"
            return (
                ast.unparse(node) + "\n" if node.col_offset else "".join(lines[_first_line(node) - 1 : node.end_lineno])
            )
    raise _NoSource(f"Python kept no source for `{definition.__name__}`")


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_global() and symbol.is_referenced():
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_names(child)


def _surroundings(definition: Any) -> dict[str, Any]:
    """Return the globals and the closed-over variables that a definition can read."""
    functions = _functions_of(definition)
    module = sys.modules.get(definition.__module__)
    values = dict(functions[0].__globals__ if functions else vars(module) if module else {})
    for function in functions:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        values |= {name: cell.cell_contents for name, cell in cells}
    return values


class _Module:
    """Gathers statements, each after those that it needs."""

    def __init__(self) -> None:
        self._imports: dict[str, None] = {}
        self._statements: list[str] = []
        self._bound: dict[str, Any] = {}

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
        raise _NoSource(f"it reads `{name}`, which holds {described(value)}")

    def bind(self, name: str, value: Any) -> None:
        if name in self._bound:
            if self._bound[name] is not value:
                raise _NoSource(f"it reads two different things by the name `{name}`")
            return
        self._bound[name] = value
        if isinstance(value, types.ModuleType):
            self._imports[f"import {value.__name__}" + ("" if value.__name__ == name else f" as {name}")] = None
        elif not (callable(value) and hasattr(value, "__qualname__")):
            self._statements.append(f"{name} = {self._literal(value, name)}\n")
        elif (line := _import_of(value, name)) is not None:
            self._imports[line] = None
        else:
            self._define(name, value)

    def _define(self, name: str, definition: Any) -> None:
        text = _statement(definition, name)
        own_name = name if definition.__name__ == "<lambda>" else definition.__name__
        surroundings = _surroundings(definition)
        for needed in dict.fromkeys(_global_names(symtable.symtable(text, "<cell>", "exec"))):
            if needed in surroundings and needed != own_name:
                self.bind(needed, surroundings[needed])
        self._statements.append(text if own_name == name else f"{text}\n\n{name} = {own_name}\n")


def _import_of(value: Any, name: str) -> str | None:
    """Return the statement that imports a library's class or function, from as public a place as has it."""
    path = str(getattr(value, "__module__", None) or "numpy").split(".")
    if path[0] == "__main__" or path[0].startswith("_scenario_"):
        return None
    for depth in range(1, len(path) + 1):
        module = ".".join(path[:depth])
        if getattr(sys.modules.get(module), value.__name__, None) is value:
            return f"from {module} import {value.__name__}" + ("" if value.__name__ == name else f" as {name}")
    return None


def _values_read(definition: Any) -> list[object]:
    """The same source compiles differently in a cell and in a module, so code counts by its name alone."""
    return [item.co_name if isinstance(item, types.CodeType) else item for item in fingerprint(definition)]


def _faithful_source(definition: Any, name: str) -> str:
    """Write the module, run it, and make sure that what it defines reads the same values as the original."""
    module = _Module()
    module.bind(name, definition)
    text = module.text()
    trial = sys.modules["_scenario_trial"] = types.ModuleType("_scenario_trial")
    try:
        exec(compile(text, "<stored>", "exec", dont_inherit=True), vars(trial))
    except Exception as error:
        raise _NoSource(f"it does not run on its own ({type(error).__name__}: {error})") from None
    finally:
        del sys.modules[trial.__name__]
    copied = _values_read(getattr(trial, name))
    original = _values_read(definition)
    if "<locals>" in definition.__qualname__:  # Closed-over variables have become globals, which are listed earlier.
        copied.sort(key=repr)
        original.sort(key=repr)
    if copied != original:
        raise _NoSource("a value that it was defined with has changed since. Run its cell again")
    return text


def capture(definition: Any) -> Captured:
    """If the source cannot be written down, warn, and give a stub."""
    name = definition.__name__ if definition.__name__.isidentifier() else LAMBDA
    try:
        text = _faithful_source(definition, name)
    except _NoSource as reason:
        warnings.warn(
            f"The code of `{name}` is not stored, since {reason}. The results are, but only this session can fly "
            "their scenario again. To store it, define it in a .py file.",
            stacklevel=1,
        )
        return Captured(name, _STUB.format(name=name, token=f"{_SESSION}-{id(definition)}").encode(), is_stub=True)
    return Captured(name, text.encode())
