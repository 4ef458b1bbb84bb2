"""Users' tables: a right result however they were saved, or a message that names the place."""

import datetime
import random

import numpy as np
import pytest
import xlsxwriter
from scipy import io, signal

import sacjax
from sacjax.ensembles.case_file import read_cases


@pytest.fixture(scope="module")
def loop():
    return sacjax.load("undock-pd").loop


@pytest.mark.parametrize(
    "data",
    [
        b"plant.mass,law.kp\n4.3,0.172\n1200,2e-1\n",
        "\ufeffMy cases\r\n\r\n Plant.Mass ;LAW.KP\r\n4,3;0,172\r\n;\r\n1200;2E-01\r\n".encode(),
        "F\u00e4lle, v2\r\nplant.mass;law.kp\r\n4,3;0,172\r\n1200;0,2\r\n".encode("cp1252"),
        'case\t"plant.mass"\tlaw.kp\r0\t4.3\t.172\r1\t"1200"\t0.2'.encode("utf-16"),
    ],
)
def test_case_files_read_alike_however_saved(loop, tmp_path, data):
    (path := tmp_path / "cases.csv").write_bytes(data)
    assert {key: list(x) for key, x in read_cases(loop, path).items()} == {
        "plant.mass": [4.3, 1200],
        "law.kp": [0.172, 0.2],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plant.mass;law.kp\n1.200;1\n", "thousand"),
        ('plant.mass\n"1,200"\n', "thousand"),
        ("plant.mass,law.kp\n4,3,1\n", "row 2, column 3"),
        ("plant.mass,law.kp\n4.3\n", "row 2, column `law.kp`"),
        ("plant.mass\nnan\n", "not a finite number"),
        ("plant.mas\n4\n", "Did you mean `plant.mass`"),
        ("plant.mass\n4\n-1\n", "Case 1.*positive"),
        ("4,5\n", "no header"),
        ("name,plant.mass\n#1 heavy,12\nnominal,4.3\n", "row 2 may be a comment or a row"),
    ],
)
def test_doubtful_case_files_are_refused(loop, tmp_path, text, message):
    (path := tmp_path / "cases.csv").write_text(text)
    with pytest.raises(sacjax.InputError, match=message):
        read_cases(loop, path)


def saved(rng, header, table):
    delimiter = rng.choice(",;\t")
    mark = rng.choice(".," if delimiter != "," else ".")
    quote = rng.choice(["{}", '"{}"', " {} "]).format
    rows = [[rng.choice([str.upper, str.title, str])(name) for name in header]]
    rows += [[rng.choice(["{!r}", "{:.17E}"]).format(x).replace(".", mark) for x in row] for row in table.tolist()]
    lines = [delimiter.join(map(quote, row)) for row in rows]
    lines.insert(rng.randrange(len(lines)), rng.choice(["", delimiter]))
    lines = rng.choice([[], ["Run 7, second try"], [f"sep={delimiter}"]]) + lines
    return rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.filterwarnings("ignore:.*lacks readings")
