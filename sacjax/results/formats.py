"""The formats in which results are written: strict JSON, and CSV with every digit."""

import csv
import io
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..files.text import replacing


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "dtype"):
        return _plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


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
