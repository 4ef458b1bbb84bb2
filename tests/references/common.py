"""What the scripts here share. Each writes a table of reference values beside itself, and none imports sacjax."""

import json
from pathlib import Path

import numpy as np


def write(script, table):
    """Write the rows by name, with seven digits, to the JSON file that is named after the script."""
    rows = (f"{json.dumps(name)}: {json.dumps([float(f'{x:.7g}') for x in row])}" for name, row in table.items())
    Path(script).with_suffix(".json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def read(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


def settling_time(t, size, level):
    """Interpolate to where the size last falls through the level. It is infinite if the size ends above it."""
    last = np.flatnonzero(size > level)[-1]
    if last == len(t) - 1:
        return np.inf
    return np.interp(level, size[[last + 1, last]], t[[last + 1, last]])


def skew(a):
    return np.array([[0, -a[2], a[1]], [a[2], 0, -a[0]], [-a[1], a[0], 0]])


def kinematics(mrp):
    """The matrix G in mrp' = G omega."""
    return ((1 - mrp @ mrp) * np.eye(3) + 2 * skew(mrp) + 2 * np.outer(mrp, mrp)) / 4
