"""Tables, as CSV files and as terminal text."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..files.text import replacing
from ..loop.requirements import Requirement
from ..loop.result import Result
from ..parts.values import entry_keys
from ..scenarios.display import Scale


def case_columns(cases: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One column per entry, under that entry's own key."""
    return {
        name: column
        for key, values in cases.items()
        for name, column in zip(entry_keys(key, values.shape[1:]), values.reshape(len(values), -1).T, strict=True)
    }


def case_table(cases: Mapping[str, np.ndarray], result: Result, metrics: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns of `cases.csv`."""
    return {
        "case": np.arange(len(result.code)),
        **case_columns(cases),
        "status": result.status,
        **{name: np.asarray(result.metrics[name]) for name in metrics},
    }


def _float_rows(columns: Sequence[np.ndarray]) -> list[bytes]:
    """orjson writes the shortest digits that read back exactly, ten times as fast as `str`, but only finite ones."""
    block = np.ascontiguousarray(np.column_stack(columns))
    between = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].split(b"null")
    others = [str(value).encode() for value in block[~np.isfinite(block)].tolist()]
    text = b"".join(itertools.chain.from_iterable(zip(between, [*others, b""], strict=True)))
    return text.split(b"],[")


def _rows(columns: Sequence[np.ndarray]) -> bytes:
    parts = []
    for are_floats, neighbours in itertools.groupby(columns, lambda column: column.dtype == np.float64):
        if are_floats:
            parts.append(_float_rows(list(neighbours)))
        else:
            parts += [[str(value).encode() for value in column.tolist()] for column in neighbours]
    return b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


def write_csv(path: Path, table: Mapping[str, np.ndarray]) -> None:
    """Numbers in full. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    names = ("'" + name if name.lstrip().startswith(tuple("=+-@")) else name for name in table)
    csv.writer(header := io.StringIO()).writerow(names)
    with replacing(path) as file:
        file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
        for first in range(0, max(map(len, table.values())), 8192):
            file.write(_rows([column[first : first + 8192] for column in table.values()]))


def number(value: Any) -> str:
    if np.ndim(value):
        return "[" + ", ".join(map(number, value)) + "]"
    if 1e7 < abs(value) < 1e15 and value % 1000 and not value % 1:  # A seed.
        return str(int(value))
    return "no value" if np.isnan(value) else "not reached" if np.isinf(value) else f"{float(value):.5g}"


def metric_text(name: str, value: Any) -> str:
    """An infinite metric is a time that was not reached, or a stability margin with no end."""
    return "unlimited" if name.endswith("_margin") and np.isinf(value) else number(value)


def limit_values(requirement: Requirement, factor: float = 1.0) -> list[float]:
    """List a requirement's one or two limits, each times the factor."""
    return [float(limit) * factor for _, limit in requirement.margins(0.0)]


def limit_text(requirement: Requirement, scale: Scale) -> str:
    sides = ((">=", requirement.min), ("<=", requirement.max))
    return " and ".join(f"{sign} {float(limit) * scale.factor:g}" for sign, limit in sides if limit is not None)


def measured_text(value: float, std: float) -> str:
    """Write a value with its standard error, and with no more digits than that bears out."""
    if not np.isfinite(std):
        return "not determined"
    digits = int(np.floor(np.log10(max(abs(value), std))) - np.floor(np.log10(std))) + 2 if std > 0 else 10
    return f"{value:.{min(digits, 10)}g} +- {std:.2g}"


def listed(names: Iterable[str]) -> str:
    """Write names in backquotes, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
