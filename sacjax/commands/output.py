"""Results folders, their manifest, strict JSON and progress bars. Imports nothing heavy."""

import importlib.metadata
import json
import math
import os
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from .. import __version__
from ..errors import InputError

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

RESULTS_FORMAT = 1
MANIFEST = "manifest.json"
SCENARIO = "scenario.toml"
PACKAGES = ("jax", "jaxlib", "diffrax", "equinox", "optax", "numpy", "scipy")

Folder = str | os.PathLike[str]


def plain(value: Any) -> Any:
    """The value in JSON's own types. NaN and infinity, which JSON lacks, become `None`."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def write_text(path: Path, text: str) -> None:
    """Write the whole file or none of it."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_text(path, to_json(value) + "\n")


def prepare_folder(out: Folder | None, overwrite: bool = False) -> Path | None:
    """The results folder, created, or `None` without `out`. Call it before the work, so that refusal is quick.

    With `overwrite`, the command replaces the files that it writes. Nothing else is ever deleted.
    """
    if out is None:
        return None
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        used = any(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"Cannot use `{folder}` as a folder: {error.strerror}. Choose another `--out`."
        ) from error
    if used and not overwrite:
        raise InputError(f"`{folder}` is not empty. Choose another `--out`, or pass `--overwrite`.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"`{folder}` is not writable. Choose another `--out`.")
    return folder


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in PACKAGES}
    return {"sacjax": __version__, "python": platform.python_version(), **found}


def write_manifest(folder: Path, scenario: "Scenario | None", command: str, **details: Any) -> None:
    """Record what made the folder: the resolved scenario, and in the manifest the seed, versions and `details`."""
    from ..scenarios.files import to_toml

    manifest: dict[str, Any] = {"format": RESULTS_FORMAT, "command": command}
    if scenario is not None:
        manifest |= {"scenario": scenario.name, "seed": scenario.campaign.seed}
        write_text(folder / SCENARIO, to_toml(scenario, folder))
    write_json(folder / MANIFEST, manifest | {"versions": versions()} | details)


def read_manifest(folder: Folder) -> dict[str, Any]:
    """The manifest of a results folder that this version can read."""
    path = Path(folder) / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read `{path}`: {error.strerror}. Give a folder that sacjax wrote."
        ) from error
    except ValueError as error:
        raise InputError(f"`{path}` is damaged ({error}). Run the command that wrote it again.") from error
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if type(version) is not int:
        raise InputError(f"`{path}` has no `format`. Give a folder that sacjax wrote.")
    if version > RESULTS_FORMAT:
        raise InputError(
            f"`{path}` has format {version}, but sacjax {__version__} reads up to {RESULTS_FORMAT}. Upgrade sacjax."
        )
    return manifest


def progress_bar(total: int | None, description: str, enabled: bool, unit: str = "case") -> "tqdm[Any]":
    """A bar on standard error, for a `with` block. In a log file it is redrawn only every few seconds."""
    interval = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        disable=not enabled,
        mininterval=interval,
        dynamic_ncols=True,
    )
