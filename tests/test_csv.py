"""Users' CSV files: a right result however they were saved, or a message that names the place."""

import random

import numpy as np
import pytest
from scipy import signal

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
        ("time [ms],f\n0,1\n", "not in seconds"),
        ("t,fy,fx\n0,1,2\n", "in the order fy, fx"),
        ("a,b\n0,1\n", "column `time`"),
        ("t,f\n" + "0,1\n" * 50_000, "more than 20,000 rows"),
    ],
    ids=["order", "unit", "channels", "header", "limit"],
)
def test_doubtful_series_are_refused(tmp_path, text, message):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.read_series(path)


@pytest.mark.filterwarnings("error:The loop uses")
@pytest.mark.parametrize(("rows", "interpolation"), [(5, "hold"), (401, "linear")])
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
