"""How the time to read a table grows with its rows, for each kind of file, beside pandas where that reads it too.

python benchmarks/reading.py [ROWS]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas
import xlsxwriter
from scipy import io

import sacjax


def _frame(rows: int) -> pandas.DataFrame:
    t = np.arange(rows) / 10
    return pandas.DataFrame({"time": t, "a": np.sin(t), "b": np.cos(t), "c": 1000 + t})


def _stamps(rows: int) -> pandas.Index:
    return pandas.date_range("2026-03-01", periods=rows, freq="100ms").strftime("%Y-%jT%H:%M:%S.%f")


def plain(path: Path, rows: int) -> None:
    _frame(rows).to_csv(path, index=False)


def two_rates(path: Path, rows: int) -> None:
    frame = _frame(rows)
    frame.assign(b=frame.b[::10], mode="coast").to_csv(path, index=False)


def thousands_and_dates(path: Path, rows: int) -> None:
    frame = _frame(rows)
    frame.assign(time=_stamps(rows), c=frame.c.map("{:,.1f}".format)).to_csv(path, index=False)


def workbook(path: Path, rows: int) -> None:
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "a"])
        for row in range(1, rows + 1):
            sheet.write(row, 0, row)
            sheet.write_formula(row, 1, f"=A{row + 1}", None, row)


def workspace(path: Path, rows: int) -> None:
    io.savemat(path, {name: column.to_numpy() for name, column in _frame(rows).items()})


def ephemeris(path: Path, rows: int) -> None:
    keywords = "REF_FRAME_A = ICRF\nREF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\nATTITUDE_TYPE = QUATERNION\n"
    data = "".join(f"{stamp} 0 0 0.6 0.8\n" for stamp in _stamps(rows))
    path.write_text(f"CCSDS_AEM_VERS = 2.0\nMETA_START\n{keywords}META_STOP\nDATA_START\n{data}DATA_STOP\n")


KINDS = {
    plain: ".csv",
    two_rates: ".csv",
    thousands_and_dates: ".csv",
    workbook: ".xlsx",
    workspace: ".mat",
    ephemeris: ".aem",
}


def seconds(read: Callable[..., object], path: Path, **options: str) -> float:
    times = []
    for _ in range(2):
        began = time.perf_counter()
        read(path, **options)
        times.append(time.perf_counter() - began)
    return min(times)


def main(rows: int) -> None:
    print(f"| File | {rows // 10:,} rows | {rows:,} rows | Ratio | Over pandas |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for write, suffix in KINDS.items():
            path = Path(folder, f"table{suffix}")
            times = []
            for count in (rows // 10, rows):
                write(path, count)
                times.append(seconds(sacjax.read_series, path, origin="first"))
            peer = f"{times[1] / seconds(pandas.read_csv, path):.1f}" if suffix == ".csv" else ""
            print(
                f"| {write.__name__} | {times[0]:.3f} s | {times[1]:.2f} s | {times[1] / times[0]:.1f} | {peer} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200_000)
