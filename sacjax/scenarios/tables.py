"""Parts to TOML tables and back, from their fields and annotations alone."""

import contextlib
import dataclasses
import inspect
import itertools
import types
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Float, Item, Trivia

from ..errors import InputError, suggest
from ..files.matrices import FileMatrix
from ..parts.values import STANDARD, is_template
from .kinds import kind_of

LONG_ARRAY = 100
MOST_READINGS = 3**6


def required(annotation: Any) -> Any:
    """`X`, from `X | None`."""
    options = [option for option in typing.get_args(annotation) if option is not type(None)]
    return options[0] if isinstance(annotation, types.UnionType) and len(options) == 1 else annotation


def keys_of(cls: Any) -> list[dataclasses.Field[Any]]:
    """List the fields that a scenario file gives. A class works out any others for itself."""
    return [field for field in dataclasses.fields(cls) if field.init]


def has_kinds(cls: type) -> bool:
    return cls.__name__.startswith("Abstract")


def _is_network(cls: type) -> bool:
    """Equinox is not imported to tell, since this module is used before JAX loads."""
    return cls.__name__ == "MLP" and cls.__module__.startswith("equinox.")


def takes_function(annotation: Any) -> bool:
    return any(typing.get_origin(option) is Callable for option in typing.get_args(annotation))


def _expect(key: str, value: Any, expected: type, what: str) -> None:
    if not isinstance(value, expected):
        raise InputError(f"`{key}` is {value!r}. Give {what}.")


def _join(key: str, name: str) -> str:
    return ".".join(filter(None, (key, f'"{name}"' if "." in name else name)))


def _has_flag(value: Any) -> bool:
    if isinstance(value, list):
        return any(_has_flag(item) for item in value if type(item) is not float)
    return isinstance(value, bool)


def _constructed(cls: type, arguments: dict[str, Any]) -> Any:
    """Give each matrix from a file the fewest dimensions that the class accepts."""
    readings = {name: value.readings() for name, value in arguments.items() if isinstance(value, FileMatrix)}
    *earlier, last = itertools.islice(itertools.product(*readings.values()), MOST_READINGS)
    for values in earlier:
        with contextlib.suppress(InputError):
            return cls(**arguments | dict(zip(readings, values, strict=True)))
    return cls(**arguments | dict(zip(readings, last, strict=True)))


def build(annotation: Any, value: Any, key: str, resolve: Callable[..., Any], **ready: Any) -> Any:
    """The object that `value`, found at `key`, describes. `ready` holds fields that are already built.

    `resolve(key, kind, base)` gives the class that a `kind` names, or `None` to leave that table unread.
    With no `base`, it gives a function.
    """
    cls, inner = required(annotation), typing.get_args(required(annotation))
    if typing.get_origin(cls) is tuple:
        _expect(key, value, list, "a list of tables")
        return tuple(build(inner[0], item, f"{key}.{number}", resolve) for number, item in enumerate(value, 1))
    if typing.get_origin(cls) is dict:
        _expect(key, value, dict, "a table")
        items = {name: item.readings()[0] if isinstance(item, FileMatrix) else item for name, item in value.items()}
        return {name: build(inner[1], item, _join(key, name), resolve) for name, item in items.items()}
    if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
        if takes_function(annotation) and isinstance(value, str) and ".py:" in value:
            return resolve(key, value, None)
        if cls is str or str in inner:
            _expect(key, value, str, "text in quotes")
        elif cls is bool:
            _expect(key, value, bool, "true or false")
        elif _has_flag(value):
            raise InputError(f"`{key}` is {value!r}. Give numbers, not true or false.")
        elif cls is int:
            _expect(key, value, int, "a whole number")
        return value
    if isinstance(value, cls):  # An override in Python may be a whole part.
        return value
    shorthand = next((field.name for field in dataclasses.fields(cls) if field.metadata.get("shorthand")), None)
    if shorthand is not None and isinstance(value, str | list):
        value = {shorthand: value}
    _expect(key, value, dict, "a table")
    value = dict(value)
    if _is_network(cls):
        from .networks import build_network

        return build_network(key, value)
    if has_kinds(cls):
        cls = resolve(f"{key}.kind", value.pop("kind", None), cls)
        if cls is None:
            return None
    fields, hints = {field.name: field for field in keys_of(cls)}, typing.get_type_hints(cls)
    for name in value:
        if name not in fields:
            raise InputError(f"`{_join(key, name)}` is not a known key. {suggest(name, fields)}")
    for name, field in fields.items():
        if name not in value | ready and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"`{_join(key, name)}` is missing. Add it.")
    arguments = {name: build(hints[name], item, _join(key, name), resolve) for name, item in value.items()}
    try:
        return _constructed(cls, arguments | ready)
    except InputError as error:
        raise InputError(str(error).replace(f"`{cls.__name__}.", f"`{key}." if key else "`")) from None


def _numbers(array: np.ndarray) -> Item:
    """Give TOML Kit the finished text. It would take minutes to build or parse a long table's array."""
    text = repr(array.tolist())
    return Float(0.0, Trivia(), text) if array.size > LONG_ARRAY else tomlkit.value(text)


def unbuild(annotation: Any, value: Any, key: str) -> Any:
    """The TOML item for an object, with each field's meaning and unit as a comment."""
    cls, inner = required(annotation), typing.get_args(required(annotation))
    if isinstance(value, tuple) and all(isinstance(item, str) for item in value):
        return tomlkit.item(list(value))
    if isinstance(value, tuple):
        items = tomlkit.aot()
        for item in value:
            items.append(unbuild(inner[0], item, key))
        return items
    if isinstance(value, dict):
        table = tomlkit.table()
        for name, item in value.items():
            table[name] = unbuild(inner[1], item, _join(key, name))
        return table
    if isinstance(value, str | int):
        return tomlkit.item(value)
    if isinstance(value, float) or hasattr(value, "dtype"):
        return _numbers(np.asarray(value))
    if inspect.isfunction(value):
        return tomlkit.item(kind_of(value))
    if _is_network(type(value)) and isinstance(cls, type) and _is_network(cls):
        from .networks import network_table

        return tomlkit.item(network_table(key, value))
    if not dataclasses.is_dataclass(value) or not dataclasses.is_dataclass(cls):
        raise InputError(f"`{key}` is a Python object that a scenario file cannot hold. Give a name, or omit `out`.")
    table, hints = tomlkit.table(), typing.get_type_hints(type(value))
    if isinstance(cls, type) and has_kinds(cls) and (kind := kind_of(type(value))) != STANDARD:
        table["kind"] = kind
    for field in keys_of(value):
        item = getattr(value, field.name)
        is_empty = isinstance(item, tuple | dict) and not item and field.default is not None
        if item is not None and not is_empty:
            item = unbuild(hints[field.name], item, _join(key, field.name))
            if doc := field.metadata.get("doc"):
                unit = field.metadata.get("unit")
                item.comment(f"{doc} [{unit}]" if unit and not is_template(unit) else doc)
            table[field.name] = item
    return table
