"""Everything in a file is used or listed, and what could change its meaning is a warning or a refusal."""

import datetime
import logging

import numpy as np
import openpyxl
import pytest
import xlsxwriter

import sacjax
from sacjax.ensembles.case_file import read_cases

DEGREE = np.pi / 180


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (path := tmp_path / "f.csv").write_text(text)
        return sacjax.read_series(path, **options)

    return call


def rows_at(heading, times, others="f"):
    return f"{heading},{others}\n" + "".join(f"{time:.15g}{',1' * len(others.split(','))}\n" for time in times)


def test_the_account_names_what_was_taken_and_all_that_was_not(read, caplog):
    text = (
        "Run 7\n\nindex,Time [ms],F [mN],x,Notes\n0,0,1,5,shut\n# valve\n1,100,2,,\n\n2,200,3,7,open # now\n3,300,,,\n"
    )
    with caplog.at_level(logging.INFO, "sacjax"), pytest.warns(UserWarning, match="lacks readings"):
        read(text)
    assert caplog.messages[0].partition("f.csv: ")[2] == (
        "3 rows from 0 to 0.2 s, every 0.1 s, timed by `Time [ms]` in ms; `F [mN]` in mN, `x` in SI (2 readings). "
        "Left out: 1 title (row 1), 2 blank rows (row 2, row 7), 1 comment (row 5), 1 row (row 9), "
        "2 columns (`index`, `Notes`)."
    )


