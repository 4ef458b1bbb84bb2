"""Tables: CSV files that are safe to open in a spreadsheet, and aligned text for the terminal."""

import csv
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np


def entry_names(name: str, size: int) -> list[str]:
    """`force` for a scalar signal; `mrp_1`, `mrp_2`, ... for a vector."""
    return [name] if size == 1 else [f"{name}_{number}" for number in range(1, size + 1)]


def signal_columns(t: Any, signals: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The columns of `signals.csv`, from signals of shape (samples, entries)."""
    columns = {"t": np.asarray(t)}
    for name, values in signals.items():
        columns.update(zip(entry_names(name, values.shape[1]), np.asarray(values).T, strict=True))
    return columns


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell


def write_rows(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write the whole file or none of it. Numbers keep every digit."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(map(_inert, row) for row in itertools.chain([header], rows))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns of equal length under their names."""
    write_rows(path, columns, zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True))


def format_value(value: Any, unit: str = "", digits: int = 4) -> str:
    """A number, array or text for people to read."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None:
        return "-"
    if isinstance(value, list | tuple):
        text = f"[{', '.join(format_value(item, digits=digits) for item in value)}]"
    elif isinstance(value, float):
        text = f"{value + 0.0:.{digits}g}"
    else:
        text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
    return f"{text} {unit}" if unit else text


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns under a ruled header."""
    cells = [[format_value(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
