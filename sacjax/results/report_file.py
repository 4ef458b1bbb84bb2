"""Write a report to a file, without replacing one of the user's."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..files.text import write_atomically
from .ownership import our_files
from .seal import is_sealed

REPORT = "report.html"


def _check_free(path: Path, overwrite: bool) -> None:
    if not path.exists() or not path.stat().st_size or is_sealed(path):
        return
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists and is no HTML file, so a report may not replace it. Choose another path.")
    if not overwrite:
        raise InputError(
            f"{path} would be replaced, but it is no report of sacjax's, or it has been edited. Move it, choose "
            "another path, or pass --overwrite."
        )


def write_report(render: Callable[[], bytes], path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Write what `render()` gives. If the path is a folder, write `report.html` in it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'The report\'s path is {path!r}. Give one such as "report.html".')
    path = Path(path) / REPORT if Path(path).is_dir() else Path(path)
    try:
        _check_free(path, overwrite)
        content = render()
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another path.") from None
    return path


def report_path_in(folder: Path, *, overwrite: bool) -> Path:
    """Return the first name that is free in a results folder, or with `overwrite` that of its own report."""
    if not overwrite:
        names = itertools.chain([REPORT], (f"report-{number}.html" for number in itertools.count(2)))
        return next(folder / name for name in names if not os.path.lexists(folder / name))
    path = folder / REPORT
    if path.exists() and path not in our_files(folder):
        raise InputError(f"{path} would be replaced, but sacjax did not write it, or it has changed since. Move it.")
    return path
