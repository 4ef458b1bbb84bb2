"""A record of every costly result of a deterministic computation, which lets it resume by running again."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def _digest(entry: bytes) -> bytes:
    return hashlib.sha256(entry).hexdigest()[:16].encode()


def _as_json(value: object) -> str:
    return json.dumps(value, default=np.ndarray.tolist)


def _read(path: Path) -> dict[str, Any]:
    results = {}
    for line in path.read_bytes().splitlines():
        digest, _, entry = line.partition(b" ")
        if digest == _digest(entry):  # Otherwise the line was cut short or damaged.
            key, result = json.loads(entry)
            results[key] = result
    return results


class Journal:
    """Without a `path` it only saves repeating a result within one run."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results = _read(path) if path is not None and path.exists() else {}

    def recall(self, inputs: object, compute: Callable[[], object]) -> Any:
        """`compute()`, which depends on `inputs` alone, as plain JSON values."""
        key = hashlib.sha256(_as_json(inputs).encode()).hexdigest()
        if key not in self._results:
            entry = _as_json([key, compute()])
            _, self._results[key] = json.loads(entry)
            if self._path is not None:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(f"\n{_digest(entry.encode()).decode()} {entry}\n")
        return self._results[key]
