"""The one reader of tables: case lists, time series and logs, as text, .xlsx, .mat or an attitude file."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from ..errors import InputError
from .ccsds import is_ccsds, read_ccsds
from .delimited import split
from .sheets import HeaderTest, Sheet, check_rows
from .stk import is_stk, read_stk
from .text import read_text
from .workbooks import read_workbook
from .workspaces import read_workspace

MAX_MEGABYTES = 300


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make each refusal name the file."""
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def format_of(path: Path) -> Literal["workbook", "matlab", "text"]:
    try:
        with path.open("rb") as file:
            start = file.read(8) if path.is_file() else b""
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    if size > MAX_MEGABYTES * 10**6:
        raise InputError(f"larger than the limit of {MAX_MEGABYTES} MB. Shorten or split it.")
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or an encrypted workbook. Save it as .xlsx, or as CSV.")
    if start.startswith(b"ULog"):
        raise InputError("it is one of PX4's binary logs. Export it with ulog2csv.")
    if path.suffix.lower() == ".mat" and (start.startswith((b"MATLAB", b"Octave")) or b"\0" in start):
        return "matlab"
    return "text"


def read_sheet(path: Path, is_header: HeaderTest, most_rows: int, tab: str | None = None) -> Sheet | None:
    """Return the file's table, or `None` if it has neither the header that is wanted nor only numbers."""
    file_format = format_of(path)
    if file_format == "workbook":
        return read_workbook(path, is_header, most_rows, tab)
    if tab is not None:
        raise InputError("`sheet` is given, but this is no .xlsx file. Remove it.")
    if file_format == "matlab":
        return read_workspace(path, is_header, most_rows)
    text = read_text(path, MAX_MEGABYTES, numbers_only=True)
    if not (is_ccsds(text) or is_stk(text)):
        return split(text, is_header, most_rows)
    if text.count("\n") > 2 * most_rows:
        raise InputError(f"there are more than {most_rows:,} rows, the limit. Shorten or split the file.")
    sheet = read_stk(text) if is_stk(text) else read_ccsds(text)
    check_rows(len(sheet.rows), most_rows)
    return sheet