def test_a_command_prints_the_account_once(cli, tmp_path):
    (tmp_path / "d.csv").write_text("t [min],F [mN]\n0,0\n1,4\n")
    code, _, err = cli("init", "undock", "--set", 'disturbance={kind="table", file="d.csv"}')
    assert code == 0
    assert err == "Read d.csv: 2 rows from 0 to 60 s, every 60 s, timed by `t [min]` in min; `F [mN]` in mN.\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options", "step"),
    [
        ("ElapsedMs,f\n0,1\n2,3\n", {}, 2e-3),
        ("SimMs,f\n0,1\n2,3\n", {}, 2e-3),
        ("ElapsedDays,f\n0,1\n2,3\n", {}, 172800),
        ("TimeUS,f\n0,1\n2,3\n", {}, 2e-6),
        ("time_boot_ms,f\n0,1\n2,3\n", {}, 2e-3),
        ("ClockMilliSeconds,f\n0,1\n2,3\n", {"time": "ClockMilliSeconds"}, 2e-3),
        ("usec_since_boot,f\n0,1\n2,3\n", {"time": "usec_since_boot"}, 2e-6),
        ("seconds of day,f\n0,1\n2,3\n", {"time": "seconds of day"}, 2),
        ("MJD,f\n61100,1\n61100.5,3\n", {"time": "MJD", "origin": "first"}, 43200),
        ("timestamp,f\n20000000,1\n20004000,3\n", {"time_unit": "us"}, 4e-3),
        ("timestamp,timestamp_sample,xyz[0]\n20000000,19999000,1\n20004000,20003000,3\n", {}, 4e-3),
        ("time,f\n2028-060T23:59:59.5,1\n2028-061T00:00:01.5,3\n", {"origin": "2028-02-29T23:59:59.5"}, 2),
        ("time,f\n2026:365:23:59:59,1\n2027:001:00:00:01,3\n", {"origin": "first"}, 2),
        ("time f\n2026/060 12:00:00 1\n2026/061 12:00:00 3\n", {"origin": "first"}, 86400),
        ("GMT,f\n060/23:59:59,1\n061/00:00:01,3\n", {"origin": "first"}, 2),
        ("time,f\n0 days 00:00:00,1\n1 days 12:00:00,3\n", {}, 129600),
        ("Date,Time,f\n2026-03-01,9:00:00,1\n2026-03-03,9:00:02,3\n", {"origin": "first"}, 172802),
        ("Date,Time,f\n2026-03-01,23:59:59,1\n2026-03-02,00:00:01,3\n", {"origin": "23:59:59", "columns": ["f"]}, 2),
        ("DOY,Time,f\n60,12:00:00,1\n61,12:00:02,3\n", {"origin": "first"}, 86402),
        ("t,UTC,f\n0,2026-03-01T00:00:00,1\n9,2026-03-01T00:00:09,3\n", {"columns": ["f"]}, 9),
        (rows_at("time", 3600 * np.arange(30)), {}, 3600),
        (rows_at("time", 10 * np.arange(30)), {}, 10),
        (rows_at("time", 46082.5 + np.arange(30) / 128), {}, 1 / 128),
        (rows_at("time", np.arange(30) / 30), {}, 1 / 30),
        (rows_at("timestamp", 1.7e9 + 10 * np.arange(30)), {"origin": "first"}, 10),
    ],
    ids=lambda value: str(value)[:24],
)
def test_times_have_their_unit_and_no_doubt(read, text, options, step):
    times, _ = read(text, **options)
    assert times[1] - times[0] == pytest.approx(step)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows_at("timestamp", 20_500_000 + 1e5 * np.arange(3)), {}, "microseconds since boot"),
        (rows_at("time", 100 * np.arange(30)), {}, "may be in ms or us"),
        (rows_at("time", 20_500 + 20 * np.arange(30)), {}, "may be in ms or us"),
        (rows_at("Timestamp", 46082.5 + np.arange(3) / 1440), {}, "look like days"),
        (rows_at("time", 740042 + np.arange(3) / 24), {}, "look like days"),
        (rows_at("time", 0.5 + np.arange(3) / 86400), {}, "look like days"),
        ("time_ticks,f\n0,1\n2,3\n", {"time": "time_ticks"}, "not as ticks"),
        ("All angles in degrees\ntime,f\n0,1\n2,3\n", {}, "row 1 says 'degrees'"),
        ("# time in ms\ntime,f\n0,1\n2,3\n", {}, "row 1 says 'ms'"),
        ("time,f\n0,1\n# from here on in km\n2,3\n", {}, "row 3 says 'km'"),
        ("time,f,unit\n0,1,mN\n2,3,mN\n", {}, "column `unit` says 'mN'"),
        ("time,gyro_lsb\n0,1\n2,3\n", {}, "`lsb` may be its unit"),
        ("time,r_cm_x\n0,1\n2,3\n", {}, "`cm` may be its unit"),
        ("time,Torque*1000 [Nm]\n0,1\n2,3\n", {}, "`.1000` may be its unit or its scale"),
        ("time,F [N]\n0,1\n# t [s],F [mN]\n2,3\n", {}, "row 3 says 'mN'"),
        ("time,Force [lb]\n0,1\n2,3\n", {}, "as a mass"),
        ("Time,,Rate [deg/s],\n,x,y,z\n0,1,2,3\n", {}, "is in deg/s"),
        ("Time,Rate,,\n,x,y,z\n[s],[deg/s],,\n0,1,2,3\n", {}, "is in deg/s"),
        ("t,roll,pitch,yaw\n0,1,0,0\n", {"form": "euler_321"}, "headed as turns 123"),
        ("time,Torque (RW)\n0,1\n2,3\n", {}, "may only be a name"),
        ("t,yaw [deg],pitch,roll\n0,1,0,0\n", {"form": "euler_321"}, "`pitch` is taken in SI"),
        ("time,accel_g\n0,1\n2,3\n", {}, "`g` may be its unit"),
        ("time,f [counts]\n0,1\n2,3\n", {}, "whose size the file does not give"),
        ("time,f\ns,furlongz\n0,1\n2,3\n", {}, "not known"),
        ("time,f,valid\n0,1,1\n2,3,0\n", {"columns": ["f"]}, "rows that it marks"),
        ("t,UTC,f\n0,2026-03-01T00:00:00,1\n9,2026-03-01T00:09:00,3\n", {"columns": ["f"]}, "its rows last 540 s"),
        (
            "Date,Time,f\n01/03/2026,00:00:00,1\n03/03/2026,00:00:02,3\n",
            {"columns": ["f"]},
            "`Date` is left out, but it changes",
        ),
        ("t,f,g\n0,1,1\n1,,2\n2,3,3\n3,4,4\n", {}, "`f` lacks readings, first in row 3"),
        ("t,f\n0,1\n1,NaN\n2,3\n3,4\n", {}, "`f` lacks readings, first in row 3"),
        ("t,f,g\n0,1,1\n1,2,2\n2,3,3\n3,4", {}, "`g` lacks readings, first in row 5"),
        ("t,f\n0,1\n1,2\n2,3\n3,\n", {}, "`f` lacks readings, first in row 5"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_could_change_the_meaning_is_warned_of(read, text, options, message):
    with pytest.warns(UserWarning, match=message):
        read(text, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A 30 deg slew at 400 km, logged for 2 hours\ntime,f\n0,1\n2,3\n", {}),
        ("Angles in degrees\ntime,f,a [deg]\n0,1,5\n2,3,5\n", {"columns": ["f"]}),
        ("All forces in mN\ntime,f\n0,1000\n2,3000\n", {"unit": "mN"}),
        ("# time in ms\ntime,f\n0,1\n2000,3\n", {"time_unit": "ms"}),
        ("Operator:,Smith\ntime,f\n0,1\n2,3\n", {}),
        ("time,f,valid\n0,1,1\n2,3,1\n", {"columns": ["f"]}),
    ],
)
def test_a_sound_or_a_settled_file_gets_no_warning(read, text, options):
    np.testing.assert_allclose(np.column_stack(read(text, **options)), [[0, 1], [2, 3]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header",
    [
        "Time,Rate [deg/s],,Torque [mN m],\n,x,y,x,y",
        ",Rate [deg/s],,Torque [mN m],\nTime,x,y,x,y",
        "Time,Rate,,Torque,\n,x,y,x,y\ns,deg/s,deg/s,mN m,mN m",
        "time,Rate,Rate,Torque,Torque\n(s),x (deg/s),y (deg/s),x (mN m),y (mN m)",
        "Run 7,,,,\nClock,Rate,,Torque,\ntime,x,y,x,y\n[s],[deg/s],[deg/s],[mNm],[mNm]",
    ],
)
def test_a_header_in_two_rows_names_and_converts_each_column(read, header):
    text = f"{header}\n0,1,2,3,4\n2,5,6,7,8\n"
    np.testing.assert_allclose(read(text)[1][0], [DEGREE, 2 * DEGREE, 3e-3, 4e-3])
    np.testing.assert_allclose(read(text, columns=["torque y", "Rate.x"])[1][1], [8e-3, 5 * DEGREE])


def test_a_groups_unit_does_not_reach_a_column_that_is_no_axis_of_it(read):
    with pytest.warns(UserWarning, match="`deg/s` may be its unit"):
        assert read(",Rate [deg/s],,\ntime,x,y,temperature\n0,1,2,300\n")[1][0, 2] == 300


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ('"1,234.5" | "1,200"', [1234.5, 1200]),
        ("1.234,5 | 1.200", [1234.5, 1200]),
        ("1.234.567 | 1.200", [1234567, 1200]),
        ("1\N{NO-BREAK SPACE}234,5 | -1 200", [1234.5, -1200]),
        ("1'234.5 | 12", [1234.5, 12]),
        ("0.5 | 1,200", [0.5, 1200]),
        ("0,5 | 1.200", [0.5, 1200]),
        ("0,5 | 1,200", [0.5, 1.2]),
    ],
)
def test_thousands_with_one_reading_are_read(read, cells, values):
    first, second = cells.split(" | ")
    assert read(f"t;f\n0;{first}\n1;{second}\n")[1].ravel().tolist() == values


