"""The text of docs/keys.md: every key of a scenario file, from the fields that define it."""

import dataclasses
import typing
from typing import Any

import sacjax
from sacjax.scenarios.kinds import built_in
from sacjax.scenarios.tables import has_kinds, keys_of, required

HEAD = """# Scenario keys

Every key, by section; `make exports` writes this page from the code. [Scenario files](scenarios.md) explains how they
fit together, and each [part's page](catalogue.md) gives its equations.
A key whose default is "none" may be left out. In a unit, {y} stands for that of the plant's output,
{u} for that of its control, and {x} for that of whatever the part carries, reads or limits.
A section that names no `kind` is of the `standard` one, if there is one.
"""


def _default(field: dataclasses.Field[Any]) -> str:
    if field.default is dataclasses.MISSING:
        return "required" if field.default_factory is dataclasses.MISSING else "none"
    value = list(field.default) if isinstance(field.default, tuple) else field.default
    return "none" if value in (None, [], "") else f"`{str(value).lower()}`"


def _held(cls: type, field: dataclasses.Field[Any]) -> tuple[Any, str]:
    """Return the class that a field holds, and what follows the field's name in a key."""
    held = required(typing.get_type_hints(cls)[field.name])
    if (origin := typing.get_origin(held)) in (tuple, dict):
        return typing.get_args(held)[origin is dict], ".NAME" if origin is dict else ".N"
    return held, ""


def _meaning(field: dataclasses.Field[Any]) -> str:
    text = field.metadata.get("doc") or "a table of numbers by name"
    if unit := field.metadata.get("unit"):
        text += f" [{unit}]"
    if choices := field.metadata.get("choices"):
        text += ": " + ", ".join(f"`{choice}`" for choice in choices)
    return text


def field_rows(cls: type, key: str | None = None) -> list[str]:
    """Write a row for each field. A part within it is named by its `key` in a file, or else by its class."""
    rows = []
    for field in keys_of(cls):
        held, ending = _held(cls, field)
        if not dataclasses.is_dataclass(held):
            about = _meaning(field)
        elif key is None:
            about = f"`{held.__name__}`" + {"": "", ".NAME": ", by name", ".N": ", in a list"}[ending]
        elif held is sacjax.AbstractSignal:
            about = "a signal, as for `command`"
        else:
            about = f"see `{key}.{field.name}{ending}`"
        rows.append(f"| `{field.name}` | {_default(field)} | {about} |")
    return rows


def reference() -> str:
    lines = [HEAD]
    seen = set()
    waiting = [("", sacjax.ClosedLoop), ("", sacjax.Scenario)]
    while waiting:
        key, base = waiting.pop(0)
        if base in seen:
            continue
        seen.add(base)
        if key:
            lines.append(f"## `{key}`\n")
        if has_kinds(base) and not built_in(base):
            lines.append(f"A [class of your own](parts.md), derived from `{base.__name__}`.\n")
        for kind, cls in (built_in(base) if has_kinds(base) else {"": base}).items():
            for field in keys_of(cls):
                held, ending = _held(cls, field)
                if dataclasses.is_dataclass(held):
                    waiting.append((f"{key}.{field.name}{ending}".lstrip("."), held))
            if key:
                lines.append(f'`kind = "{kind}"` (`{cls.__name__}`)\n' if kind else f"`{cls.__name__}`\n")
            if key and (rows := field_rows(cls, key)):
                lines += ["| Key | Default | Meaning |\n|---|---|---|", *rows, ""]
    return "\n".join(lines)
