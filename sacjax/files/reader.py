"""The one reader of tables: case lists, time series and logs, as text, .xlsx or .mat."""

import contextlib
import csv
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from .delimited import split
from .matlab import read_matlab
from .sheets import HeaderTest, Sheet
from .text import read_text
from .workbooks import read_workbook

MAX_MEGABYTES = 300


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make each refusal name the file."""
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _read(path: Path, is_header: HeaderTest, most_rows: int, tab: str | None) -> Sheet | None:
    try:
        with path.open("rb") as file:
            start = file.read(8) if path.is_file() else b""
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    if size > MAX_MEGABYTES * 10**6:
        raise InputError(f"larger than the limit of {MAX_MEGABYTES} MB. Shorten or split it.")
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, is_header, most_rows, tab)
    if tab is not None:
        raise InputError("`sheet` is given, but this is no .xlsx file. Remove it.")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or an encrypted workbook. Save it as .xlsx, or as CSV.")
    if path.suffix.lower() == ".mat" and (start.startswith((b"MATLAB", b"Octave")) or b"\0" in start):
        return read_matlab(path, is_header, most_rows)
    return split(read_text(path, MAX_MEGABYTES, numbers_only=True), is_header, most_rows)


def read_sheet(path: Path, is_header: HeaderTest, most_rows: int, tab: str | None = None) -> Sheet | None:
    """Return the file's table, or `None` if it has neither the header that is wanted nor only numbers."""
    sheet = _read(path, is_header, most_rows, tab)
    for doubt in () if sheet is None else sheet.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=1)
    return sheet