@pytest.mark.parametrize("cells", ["1,200 | 1.200", "1,200 | 3", "0,5 | 0.5", "1,23,456 | 1", "1,234.5 | 0,5"])
def test_thousands_with_two_readings_or_none_are_refused(read, cells):
    first, second = cells.split(" | ")
    with pytest.raises(sacjax.InputError, match="row [23], column `f`"):
        read(f"t;f\n0;{first}\n1;{second}\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_channels_at_different_rates_each_keep_their_own_curve(read, interpolation):
    fast, slow = np.arange(0, 20) / 4, np.arange(5) + 0.1
    rows = sorted([(t, f"{np.sin(t)},") for t in fast] + [(t, f",{np.cos(t)}") for t in slow])
    times, values = read("t,a,b\n" + "".join(f"{t},{cells}\n" for t, cells in rows), interpolation=interpolation)
    held = np.cos(slow)[np.maximum(np.searchsorted(slow, times, "right") - 1, 0)]
    np.testing.assert_allclose(values[:, 1], held if interpolation == "hold" else np.interp(times, slow, np.cos(slow)))


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([4.3, "#N/A", 5.0], "row 3, column `plant.mass`: '#N/A'"),
        ([4.3, 5.0, "#DIV/0!"], "row 4, column `plant.mass`: '#DIV/0!'"),
        ([4.3, "=A2*4"], r"row 3.*'=A2\*4'.*Open the workbook and save it"),
    ],
)
def test_no_row_of_a_workbook_vanishes(tmp_path, cells, message):
    path = workbook(tmp_path / "cases.xlsx", [["plant.mass"], *([cell] for cell in cells)])
    with pytest.raises(sacjax.InputError, match=message):
        read_cases(sacjax.load("undock-pd").loop, path)


