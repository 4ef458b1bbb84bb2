"""The error for bad input, and the helpers that word it. Imports nothing heavy."""

import contextlib
import difflib
import importlib
import linecache
import os
import re
import traceback
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType

__all__ = ["InputError"]


class InputError(ValueError):
    """Bad input. The message names the key, what was wrong and the remedy; the command line exits 2."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or the list."""
    known = list(known)
    if close := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean `{close[0]}`?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."


def missing_name(error: KeyError) -> str:
    """Say which name a part looked up in vain, on which line, and what the tables on that line do hold."""
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    file = frame.f_code.co_filename
    text = linecache.getline(file, line)
    tables = {}
    for name, value in frame.f_locals.items():
        if isinstance(value, Mapping):
            tables[name] = value
        elif isinstance(measured := getattr(value, "measured", None), Mapping):
            tables[f"{name}.measured"] = measured
    lacking = {name: table for name, table in tables.items() if error.args and error.args[0] not in table}
    on_line = {name: table for name, table in lacking.items() if f"{name}[" in text}
    held = [f" `{name}` has {', '.join(map(str, table))}." for name, table in (on_line or lacking).items() if table]
    place = f"`{frame.f_code.co_qualname}` at {os.path.basename(file)}:{line}"
    remedy = "Read another, or add a part that gives it."
    return f"{place} reads {error}, which the loop does not give.{''.join(held)} {remedy}"


def described(value: object) -> str:
    """Say what kind of thing a value is, as in "an int"."""
    if value is None:
        return "None"
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    name = type(value).__name__
    return f"an {name}" if name[0] in "aeiouAEIOU" else f"a {name}"


@contextlib.contextmanager
def naming(role: str, key: str | None = None) -> Iterator[None]:
    """Make an `InputError` from within a part name that part's key.

    A part does not know where it is installed, so its messages start with its role, as in `sensor.bias`.
    """
    key = key or role
    try:
        yield
    except InputError as error:
        message, count = re.subn(rf"^`{role}(?=[.`])", lambda _: f"`{key}", str(error))
        raise InputError(message if count else f"`{key}`: {message}") from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'This needs `{module}`. Run: pip install "sacjax[{extra}]"') from error
