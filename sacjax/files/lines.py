"""Split one line of a table into its cells, and tell what kind of line it is."""

import csv
import re

from .sheets import GROUPED, NUMBER

SPACES = " "
_DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[ -][A-Za-z]{3}[ -]\d{4}|\d{4}[-/:]\d{3}|\d+ days?,?"
_INSTANT = re.compile(rf"({_DATE}|(\d{{1,3}}[-/T])?\d+:\d\d)[^;|,]*(,\d+Z?)?")
# A spreadsheet's error value starts as a comment does, but its row is data.
COMMENT = re.compile(r"\s*(?!#(N/A|DIV/0|VALUE|REF|NUM|NAME\?|NULL|SPILL!|CALC!|ERROR!|#{3,}\s*[,;\t|]))[#%]")
TRAILING_COMMENT = re.compile(r'(?<=\d) +(?:#|% *[A-Za-z])[^"]*$')
# Between spaces, a cell is a quotation, a date with its time, or a word with any unit in brackets after it.
_WORD = re.compile(rf'"([^"]*)"|((?:{_DATE}) \d\d:\S+|[\[(][^\])]*[\])]|[^\s\[(]+(?:\s?[\[(][^\])]*[\])])*|\S+)')


def marked_delimiter(line: str) -> str | None:
    """A comma may be a decimal mark or part of a name, so any other delimiter comes first."""
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]', "x", line).strip(" ").rstrip("\t")
    return next((mark for mark in ";\t|," if mark in bare), None)


def words_of(line: str) -> list[str]:
    if not any(mark in line for mark in '":[('):
        return line.split()
    return [quoted or word for quoted, word in _WORD.findall(line)]


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line, and drop the empty cells at its end."""
    line = TRAILING_COMMENT.sub("", line)
    cells = (
        words_of(line) if delimiter == SPACES else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell) or _INSTANT.fullmatch(cell))


def row_delimiter(line: str) -> str:
    """Find the delimiter of a row of values. Words that are all numbers are split by spaces, commas or not."""
    words = cells_of(line, SPACES)
    if len(words) > 1 and all(map(is_value, words)) and not any(word.endswith(",") for word in words):
        return "\t" if "\t" in line and " " not in line.strip() else SPACES
    return marked_delimiter(line) or (SPACES if len(words) > 1 else ";")


def is_data(line: str, delimiter: str) -> bool:
    cells = [cell for cell in cells_of(line, delimiter) if cell]
    return (
        bool(cells) and not COMMENT.match(line) and (is_value(cells[0]) or 2 * sum(map(is_value, cells)) >= len(cells))
    )


def uncommented(line: str) -> str:
    return line.lstrip("#% ")