@pytest.mark.long
def test_any_way_of_saving_reads_exactly_and_any_damage_is_named(loop, tmp_path):
    rng, path = random.Random(0), tmp_path / "in.csv"
    for seed in range(300):
        table = np.sort(np.random.default_rng(seed).lognormal(0, 5, (4, 2)), axis=0)
        for header, read in (
            (["plant.mass", "law.kp"], lambda: list(read_cases(loop, path).values())),
            (["time [s]", "force"], lambda: sacjax.read_series(path)),
        ):
            path.write_bytes(data := saved(rng, header, table))
            np.testing.assert_array_equal(np.column_stack(read()), table)
            at = rng.randrange(len(data))
            path.write_bytes(data[:at] + bytes([rng.choice(b'",;\n\0\xff-e ')]) + data[at + rng.randrange(9) :])
            try:
                assert np.isfinite(np.column_stack(read())).all()
            except sacjax.InputError as error:
                assert "in.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,f\n0,1\n2,1\n1,1\n", "row 4, column `time`: the time goes back"),
        ("time [m],f\n0,1\n", "no unit of time"),
        ("t,fy,fx\n0,1,2\n", "in the order fy, fx"),
        ("a,b\n0,1\n", "column `time`"),
        ("t,f\n" + "0,1\n" * 5_000_000, "more than 2,000,000 rows"),
        ("t,f\n2026-03-01T00:00:00,1\n", "row 2, column `t`.*Give `origin`"),
        ("date,f\n46082.5,1\n", "days or seconds"),
        ("t,f\n01/02/2026,1\n", "row 2, column `t`.*is no time"),
        ("t,f [deg]\ns,rad\n0,1\n", "row 2.*not the header's unit"),
        ("t,f\n0,1\n#N/A,2\n", "row 3, column `t`"),
        ("t,f,g\n0,1,NaN\n1,2,NaN\n", "row 2, column `g`"),
        ("t,f,g\n0,1,5 N\n", "row 2, column `g`"),
        ("t f g\n0 1 2\n1 2\n", "row 3 has 2 cells"),
        ('t,f,note\n0,1,"open\n1,2,shut\n', "row 2 opens a quotation"),
        ("t,f\n0,1\nt,f\n1,2\n", "row 3, column `t`"),
        ("t,time,f\n0,0,1\n", "both `t` and `time`"),
    ],
    ids=lambda text: text[:20],
)
def test_doubtful_series_are_refused(tmp_path, text, message):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.read_series(path)


DEGREE = np.pi / 180


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options", "unit"),
    [
        ("time force\n0 1\n2 3\n", {}, 1),
        ("Time history of the force\n\n  time [s]   force [N m]\n  0.0   1\n  2.0   3  # valve opens\n", {}, 1),
        ('"Time (EpSec)","force (mN)"\n0,1\n2,3\n', {}, 1e-3),
        ("TIME (MS);ANGLE (DEG)\n0;1\n2000;3\n", {}, DEGREE),
        (",time,force\n7,0,1\n9,2,3\n", {}, 1),
        ("index,time,range_km,Notes\n1,0,1,\n2,2,3,7 valves open\n", {}, 1e3),
        ("Time,Rate,Mode\n(s),(deg/s),-\n0,1,coast\n% valve opens\n2,3,burn\n", {}, DEGREE),
        ("time\tforce\nsecs\tkN\n0\t1\n2\t3\n", {}, 1e3),
        ("# made by a script\n# force time_ms\n1 0\n3 2000\n", {}, 1),
        ("% timestamp [ns],x [cm]\n0 1\n2e9 3\n", {}, 1e-2),
        ("# time angle\n# [s] [arcsec]\n0 1\n2 3\n", {}, DEGREE / 3600),
        ("time,wheel (c)\n0,1\n2,3\n", {}, 1),
        ("f,clock [min]\n1,0\n3,0.03333333333333333\n", {"time": "clock"}, 1),
        ("Run 7\nforce\n1\n3\n", {"period": "2000 ms"}, 1),
        ("1\n3\n", {"period": 2}, 1),
        ("a,t,b [mm]\n5,0,1\n5,2,3\n", {"columns": ["B"]}, 1e-3),
        ("time,f\n1700000000,1\n1700000002,3\n", {"origin": "first"}, 1),
        ("time [ms],f\n1700000000000,1\n1700000002000,3\n", {"origin": "2023-11-14T22:13:20Z"}, 1),
        ("time,f\n500,1\n502,3\n", {"origin": 500}, 1),
        ("UTC,f\n2026-02-28T23:59:59Z,1\n2026-03-01T01:00:01+01:00,3\n", {"origin": "2026-02-28T23:59:59Z"}, 1),
        (
            "datetime f\n2026-03-01 12:00:00 1\n2026-03-01 12:00:02.000 3\n",
            {"origin": datetime.datetime(2026, 3, 1, 12)},
            1,
        ),
        ("Time (EpSec)    x (km)\n------------    ------\n0.000  1\n2.000  3\n", {}, 1e3),
        ('Time history\n# "f","t"\n"1","0"\n"3","2"\n', {}, 1),
        ("t,T [kN m]\n0,1\n2,3\n", {}, 1e3),
        ("[ms],[mN]\ntime,force\n0,1\n2000,3\n", {}, 1e-3),
        ("Time_ms_,Roll (deg) cmd\n0,1\n2000,3\n", {}, DEGREE),
        ("index,Time,angleDeg\n4,0 sec,1\n9,2 sec,3\n", {}, DEGREE),
        ("Time (UTCG)  x (km)\n1 Mar 2026 23:59:59.000  1\n2 Mar 2026 00:00:01.000  3\n", {"origin": "first"}, 1e3),
        ("time,f\n00:00:00,1\n00:00:02,3\n", {}, 1),
    ],
)
def test_ordinary_layouts_read_as_a_clean_file_does(tmp_path, text, options, unit):
    (path := tmp_path / "f.txt").write_text(text)
    times, values = sacjax.read_series(path, **options)
    np.testing.assert_allclose(times, [0, 2])
    np.testing.assert_allclose(values, [[unit], [3 * unit]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# a b\n0 1\n2 3\n", "is not read as a header"),
        ("# force against time\n0 1\n2 3\n", "is not read as a header"),
        ("time,f\n1700000000,1\n1700000002,3\n", "start at the first row"),
        ("time,f\n1700000000000,1\n1700000002000,3\n", "taken to be in ms"),
        ("time,f\n0,1\n#1,2\n2,3\n", "row 3 is passed over"),
        ("time,accel (g)\n0,1\n2,3\n", "grams or gravity"),
        ("time,f [body]\n0,1\n2,3\n", "not known.*taken as they are"),
    ],
)
def test_a_doubtful_file_that_used_to_open_gets_a_warning(tmp_path, text, message):
    (path := tmp_path / "f.txt").write_text(text)
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_allclose(np.column_stack(sacjax.read_series(path)), [[0, 1], [2, 3]])


