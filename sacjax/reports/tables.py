"""Tables, as CSV files and as terminal text."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..ensembles.statistics import Verdict


def columns(arrays: Mapping[str, Any], separator: str) -> dict[str, np.ndarray]:
    """One column per entry, numbered from 1 where there are several."""
    flat = {name: np.asarray(array).reshape(len(array), -1) for name, array in arrays.items()}
    return {
        name if array.shape[1] == 1 else f"{name}{separator}{i + 1}": array[:, i]
        for name, array in flat.items()
        for i in range(array.shape[1])
    }


def write_csv(path: Path, table: Mapping[str, np.ndarray]) -> None:
    """Numbers in full. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow("'" + name if name.lstrip().startswith(tuple("=+-@")) else name for name in table)
        writer.writerows(zip(*table.values(), strict=True))


def number(value: Any) -> str:
    if np.ndim(value):
        return "[" + ", ".join(map(number, value)) + "]"
    return "no value" if np.isnan(value) else "not reached" if np.isinf(value) else f"{float(value):.5g}"


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def requirement_rows(verdict: Verdict, units: Mapping[str, str]) -> list[list[str]]:
    """A header, then a row per requirement."""
    return [["Requirement", "Limit", "Unit", "Worst", "Margin", "Cases met", "Result"]] + [
        [
            name,
            row["limit"],
            units[name],
            number(row["worst"]),
            number(row["margin"]),
            f"{row['passed']:,} / {verdict.cases:,}",
            "met" if row["passed"] == verdict.cases else "MISSED",
        ]
        for name, row in verdict.requirements.items()
    ]
