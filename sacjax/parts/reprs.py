"""Write a part as Python code that shows its numbers."""

import dataclasses
import textwrap
from collections.abc import Mapping

import numpy as np

from .values import is_traced

WIDTH = 100
# An array of more numbers is shown by its shape and range.
MOST_NUMBERS = 16


def _array_text(array: np.ndarray) -> str:
    if array.size > MOST_NUMBERS:
        return f"<array of shape {array.shape}, from {array.min():g} to {array.max():g}>"
    if array.ndim:
        return "[" + ", ".join(map(_array_text, array)) + "]"
    return f"{array.item():g}"


def bracketed(opening: str, items: list[str], closing: str) -> str:
    """Join the items on one line if they fit, and otherwise give each a line."""
    line = opening + ", ".join(items) + closing
    if len(line) <= WIDTH and "\n" not in line:
        return line
    return "\n".join([opening, *(textwrap.indent(item, "    ") + "," for item in items), closing])


def value_text(value: object) -> str:
    if isinstance(value, Mapping):
        return bracketed("{", [f"{name!r}: {value_text(item)}" for name, item in value.items()], "}")
    if isinstance(value, tuple):
        return bracketed("[", list(map(value_text, value)), "]")
    if getattr(getattr(value, "dtype", None), "kind", None) in ("f", "i") and not is_traced(value):
        return _array_text(np.asarray(value))
    return repr(value)


def has_default_value(value: object, field: dataclasses.Field) -> bool:
    if isinstance(value, dict | tuple):
        return not value and field.default is not None
    if field.default_factory is not dataclasses.MISSING:
        return repr(value) == repr(field.default_factory())
    if field.default is dataclasses.MISSING or is_traced(value):
        return False
    return value is None or bool(np.array_equal(value, field.default))  # pyright: ignore[reportArgumentType]


def fields_text(record: object) -> str:
    """Write a dataclass, without the fields that have their defaults."""
    items = []
    for field in dataclasses.fields(record):  # pyright: ignore[reportArgumentType]
        value = getattr(record, field.name, None)
        if field.repr and not has_default_value(value, field):
            items.append(f"{field.name}={value_text(value)}")
    return bracketed(f"{type(record).__name__}(", items, ")")