def test_columns_are_converted_to_the_unit_of_what_they_are_for(loop, tmp_path):
    def command(name, heading):
        (path := tmp_path / "c.csv").write_text(f"time [s],{heading}\n0,0\n10,5\n")
        return sacjax.load(name, {"command": {"kind": "table", "file": str(path)}}).loop.command.values[1, 0]

    assert command("flexible", "angle [deg]") == pytest.approx(5 * DEGREE) and command("undock", "x_km") == 5000
    with pytest.warns(UserWarning, match="wrong dimension"):
        assert command("undock", "angle [deg]") == 5

    (path := tmp_path / "cases.txt").write_text("# name plant.mass law.kp\n# - g mN/m\nlight 4300 172\n")
    assert read_cases(loop, path) == pytest.approx({"plant.mass": 4.3, "law.kp": 0.172})
    path.write_text("plant.mass [m]\n4\n")
    with pytest.raises(sacjax.InputError, match=r"plant.mass \[m\]` is in m.*wrong dimension"):
        read_cases(loop, path)


def test_workbooks_read_as_text_does(loop, tmp_path):
    start = datetime.datetime(2026, 3, 1, 12)
    tables = {
        "log": [
            ["Run 7; second try"],
            [],
            ["Time", "Angle\n(deg)"],
            [start, 1],
            [start + datetime.timedelta(seconds=2), 3.0],
        ],
        "cases": [["plant.mass", "remark"], [4.3, "light, as flown"], ["1200", None]],
        "other": [["t", "f"], [0, 5]],
    }
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    assert list(read_cases(loop, path)["plant.mass"]) == [4.3, 1200]
    np.testing.assert_allclose(
        np.column_stack(sacjax.read_series(path, sheet="log", origin=start)), [[0, DEGREE], [2, 3 * DEGREE]]
    )
    with pytest.raises(sacjax.InputError, match="log, other each hold a table"):
        sacjax.read_series(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(sacjax.InputError, match="damaged"):
        sacjax.read_series(path)


def test_matlab_files_read_in_their_usual_shapes(loop, tmp_path):
    t, values, path = np.arange(5.0), np.arange(10.0).reshape(5, 2), tmp_path / "log.mat"
    for variables in (
        {"t": t, "force": values, "dt": 1.0, "title": "Run 7"},
        {"time_ms": 1000 * t[:, None], "fx": values[:, 0], "fy_mN": 1000 * values[:, 1]},
        {"out": {"time": t, "signals": {"values": values, "dimensions": 2}}},
        {"ans": np.vstack([t, values.T])},
    ):
        io.savemat(path, variables)
        np.testing.assert_allclose(np.column_stack(sacjax.read_series(path)), np.column_stack([t, values]))
    io.savemat(path, {"plant": {"mass": [4.0, 5.0]}})
    assert list(read_cases(loop, path)["plant.mass"]) == [4, 5]
    io.savemat(path, {"t": t, "f": t[:3]})
    with pytest.raises(sacjax.InputError, match="has 3 rows"):
        sacjax.read_series(path)


@pytest.mark.filterwarnings("error:The loop uses")
@pytest.mark.long
def test_a_series_of_a_million_rows_is_flown_row_by_row(tmp_path):
    t, force = np.arange(1_000_000) / 1e4, np.random.default_rng(0).integers(-9, 10, 1_000_000)
    (path := tmp_path / "log.csv").write_text("force [mN]\n" + "\n".join(map(str, force.tolist())))
    table = sacjax.Table(*sacjax.read_series(path, period=1e-4), "hold")
    speed = {"speed": sacjax.Metric("velocity", "final")}
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0), sacjax.OpenLoop(0.0), sacjax.Time(100.0), disturbance=table, metrics=speed
    )
    assert sacjax.simulate(loop, signals=False).metrics["speed"] == pytest.approx(1e-7 * force.sum(), rel=1e-7)
    np.testing.assert_allclose(table.times, t)


