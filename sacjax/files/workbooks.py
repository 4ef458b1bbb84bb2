"""Read a table from an Excel workbook."""

import csv
import io
import zipfile
from pathlib import Path

from ..errors import InputError, suggest
from .delimited import split
from .sheets import HeaderTest, Sheet

MAX_UNPACKED_MEGABYTES = 1000


def _as_text(rows: list[list[object]]) -> str:
    """Write the cells as a text file would have them, so that both are read by the same rules."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="|", lineterminator="\n")
    writer.writerows([" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def _read_tabs(path: Path, wanted: str | None) -> dict[str, str]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 10**6:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_MEGABYTES:,} MB, the limit. Save it as CSV.")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"there is no sheet `{wanted}`. {suggest(wanted, book.sheet_names)}")
        names = book.sheet_names if wanted is None else [wanted]
        return {name: _as_text(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}  # pyright: ignore[reportArgumentType]
    except (CalamineError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"it is no workbook, or a damaged one ({error}). Save it again as .xlsx.") from None


def read_workbook(path: Path, is_header: HeaderTest, most_rows: int, tab: str | None) -> Sheet | None:
    """Return the table in the sheet `tab`, or else in the only sheet that has one."""
    found = {}
    for name, text in _read_tabs(path, tab).items():
        try:
            if (sheet := split(text, is_header, most_rows)) is not None:
                found[name] = sheet
        except InputError as error:
            raise InputError(f"sheet `{name}`: {error}") from None
    if len(found) > 1:
        raise InputError(f"the sheets {', '.join(found)} each hold a table. Keep one, or name a series' `sheet`.")
    return next(iter(found.values()), None)
