"""Strict JSON and progress bars."""

import json
import math
import sys
from typing import Any

import numpy as np
from tqdm import tqdm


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


def progress_bar(shown: bool, label: str, total: int | None, unit: str) -> tqdm:
    interval = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(total=total, desc=label, unit=unit, disable=not shown, file=sys.stderr, mininterval=interval)