@pytest.mark.filterwarnings("error:The loop uses")
@pytest.mark.parametrize(("rows", "interpolation"), [(5, "hold"), (401, "linear")])
@pytest.mark.long
def test_a_series_drives_the_loop_as_in_scipy_and_is_stored_with_the_scenario(tmp_path, rows, interpolation):
    t, force = np.linspace(0, 120, rows), np.random.default_rng(0).normal(0, 0.05, rows)
    np.savetxt(tmp_path / "d.txt", np.column_stack([t, force]))  # As MATLAB's save -ascii does.
    table = {"kind": "table", "file": str(tmp_path / "d.txt"), "interpolation": interpolation}
    changes = {"dispersions": None, "disturbance": table, "command": None, "time.samples": rows}
    done = sacjax.run(sacjax.load("undock-pd", changes), out=tmp_path / "r")
    (tmp_path / "d.txt").unlink()
    exact = signal.lsim(([1], [4.3, 1.72, 0.172]), force, t, interp=interpolation == "linear")[1]
    np.testing.assert_allclose(done.result.signals["position"][:, 0], exact, atol=1e-6)
    loop = sacjax.load(tmp_path / "r/scenario.toml").loop
    kp = {"law.kp": 0.172 * np.array([1, 1.0001, 0.9999])}
    ise, slopes, _ = sacjax.gradient_cases(lambda result, _: result.metrics["ise"], loop, kp, {}, per_case=True)
    # A differentiated run takes other steps, so the two agree to the solver's tolerance.
    assert ise[0] == pytest.approx(done.result.metrics["ise"], rel=1e-6)
    assert slopes["law.kp"][0] == pytest.approx((ise[1] - ise[2]) / 0.172 / 2e-4, rel=1e-3)
