"""Catch most faults in a scenario at once, before the second or two that JAX takes to import.

The file is built as usual, but from stand-ins that have only the fields of the real classes. `outline.json`
lists those fields; `make exports` writes it.
"""

import dataclasses
import functools
import json
import typing
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..parts.values import as_numeric, check_field
from .document import from_source
from .kinds import built_in, pick
from .tables import has_kinds, keys_of, required

FILE = Path(__file__).with_name("outline.json")
_RULES = ("domain", "shape", "unit", "choices", "shorthand")
_PLAIN = {"str": str, "int": int, "bool": bool, "any": Any}


def outline(root: type) -> str:
    """The text of `outline.json`: each class that can be reached from `root`, one to a line."""
    classes: dict[str, Any] = {}

    def name_of(annotation: Any) -> Any:
        cls, inner = required(annotation), typing.get_args(required(annotation))
        if (origin := typing.get_origin(cls)) in (tuple, dict):
            return [origin.__name__, name_of(inner[origin is dict])]
        if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
            return "str" if str in inner else cls.__name__ if cls in (str, int, bool) else "any"
        if cls.__name__ not in classes:
            classes[cls.__name__] = None
            if has_kinds(cls):
                classes[cls.__name__] = {kind: name_of(member) for kind, member in built_in(cls).items()}
            else:
                hints = typing.get_type_hints(cls)
                classes[cls.__name__] = [_row(field, name_of(hints[field.name])) for field in keys_of(cls)]
        return cls.__name__

    name_of(root)
    return "{\n" + ",\n".join(f'"{name}": {json.dumps(classes[name])}' for name in sorted(classes)) + "\n}\n"


def _row(field: dataclasses.Field[Any], annotation: Any) -> list[Any]:
    rules = {name: field.metadata[name] for name in _RULES if name in field.metadata}
    return [field.name, annotation, not field.default is field.default_factory is dataclasses.MISSING, rules]


def _check(self: Any) -> None:
    for field in dataclasses.fields(self):
        if (value := getattr(self, field.name)) is not None:
            value = as_numeric(value, field.metadata["unit"]) if "domain" in field.metadata else value
            check_field(f"{type(self).__name__}.{field.name}", value, field)


def screen(source: str, overrides: Mapping[str, Any]) -> None:
    """Raise the `InputError` that `load` would for a fault in a single key. Faults of fit between parts pass."""
    classes = json.loads(FILE.read_text(encoding="utf-8"))

    def annotation(name: Any) -> Any:
        if isinstance(name, list):
            return tuple[annotation(name[1]), ...] if name[0] == "tuple" else dict[str, annotation(name[1])]  # pyright: ignore
        return _PLAIN.get(name) or stand_in(name)

    @functools.cache
    def stand_in(name: str) -> type:
        fields = []
        for key, held, optional, rules in classes[name] if isinstance(classes[name], list) else ():
            rules = {rule: tuple(value) if isinstance(value, list) else value for rule, value in rules.items()}
            field = dataclasses.field(default=None if optional else dataclasses.MISSING, metadata=rules)
            fields.append((key, annotation(held), field))
        return dataclasses.make_dataclass(name, fields, namespace={"__post_init__": _check}, kw_only=True)

    def resolve(_: Path, key: str, kind: object, base: type) -> type | None:
        if isinstance(kind, str) and ".py:" in kind:
            return None
        return stand_in(pick(key, kind, classes[base.__name__]))

    with warnings.catch_warnings(action="ignore"):
        from_source(source, overrides, (stand_in("ClosedLoop"), stand_in("Scenario")), resolve)
