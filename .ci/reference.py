"""The text of docs/keys.md: every key of a scenario file, from the fields that define it."""

import dataclasses
import typing
from typing import Any

import sacjax
from sacjax.scenarios.kinds import built_in
from sacjax.scenarios.tables import has_kinds, keys_of, required

HEAD = """# Scenario keys

Every key, by section; `make exports` writes this page from the code. [Scenario files](scenarios.md) explains how they
fit together, and `help(sacjax.SAC)` and the like give each class's equations.
A key whose default is "none" may be left out. In a unit, {y} stands for that of the plant's output,
{u} for that of its control, and {x} for that of whatever the part carries, reads or limits.
A section that names no `kind` is of the `standard` one, if there is one.
"""


def _default(field: dataclasses.Field[Any]) -> str:
    if field.default is dataclasses.MISSING:
        return "required" if field.default_factory is dataclasses.MISSING else "none"
    value = list(field.default) if isinstance(field.default, tuple) else field.default
    return "none" if value in (None, [], "") else f"`{str(value).lower()}`"


def reference() -> str:
    lines, seen, waiting = [HEAD], set(), [("", sacjax.ClosedLoop), ("", sacjax.Scenario)]
    while waiting:
        key, base = waiting.pop(0)
        if base in seen:
            continue
        seen.add(base)
        lines += [f"## `{key}`\n"] * bool(key)
        if has_kinds(base) and not built_in(base):
            lines.append(f"A [class of your own](parts.md), derived from `{base.__name__}`.\n")
        for kind, cls in (built_in(base) if has_kinds(base) else {"": base}).items():
            rows, hints = [], typing.get_type_hints(cls)
            for field in keys_of(cls):
                held, name = required(hints[field.name]), f"{key}.{field.name}".lstrip(".")
                if (origin := typing.get_origin(held)) in (tuple, dict):
                    held, name = typing.get_args(held)[origin is dict], name + (".NAME" if origin is dict else ".N")
                if dataclasses.is_dataclass(held):
                    waiting.append((name, held))
                    about = "a signal, as for `command`" if held is sacjax.AbstractSignal else f"see `{name}`"
                else:
                    about = field.metadata.get("doc") or "a table of numbers by name"
                    about += f" [{unit}]" if (unit := field.metadata.get("unit")) else ""
                    about += (
                        f": {choices}"
                        if (choices := ", ".join(f"`{x}`" for x in field.metadata.get("choices", ())))
                        else ""
                    )
                rows.append(f"| `{field.name}` | {_default(field)} | {about} |")
            if key:
                lines.append(f'`kind = "{kind}"` (`{cls.__name__}`)\n' if kind else f"`{cls.__name__}`\n")
                lines += ["| Key | Default | Meaning |\n|---|---|---|", *rows, ""] * bool(rows)
    return "\n".join(lines)