def test_a_formula_counts_by_its_stored_value_unless_that_only_stands_in(tmp_path):
    def written(value):
        with xlsxwriter.Workbook(path := tmp_path / "f.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["t", "f"])
            sheet.write(1, 0, 0)
            sheet.write_formula(1, 1, "=2*3", None, value)
        return path

    assert sacjax.read_series(written(6))[1] == 6
    with pytest.raises(sacjax.InputError, match="Open the workbook and save it"):
        sacjax.read_series(written(0))


def test_a_workbooks_durations_run_past_a_day(tmp_path):
    rows = [[datetime.timedelta(hours=hours), 0.5] for hours in (0, 12, 24, 60.5)]
    times, _ = sacjax.read_series(workbook(tmp_path / "plan.xlsx", [["time", "f"], *rows]))
    assert (times / 3600).tolist() == [0, 12, 24, 60.5]


def test_a_series_still_opens_with_a_row_of_errors_and_says_so(tmp_path):
    path = workbook(tmp_path / "plan.xlsx", [["time", "f"], [0, 1], ["#N/A", "#N/A"], [2, 3]])
    with pytest.warns(UserWarning, match="1 row of errors.*first row 3"):
        assert sacjax.read_series(path)[0].tolist() == [0, 2]


@pytest.mark.filterwarnings("error")
def test_the_origin_is_the_first_rows_whichever_channel_is_picked(read):
    text = "t,a,b\n" + "".join(f"{100 + row},1,{row if row % 3 == 2 else ''}\n" for row in range(9))
    times, values = read(text, columns=["b"], origin="first")
    assert np.interp([2, 5, 8], times, values[:, 0]).tolist() == [2, 5, 8]


def test_a_workbooks_formats_and_merged_cells_are_accounted_for(tmp_path):
    def written(heading, number_format):
        with xlsxwriter.Workbook(path := tmp_path / "f.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_column(0, 0, ["t", 0, 1, 2])
            sheet.write_column(0, 1, [heading, None, None, 0.7])
            sheet.merge_range(1, 1, 2, 1, 0.5, book.add_format({"num_format": number_format}))
        return path

    assert sacjax.read_series(written("f", "0%"))[1].ravel().tolist() == [0.5, 0.5, 0.7]
    with pytest.warns(UserWarning, match="shown as 50%"):
        sacjax.read_series(written("f [%]", "0%"))
    with pytest.warns(UserWarning, match="says 'mN'"):
        sacjax.read_series(written("f", '0.0 "mN"'))


def test_euler_angles_are_not_flown_as_mrps_in_silence(tmp_path):
    (path := tmp_path / "c.csv").write_text("t,yaw,pitch,roll\n0,0,0,0\n9,0.1,0,0\n")
    with pytest.warns(UserWarning, match="taken as part of an MRP"):
        sacjax.load("attitude-sac", {"command": {"kind": "table", "file": str(path)}})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("axes", ["R,T,N", "N,E,D", "A,B,C"])
def test_axes_whose_letters_are_units_too_keep_their_groups_unit(read, axes):
    assert read(f"Time,Position [km],,,Velocity,,\n,{axes},{axes}\n0,1,1,1,1,1,1\n")[1].tolist() == [
        [1e3] * 3 + [1] * 3
    ]
