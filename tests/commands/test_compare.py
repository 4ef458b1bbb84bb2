"""Comparing laws: equal terms, paired statistics, and a winner only where there is one."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import sacjax
from sacjax.ensembles.paired import differences
from sacjax.scenarios.rivals import contenders

BOUNDS = {"law.kp": {"low": 0.1, "high": 10.0}, "law.kd": {"low": 0.1, "high": 10.0}}
PD = {"kind": "pid", "kp": 0.172, "kd": 1.72}
SMALL = {
    "requirements": {"overshoot": {"max": 0.2}},
    "campaign": {"cases": 40, "success": 0.9},
    "search": {"cases": 4, "starts": 1, "iterations": 2},
    "tuning": {"parameters": BOUNDS, "cost": {"ise_command": 1.0}, "cases": 4, "validation": 4, "iterations": 15},
    "law": PD,
}


def test_the_interval_and_the_test_of_passes_are_scipys():
    rng = np.random.default_rng(0)
    first = rng.lognormal(size=200)
    second = first + rng.normal(0.02, 0.05, 200)
    first[0] = np.nan
    passed = {"a": np.arange(200) > 7, "b": np.ones(200, bool)}
    (found,) = differences({"a": first, "b": second}, passed, random=True)
    assert found.interval == pytest.approx(stats.ttest_rel(second[1:], first[1:]).confidence_interval(0.975))
    assert (found.pairs, found.only_first, found.only_second, found.cost_significant) == (199, 8, 0, True)
    for misses in range(12):
        (found,) = differences({"a": first, "b": second}, passed | {"a": np.arange(200) >= misses}, random=True)
        assert found.passes_significant == (misses > 0 and stats.binomtest(0, misses).pvalue < 0.025)
    assert differences({"a": first, "b": second}, passed, random=False)[0].interval is None


def test_laws_that_are_alike_are_seldom_told_apart():
    rng = np.random.default_rng(1)
    alarms = 0
    for _ in range(300):
        shared = rng.lognormal(size=60)
        costs = {name: shared + rng.normal(0, 0.1, 60) for name in "abc"}
        found = differences(costs, {name: rng.random(60) < 0.8 for name in "abc"}, random=True)
        alarms += any(each.cost_significant or each.passes_significant for each in found)
    assert alarms <= 15


@pytest.mark.long
def test_every_law_is_tuned_alike_and_flies_the_same_cases(cli, tmp_path):
    timid = {key: {"low": 0.1, "high": PD[key[4:]]} for key in BOUNDS}
    laws = {"twin": {"law": PD, "parameters": BOUNDS}, "timid": {"law": PD, "parameters": timid}}
    (tmp_path / "laws.toml").write_text(sacjax.to_toml(sacjax.load("undock-pd", SMALL | {"laws": laws})))
    code, out, _ = cli("compare", "laws.toml", "--json", "--out", "out")
    done = json.loads(out)
    assert code == 0 and done["winner"] is None and list(done["laws"]) == ["pid", "twin", "timid"]
    assert done["laws"]["pid"] == done["laws"]["twin"]
    assert [each["cost_significant"] for each in done["differences"]] == [False, True, True]

    table = sacjax.load_results(tmp_path / "out")
    again = sacjax.sweep(tmp_path / "out/tuned-timid.toml").table()
    np.testing.assert_array_equal(table["plant.mass"], again["plant.mass"])
    np.testing.assert_allclose(table["timid.cost"], again["ise_command"], rtol=1e-12)
    assert "not significant" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "`laws` is missing"),
        ({"laws.pid": {"law": PD, "parameters": BOUNDS}}, "name that is taken"),
        ({'laws."../x"': {"law": PD, "parameters": BOUNDS}}, "goes into a file's"),
        ({"laws.b": {"law": PD, "parameters": {"command.size": {"low": 0.1, "high": 2}}}}, "same hardware and task"),
    ],
)
def test_an_unfair_comparison_is_refused(changes, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.compare(sacjax.load("undock-pd", SMALL | changes))


def test_the_slew_has_two_adaptive_rivals_that_fly_its_cases():
    designs = contenders(sacjax.load("wheel-slew"))
    assert len(designs) == 3
    drawn = [sacjax.draw_cases(design.loop, design.dispersions, 3) for design in designs.values()]
    np.testing.assert_equal(drawn[1:], drawn[:2])


@pytest.mark.long
def test_a_law_does_not_beat_itself_from_a_worse_start():
    bounds = {"law.kp": sacjax.Bounds(0.01, 10), "law.kd": sacjax.Bounds(0.1, 100)}
    scenario = sacjax.load("undock-pd", {"requirements": {"overshoot": {"max": 0.2}}, "campaign.success": 0.95})
    tuning = sacjax.Tuning(bounds, {"ise_command": 1.0, "effort": 10.0}, cases=8, validation=8, iterations=3)
    twin = sacjax.Rival(sacjax.PID(0.011, 0.11), bounds)
    done = sacjax.compare(dataclasses.replace(scenario, tuning=tuning, laws={"twin": twin}))
    assert done.winner is None
    assert "Scatter between starts" in str(done)
