"""Find the text of a class or a function that was defined in a cell, and the names that it reads."""

import ast
import inspect
import linecache
import symtable
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class NoSource(Exception):
    """The message says what could not be written down."""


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


def statement_of(definition: Any) -> str:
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
                return ast.unparse(node) + "\n"
            return (
                ast.unparse(node) + "\n" if node.col_offset else "".join(lines[_first_line(node) - 1 : node.end_lineno])
            )
    raise NoSource(f"Python kept no source for `{definition.__name__}`")


def _globals_in(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_global() and symbol.is_referenced():
            yield symbol.get_name()
    for child in table.get_children():
        yield from _globals_in(child)


def surroundings_of(definition: Any) -> dict[str, Any]:
    """Return the globals and the closed-over variables that a definition can read."""
    functions = _functions_of(definition)
    module = sys.modules.get(definition.__module__)
    values = dict(functions[0].__globals__ if functions else vars(module) if module else {})
    for function in functions:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        values |= {name: cell.cell_contents for name, cell in cells}
    return values


def global_names(text: str) -> list[str]:
    return list(dict.fromkeys(_globals_in(symtable.symtable(text, "<cell>", "exec"))))


def attribute_names(text: str) -> list[str]:
    return sorted({node.attr for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)})
