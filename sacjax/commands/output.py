"""What every command does with its results: folders, strict JSON and progress."""

import json
import math
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import InputError
from ..scenarios.files import to_toml
from ..scenarios.scenario import Scenario

FORMAT = 1
Folder = str | Path | None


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


def open_folder(out: Folder, overwrite: bool, scenario: Scenario | None) -> Path | None:
    """Claim the results folder before any work is done, and record the scenario in it."""
    if out is None:
        return None
    folder, text = Path(out), "" if scenario is None else to_toml(scenario)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not overwrite and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
        (folder / "results.json").unlink(missing_ok=True)
        if text:
            (folder / "scenario.toml").write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another folder.") from None
    return folder


def close_folder(folder: Path, command: str, scenario: Scenario | None, summary: dict[str, Any]) -> None:
    """Write `results.json`, last: a folder without it is unfinished."""
    versions = {name: version(name) for name in ("sacjax", "jax", "diffrax", "equinox", "optax", "numpy", "scipy")}
    record = {"format": FORMAT, "command": command, "seed": scenario and scenario.campaign.seed, "versions": versions}
    (folder / "results.json").write_text(to_json(record | {"summary": summary}) + "\n", encoding="utf-8")


def progress_bar(shown: bool, label: str, total: int, unit: str) -> tqdm:
    interval = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(total=total, desc=label, unit=unit, disable=not shown, file=sys.stderr, mininterval=interval)
