"""`report`: the HTML report of any stored results."""

import functools
from pathlib import Path

from ..errors import InputError
from ..results.contents import Contents
from ..results.opening import read_contents
from ..results.report_file import report_path_in, write_report
from ..results.stored import as_path

__all__ = ["report"]


def _rendered(contents: Contents) -> bytes:
    """Matplotlib and Jinja load only once the folder and the path are known to be good."""
    from ..reports.report import render

    return render(contents)


def report(folder: str | Path, *, out: str | Path | None = None, overwrite: bool = False) -> Path:
    """Write the report of a results folder, and return its path.

    Its verdicts and tables are the stored ones. Its curves are flown again, and it says so if they disagree.

    - `out`: the file to write. By default that is `report.html` in the folder, or `report-2.html` if that is taken.
    - `overwrite`: replace the folder's own `report.html`, or any HTML file at `out`.

    Examples:
        >>> _ = sacjax.sweep("undock-pd", cases=20, out="swept")
        >>> sacjax.report("swept").name
        'report.html'
    """
    folder = as_path("folder", folder)
    try:
        render = functools.partial(_rendered, read_contents(folder))
        if out is None:
            return write_report(render, report_path_in(folder, overwrite=overwrite), overwrite=True)
        return write_report(render, out, overwrite=overwrite)
    except KeyError as missing:
        raise InputError(
            f"The results in {folder} lack {missing}. Restore them, or run the command again."
        ) from missing
