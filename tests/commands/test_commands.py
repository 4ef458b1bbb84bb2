"""The command line, as a user meets it."""

import csv
import json
import random
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import sacjax
from sacjax.scenarios.outline import screen


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.long
def test_the_study_verifies_its_gains_on_fresh_cases(cli, tmp_path):
    code, out, err = cli("study", "undock", "--out", "s", "--json", "--set", 'name="<script>$x"')
    summary = json.loads(out)
    start, tuned = (summary["verification"][name] for name in ("start", "tuned"))
    assert code == 0 and tuned["passed"] == 852 and tuned["bound"] >= 0.9973 and "tune" in err
    # The tabulated peaks cross 0.11 N near 7.9 kg, so 59% of masses pass; three standard errors are 5%.
    assert 0.54 < start["passed"] / 852 < 0.64
    html = (tmp_path / "s/report.html").read_text()
    assert "PASS: &lt;script&gt;" in html and "<script" not in html and not re.search(r'src="(?!data:)', html)
    assert sacjax.sweep(tmp_path / "s/tuned.toml", seed=7).verdict.passed == 852


def test_run_and_sweep_keep_the_contract(cli, tmp_path):
    code, out, _ = cli("run", "undock", "--set", "plant.mass=9.7", "--out", "r", "--json")
    assert code == 1 and json.loads(out)["status"] == "ok"
    assert json.loads(out)["metrics"]["peak_control"] == pytest.approx(0.13442, rel=1e-3)
    assert list(rows(tmp_path / "r/signals.csv")[0])[:3] == ["t", "position", "force"]
    assert cli("run", "undock", "--out", "r")[0] == 2
    (tmp_path / "in.csv").write_text("plant.mass\n4.3\n")
    code, out, _ = cli("sweep", "undock", "--from", "in.csv", "--out", "w", "--json")
    (row,) = rows(tmp_path / "w/cases.csv")
    assert code == 0 and json.loads(out)["bound"] is None and list(row)[:3] == ["case", "plant.mass", "status"]
    assert float(row["effort"]) == pytest.approx(1.12614e-2, rel=1e-3)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("plant.mas=3", "`plant.mas`.*Did you mean `mass`"),
        ("plant.mass=-1", "`plant.mass` must be positive"),
        ("plant.mass=nan", "`plant.mass` must be finite"),
        ("plant.mass=[1, 2]", "`plant.mass` needs one number"),
        ("plant.mass=heavy", "`plant.mass` needs a number"),
        ("law.gamma_px=[1, 2, 3]", "`law.gamma_px` has shape"),
        ("law.gamma_px=[[1, 2], [2, 1]]", "`law.gamma_px` must be positive definite"),
        ("command.size=[1, 2]", "`command` has shape"),
        ("model.zeta=[1, 2]", "`model.zeta` has shape"),
        ("requirements.peak.max=1", "`requirements.peak` names no metric"),
        ("format=2", "Upgrade sacjax"),
    ],
)
def test_bad_input_exits_2_before_anything_compiles(cli, caplog, setting, message):
    with caplog.at_level("INFO", "sacjax"):
        code, _, err = cli("run", "undock", "--set", setting)
    assert code == 2 and re.search(f"undock: .*{message}", err) and "Compiling" not in caplog.text


def test_a_window_beyond_the_horizon_meets_no_requirement():
    with pytest.warns(UserWarning, match="late_error.after"):
        done = sacjax.run(sacjax.load("undock", {"time.end": 50}))
    assert done.result.ok and not done.ok and np.isnan(done.result.metrics["late_error"])


def test_tuning_bounds_bind_only_the_tuner(cli):
    assert cli("run", "undock", "--set", "law.sigma_e=0")[0] == 0
    code, _, err = cli("tune", "undock", "--set", "law.sigma_e=0")
    assert code == 2 and "Widen the bounds" in err


@pytest.mark.long
def test_files_round_trip_however_saved_and_broken_ones_name_the_line(cli, tmp_path):
    for name in json.loads(cli("list", "--json")[1]):
        text = cli("init", name)[1]
        (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
        assert cli("init", "s.toml")[1] == text
    (tmp_path / "s.toml").write_text("format = 1\n[plant\n")
    code, _, err = cli("run", "s.toml")
    assert code == 2 and "s.toml" in err and "line 2" in err


def keys(table, prefix):
    for name, value in table.items():
        yield (key := prefix + (f'"{name}"' if "." in name else name))
        yield from keys(value, key + ".") if isinstance(value, dict) else ()


@pytest.mark.long
def test_any_value_at_any_key_loads_or_is_named():
    every, rng, refused = list(keys(tomllib.loads(sacjax.to_toml("undock")), "")), random.Random(0), 0
    values = [-1, 0, 2.5, 1e308, float("inf"), "x", True, [], [1, 2], [[1], [1, 2]], ["a"], {}, {"a": 1}]
    for _ in range(400):
        try:
            sacjax.load("undock", change := {rng.choice(every): rng.choice(values)})
        except sacjax.InputError as error:
            assert "`" in str(error)
            refused += 1
        else:
            screen("undock", change)  # The quick check must refuse nothing that loads.
    assert 200 < refused < 400


@pytest.mark.parametrize(
    "args", ["--help", "run nowhere", "run undock --set plant.mass=-1", "tune undock --set law.gama=1"]
)
def test_help_and_most_input_errors_come_without_importing_jax(args):
    code = "import atexit, sys, sacjax.cli; atexit.register(lambda: print('jax' in sys.modules)); sacjax.cli.main()"
    done = subprocess.run([sys.executable, "-c", code, *args.split()], capture_output=True, text=True, check=False)
    assert done.stdout.endswith("False\n") and done.returncode == (0 if args == "--help" else 2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_any_value_in_a_hardware_scenario_gives_numbers_or_a_named_cause():
    every, rng, outcomes = list(keys(tomllib.loads(sacjax.to_toml("spheres")), "")), random.Random(1), set()
    drawn = [{rng.choice(every): rng.choice([-1.0, 0.0, 1e-300, 2.5, 1e308])} for _ in range(120)]
    for change in [*drawn, {"law.gamma_ix": 1e308}, {"solver.state_limit": 0.5}]:
        try:
            result = sacjax.sweep(sacjax.load("spheres", change), cases=2).result
        except sacjax.InputError as error:
            assert "`" in str(error)
            outcomes.add("refused")
        else:
            assert (
                np.isfinite([result.metrics[name] for name in ("ise", "fuel", "overshoot")]).all(0) == result.ok
            ).all(), change
            outcomes |= {sacjax.STATUSES[code] for code in result.code}
    assert {"refused", "ok"} < outcomes


@pytest.mark.long
def test_users_names_stay_text_in_every_output(cli, tmp_path):
    name = '=HYPERLINK("<img src=x>", $\\a$) */'
    changes = {"metrics": {name: {"signal": "position"}}, "requirements": {name: {"max": 1.5}}, "name": name}
    done = sacjax.study(sacjax.load("undock-pd", changes | {"tuning.iterations": 2, "campaign.cases": 9}), out="s")
    assert (
        list(rows(tmp_path / "s/cases.csv")[0])[-1] == "'" + name
        and "<img src=x>" not in (tmp_path / "s/report.html").read_text()
    )
    np.testing.assert_array_equal(sacjax.load_results("s")[name], done.sweeps["tuned"].result.metrics[name])
    assert (
        cli("replay", "s", "--case", "0")[0]
        == cli("matlab", "s")[0]
        == cli("explain", "s/tuned.toml", "--cases", "16")[0]
        == 0
    )
