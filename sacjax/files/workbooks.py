"""Read a table from an Excel workbook."""

import csv
import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from ..errors import InputError, suggest
from .account import LeftOut
from .delimited import split
from .sheets import HeaderTest, Sheet

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

MAX_UNPACKED_MEGABYTES = 1000
_BOOK = "xl/workbook.xml"
_STYLES = "xl/styles.xml"

# By row and column, counted from 0.
Cells = dict[tuple[int, int], str]


def _member(archive: zipfile.ZipFile, tab: str) -> str:
    """Return the name of a sheet's file within the workbook."""
    sheets = ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
    (attributes,) = (sheet.attrib for sheet in sheets if sheet.get("name") == tab)
    (key,) = (value for name, value in attributes.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    (target,) = (link.attrib["Target"] for link in links if link.get("Id") == key)
    return str(PurePosixPath("xl", target)).lstrip("/")


def _column_number(reference: str) -> int:
    """Turn the letters of a reference such as "AB7" into a number that counts from 1."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _cells_without_values(archive: zipfile.ZipFile, tab: str) -> Cells:
    """Find the errors, and the formulas that were never worked out. Calamine gives both as empty cells."""
    data = archive.read(_member(archive, tab))
    if not re.search(rb"t=[\"']e[\"']|<(?:\w+:)?f[ >/]", data):
        return {}
    found = {}
    formulas = {}
    are_all_zero = True
    row = 0
    for _, node in ElementTree.iterparse(io.BytesIO(data)):
        if node.tag.rpartition("}")[2] != "row":
            continue
        row = int(node.get("r", row + 1))
        column = 0
        for cell in node:
            column = _column_number(cell.get("r", "")) or column + 1
            value = cell.findtext("{*}v")
            formula = cell.findtext("{*}f")
            if cell.get("t") == "e":
                found[row - 1, column - 1] = value or "#ERROR!"
            elif formula is not None and not value and (value is None or cell.get("t") != "str"):
                found[row - 1, column - 1] = f"={formula}"
            elif formula is not None:
                formulas[row - 1, column - 1] = f"={formula}"
                are_all_zero &= value == "0"
        node.clear()
    # A program that cannot work formulas out may store 0 for each, and ask for them to be worked out on opening.
    is_pending = re.search(rb"fullCalcOnLoad=[\"'](1|true)", archive.read(_BOOK))
    return found | formulas if is_pending and are_all_zero else found


def _as_text(rows: list[list[object]], added: Cells) -> str:
    """Write the cells as a text file would have them, so that both are read by the same rules."""
    for (row, column), text in added.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    text = io.StringIO()
    writer = csv.writer(text, delimiter="|", lineterminator="\n")
    writer.writerows([" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def _number_formats(archive: zipfile.ZipFile) -> list[LeftOut]:
    """List the formats that show a number with a word after it, or as a percentage."""
    if _STYLES not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read(_STYLES))
    codes = {"9": "0%", "10": "0.00%"}
    codes |= {node.get("numFmtId", ""): node.get("formatCode", "") for node in styles.iterfind(".//{*}numFmt")}
    used = dict.fromkeys(codes.get(node.get("numFmtId", ""), "") for node in styles.iterfind("{*}cellXfs/{*}xf"))
    return [LeftOut("number format", code, code) for code in used if re.search(r'%|"\s*[^\W\d]|°', code)]


def _merged_numbers(sheet: "CalamineSheet", rows: list[list[object]]) -> Cells:
    """A number in a cell that is merged down a column stands in each of its rows."""
    found = {}
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        value = rows[top][left] if top < len(rows) and left < len(rows[top]) else None
        if left == right and isinstance(value, float | int):
            found |= {(row, left): repr(value) for row in range(top + 1, min(bottom + 1, len(rows)))}
    return found


class _Book(NamedTuple):
    """The text of each sheet that is wanted, the names of all, and the number formats if it is an .xlsx file."""

    texts: dict[str, str]
    names: list[str]
    formats: list[LeftOut] | None


def _read_tabs(path: Path, wanted: str | None) -> _Book:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 10**6:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_MEGABYTES:,} MB, the limit. Save it as CSV.")
            book = CalamineWorkbook.from_filelike(file)
            if wanted is not None and wanted not in book.sheet_names:
                raise InputError(f"there is no sheet `{wanted}`. {suggest(wanted, book.sheet_names)}")
            is_xlsx = _BOOK in archive.namelist()
            texts = {}
            for name in book.sheet_names if wanted is None else [wanted]:
                sheet = book.get_sheet_by_name(name)
                rows: list[list[object]] = [list(row) for row in sheet.to_python(skip_empty_area=False)]
                without_values = _cells_without_values(archive, name) if is_xlsx else {}
                texts[name] = _as_text(rows, _merged_numbers(sheet, rows) | without_values)
            return _Book(texts, book.sheet_names, _number_formats(archive) if is_xlsx else None)
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"it is no workbook, or a damaged one ({error}). Save it again as .xlsx.") from None


def read_workbook(path: Path, is_header: HeaderTest, most_rows: int, tab: str | None) -> Sheet | None:
    """Return the table in the sheet `tab`, or else in the only sheet that has one."""
    texts, names, formats = _read_tabs(path, tab)
    found = {}
    for name, text in texts.items():
        try:
            if (sheet := split(text, is_header, most_rows)) is not None:
                found[name] = sheet
        except InputError as error:
            raise InputError(f"sheet `{name}`: {error}") from None
    if len(found) > 1:
        raise InputError(f"the sheets {', '.join(found)} each hold a table. Keep one, or name a series' `sheet`.")
    if not found:
        return None
    ((name, sheet),) = found.items()
    others = [LeftOut("sheet", other) for other in names if other != name] + (formats or [])
    doubts = (
        [] if formats is not None else ["in this format, a cell with an error reads as an empty one. Save it as .xlsx."]
    )
    return sheet._replace(left_out=[*sheet.left_out, *others], doubts=[*sheet.doubts, *doubts], point="native")
