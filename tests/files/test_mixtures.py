"""One table, written in random mixtures of the forms that are read: the same numbers, or a message with the cause."""

import datetime
import random
import re
import warnings

import numpy as np
import openpyxl
import pytest
from scipy import io

import sacjax

TIMES = 0.5 * np.arange(25)
START = datetime.datetime(2026, 12, 31, 23, 59, 55)
# A heading, its cell for a time, the options that it needs, and the cause that is to be named if it has one.
CLOCKS = [
    ("time [s]", lambda t: t, {}, None),
    ("ElapsedMs", lambda t: 1000 * t, {}, None),
    ("t_min", lambda t: t / 60, {}, None),
    ("timestamp", lambda t: 2e7 + 1e6 * t, {"origin": "first", "time_unit": "us"}, None),
    ("timestamp", lambda t: 2e7 + 1e6 * t, {"origin": "first"}, "time_unit"),
    ("time", lambda t: 46082 + t / 86400, {"origin": "first"}, "days"),
    ("UTC", lambda t: f"{START + datetime.timedelta(seconds=t):%Y-%m-%dT%H:%M:%S.%f}", {"origin": "first"}, None),
    ("epoch", lambda t: f"{START + datetime.timedelta(seconds=t):%Y-%jT%H:%M:%S.%f}", {"origin": START}, None),
]
UNITS = [("rad/s", 1.0), ("deg/s", np.pi / 180), ("dps", np.pi / 180), ("RPM", np.pi / 30), ("°/hr", np.pi / 648000)]
# Between thousands, and before the decimals.
MARKS = [("", "."), ("", ","), (",", "."), (".", ","), ("\N{NO-BREAK SPACE}", ","), ("'", ".")]


def header_rows(rng, clock, unit):
    return rng.choice(
        [
            [[clock, f"x [{unit}]", f"y ({unit})"]],
            [[clock, "x", "y"], ["", unit, unit]],
            [[clock, f"Rate [{unit}]", ""], ["", "x", "y"]],
            [["", f"Rate [{unit}]", ""], [clock, "x", "y"]],
            [[clock, "Rate", "Rate"], ["", "x", "y"], ["", f"[{unit}]", f"[{unit}]"]],
        ]
    )


def write_text(rng, path, rows):
    delimiter = rng.choice(",;\t|")
    group, point = rng.choice(MARKS)

    def cell(value):
        text = value if isinstance(value, str) else f"{value:,.11f}".translate({ord(","): group, ord("."): point})
        return f'"{text}"' if delimiter in text else text

    lines = [delimiter.join(map(cell, row)) for row in rows]
    lines.insert(rng.randrange(4, len(lines)), rng.choice(["", "# the valve opens", delimiter * 2]))
    lines = rng.choice([[], ["Spin test at 30 rpm", ""], ["% saved by a script"]]) + lines
    path.write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def write_workbook(_, path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.create_sheet("Notes").append(["nothing here"])
    book.save(path)


def write_case(rng, folder, values):
    """Return the file, the options to read it with, and the cause that may be named in place of the numbers."""
    clock, time_cell, options, cause = rng.choice(CLOCKS)
    unit, size = rng.choice(UNITS)
    cells = [[time_cell(t), *(row / size)] for t, row in zip(TIMES, values, strict=True)]
    # The second channel is a straight line, so a slower rate loses nothing of it.
    for number, row in enumerate(cells if rng.random() < 0.5 else ()):
        row[2] = np.nan if number % 4 else row[2]
    if rng.random() < 0.2 and not isinstance(cells[0][0], str) and " " not in clock:
        columns = dict(zip([clock, "x", "y"], np.array(cells).T, strict=True))
        others = {"gains": np.ones(3), "dcm": np.zeros((3, 3, 25))}
        io.savemat(folder / "t.mat", rng.choice([columns, {"out": columns}]) | others)
        return folder / "t.mat", options | {"unit": unit}, cause
    empty = rng.choice(["", "NaN"])
    cells = [[empty if cell != cell else cell for cell in row] for row in cells]
    if rng.random() < 0.1:
        cells[rng.randrange(25)][rng.randrange(3)] = rng.choice(["#N/A", "#REF!", "ERR", "1..2"])
        cause = r"row \d+, column"
    write, name = rng.choice([(write_text, "t.csv"), (write_text, "t.csv"), (write_workbook, "t.xlsx")])
    write(rng, folder / name, header_rows(rng, clock, unit) + cells)
    return folder / name, options, cause


@pytest.mark.parametrize("seed", range(4))
def test_any_mixture_gives_the_numbers_or_names_the_cause(tmp_path, seed):
    rng = random.Random(seed)
    values = np.column_stack([np.random.default_rng(seed).normal(0, 40, 25), 100 + 3 * TIMES])
    for _ in range(100):
        path, options, cause = write_case(rng, tmp_path, values)
        with warnings.catch_warnings(action="error", category=UserWarning):
            try:
                found = sacjax.read_series(path, **options)
            except (sacjax.InputError, UserWarning) as error:
                assert cause is not None and re.search(cause, str(error)), error
                continue
        assert cause is None, path.read_bytes()
        np.testing.assert_allclose(np.column_stack(found), np.column_stack([TIMES, values]), atol=1e-8)
