"""A results folder's tables as a MATLAB file. This needs no JAX."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.text import replacing
from .manifest import read_manifest
from .stored import as_path, read_table

__all__ = ["matlab"]

MATLAB = "results.mat"
_TABLES = ("cases", "signals", "map", "front", "history")


def is_our_matlab(path: Path) -> bool:
    from scipy.io import whosmat

    try:
        names = {name for name, _, _ in whosmat(path)}
    except Exception:  # SciPy raises many kinds of error for what it cannot read.
        return False
    return "record" in names and names <= {"record", *_TABLES}


def matlab(folder: str | Path, *, overwrite: bool = False) -> Path:
    """Write `results.mat` in a results folder: a struct of columns for each CSV file, and the record as JSON.

    A name that MATLAB cannot take is changed, as `plant.mass` to `plant_mass`; `column_names` has the originals.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.matlab("swept").name
        'results.mat'
    """
    from scipy.io import savemat

    manifest = read_manifest(as_path("folder", folder))
    path = Path(folder, MATLAB)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Move it, or pass --overwrite.")
    if path.is_symlink() or (path.exists() and not is_our_matlab(path)):
        raise InputError(f"{path} would be replaced, but sacjax did not write it, or it has changed since. Move it.")
    variables: dict[str, Any] = {"record": json.dumps(manifest.document)}
    for name in _TABLES:
        if f"{name}.csv" in manifest.files:
            table = read_table(Path(folder, f"{name}.csv"), manifest)
            variables[name] = fields = {"column_names": np.array(list(table), dtype=object)}
            for key, column in table.items():
                field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", key, flags=re.ASCII))[:56]
                while field in fields:
                    field += "_"
                fields["case_number" if key == "case" else field] = column
    with replacing(path) as file:
        savemat(file, variables, long_field_names=True, oned_as="column")
    return path
