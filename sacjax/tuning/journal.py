"""A record of every costly result of a deterministic computation, which lets it resume by running again."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def _digest(entry: bytes) -> bytes:
    return hashlib.sha256(entry).hexdigest()[:16].encode()


class Journal:
    """Without a `path` it only saves repeating a result within one run."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._known = path, {}
        for line in path.read_bytes().splitlines() if path is not None and path.exists() else ():
            digest, _, entry = line.partition(b" ")
            if digest == _digest(entry):  # Otherwise the line was cut short or damaged.
                key, value = json.loads(entry)
                self._known[key] = value

    def recall(self, inputs: Any, compute: Callable[[], Any]) -> Any:
        """`compute()`, which depends on `inputs` alone, as plain JSON values."""
        key = hashlib.sha256(json.dumps(inputs, default=np.ndarray.tolist).encode()).hexdigest()
        if key not in self._known:
            line = json.dumps([key, compute()], default=np.ndarray.tolist)
            self._known[key] = json.loads(line)[1]
            if self._path is not None:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(f"\n{_digest(line.encode()).decode()} {line}\n")
        return self._known[key]
