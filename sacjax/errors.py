"""The error for bad input, and the helpers that word it. Imports nothing heavy."""

import difflib
import importlib
from collections.abc import Iterable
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


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'This needs `{module}`. Run: pip install "sacjax[{extra}]"') from error
