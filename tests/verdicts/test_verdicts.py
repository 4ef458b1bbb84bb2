"""A pass says what it does not show, and a draw is what it claims to be."""

import dataclasses
import json
import re

import numpy as np
import pytest
from scipy import stats

import sacjax
from sacjax.ensembles.case_file import read_cases

LOOP = sacjax.ClosedLoop(
    plant=sacjax.DoubleIntegrator(4.3),
    law=sacjax.PID(0.172, 1.72),
    time=sacjax.Time(120.0),
    command=sacjax.Step(1.0, 10.0),
    disturbance=sacjax.Sine(0.0, 0.01),
    actuator=sacjax.Actuator(fault_time=100.0, fault_scale=0.9),
    metrics={"late_error": sacjax.Metric("command_error", after=70.0, before=120.0)},
)
MASS = {"plant.mass": sacjax.Uniform(2.0, 12.0)}
IDLE = {"disturbance.frequency": sacjax.Uniform(0.01, 1.0)}
TUNING = sacjax.Tuning(
    {"law.kp": sacjax.Bounds(0.17, 0.18)}, {"ise": 1.0}, iterations=2, cases=4, validation=4, rounds=0
)
BASE = sacjax.Scenario(LOOP, dispersions=MASS, requirements={"late_error": sacjax.Requirement(max=0.05)}, tuning=TUNING)


def changed(values=None, **sections):
    return dataclasses.replace(BASE, loop=sacjax.set_values(LOOP, values or {}), **sections)


@pytest.mark.parametrize(
    ("sections", "claimed", "caveat"),
    [
        ({}, True, None),
        ({"requirements": {}}, False, "no requirement"),
        ({"requirements": {"late_error": sacjax.Requirement(min=0.0)}}, False, "holds for any run"),
        ({"dispersions": {"plant.mass": sacjax.Uniform(4.0, 4.0)}}, False, "the same run"),
        ({"dispersions": IDLE}, False, "the same run"),
        ({"dispersions": MASS | IDLE}, True, "`disturbance.frequency` changed no metric"),
        ({"dispersions": {"plant.mass": sacjax.Choice([4.0, 5.0])}}, True, "Only 2 of the cases differ"),
        ({"campaign": sacjax.Campaign(method="sobol")}, False, "not independent"),
        ({"campaign": sacjax.Campaign(cases=20)}, True, "too few cases"),
        (
            {"dispersions": {"actuator.fault_time": sacjax.Uniform(0.0, 240.0)}},
            True,
            r"In 4\d\d of 852 cases.*fault_time",
        ),
    ],
)
def test_a_rate_is_claimed_only_from_draws_that_differ_against_real_requirements(sections, claimed, caveat):
    done = sacjax.sweep(changed(**sections))
    first_line = str(done).splitlines()[0]
    assert done.ok and (done.verdict.bound is not None) == claimed == ("success rate is at least" in first_line)
    assert first_line == done.summary()["headline"]
    assert re.search(caveat, first_line) if caveat else not done.verdict.caveats


def heading(folder):
    return re.search(r'<div class="verdict.*?</div>', (folder / "report.html").read_text(), re.DOTALL)[0]


@pytest.mark.long
def test_a_study_states_its_caveats_in_the_terminal_the_json_and_the_report(tmp_path):
    unstable = changed({"law.ki": 0.02, "law.kd": 1.0}, requirements={"peak_control": sacjax.Requirement(max=5.0)})
    done = sacjax.study(unstable, out=tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())["summary"]
    assert done.ok and not done.checks["tuned"].ok and stored["headline"] == str(done).splitlines()[0]
    assert re.match('PASS: .*The precondition "the fixed-gain loop is stable" is not met', stored["headline"])
    assert "with caveats</h1>" in heading(tmp_path) and "is not met" in heading(tmp_path)
    assert "the tuner saw none of them" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_a_few_points_that_the_search_refutes_are_no_pass(tmp_path):
    limit = {"late_error": sacjax.Requirement(max=0.004)}
    choice = {"plant.mass": sacjax.Choice([4.0, 5.0, 12.0], [100, 100, 1])}
    done = sacjax.study(
        changed(requirements=limit, dispersions=choice, campaign=sacjax.Campaign(2, method="sobol")), out=tmp_path
    )
    assert done.sweeps["tuned"].ok and not done.ok
    assert re.match("FAIL: 2 of 2 .*no success rate.*worst-case search found", str(done))
    assert "The tuner worked on these same cases" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_the_worst_case_is_never_milder_than_one_that_the_study_flew():
    # The error peaks only where the disturbance resonates, and a search of two cases with no climb cannot find that.
    dispersions = {"disturbance.frequency": sacjax.Uniform(0.01, 5.0), "disturbance.phase": sacjax.Uniform(0.0, 6.0)}
    limits = {"late_error": sacjax.Requirement(max=1.0), "effort": sacjax.Requirement(min=1e-3, max=10.0)}
    scenario = changed(
        {"disturbance.amplitude": 0.05, "law.kd": 0.5},
        dispersions=dispersions,
        requirements=limits,
        search=sacjax.Search(2, 1, 0),
    )
    done = sacjax.study(scenario)
    flown = done.sweeps["tuned"].verdict.requirements
    assert (
        sacjax.worst(done.tuned.scenario).summary()["requirements"]["late_error"]["margin"]
        > flown["late_error"]["margin"]
    )
    for name, row in done.worst.summary()["requirements"].items():
        assert row["margin"] <= flown[name]["margin"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"metrics": {"late_error": sacjax.Metric("error", after=70.0, before=6000.0)}}, "before` is 6000 s"),
        ({"command": sacjax.Step(1.0, 120.0)}, "`command.time` is 120 s"),
        ({"command": sacjax.Sum([sacjax.Step(1.0), sacjax.Pulse(1.0, 1.0, 500.0)])}, "`command.terms.2.time`"),
        ({"jumps": [sacjax.Jump({"mass": 9.0}, 200.0)]}, "`jumps.1.time`"),
        ({"actuator": sacjax.Actuator(fault_time=130.0, fault_scale=0.0)}, "`actuator.fault_time`"),
        ({"disturbance": sacjax.Table([5e4, 6e4], [0.0, 1.0])}, "wholly outside"),
        ({"disturbance": sacjax.Table([-20.0, -10.0], [0.0, 1.0])}, "wholly outside"),
        ({"disturbance": sacjax.Table([0.0, 3600.0], [0.0, 1.0])}, "the rest is never flown"),
    ],
)
def test_what_lies_outside_the_run_is_reported(parts, message):
    with pytest.warns(UserWarning, match=message):
        sacjax.describe(dataclasses.replace(LOOP, **parts))


def test_a_fault_after_an_event_has_stopped_the_run_is_reported():
    loop = dataclasses.replace(LOOP, events={"there": sacjax.Event("position", 0.5, stop=True)}, metrics={})
    done = sacjax.run(sacjax.Scenario(loop, requirements={"there_time": sacjax.Requirement(max=60.0)}))
    assert done.ok and str(done).startswith("`actuator.fault_time` is 100 s") and done.summary()["caveats"]
    unasked = sacjax.run(sacjax.Scenario(loop, requirements={"peak_control": sacjax.Requirement(max=1.0)}))
    assert "`events.there` stops the run" in str(unasked).splitlines()[0] and len(done.caveats) == 1


@pytest.mark.parametrize("key", ["metrics.late_error.after", "time.end", "solver.rtol"])
def test_the_tuner_cannot_move_a_requirement(key):
    with pytest.raises(sacjax.InputError, match="how the design is judged"):
        sacjax.tune(changed(tuning=sacjax.Tuning({key: sacjax.Bounds(1e-9, 200.0)}, {"ise": 1.0})))


def test_tuning_the_task_is_a_caveat():
    tuning = dataclasses.replace(TUNING, parameters={"command.size": sacjax.Bounds(0.1, 2.0)})
    assert str(sacjax.tune(changed(tuning=tuning))).startswith("The tuner changed `command.size`")


ORBIT = sacjax.ClosedLoop(
    sacjax.ClohessyWiltshire(10.0),
    sacjax.PID(0.0),
    sacjax.Time(1e-3),
    actuator=sacjax.Actuator(scale=1.0),
    sampling=sacjax.Sampling(1.0),
    sensors={"output": sacjax.Sensor()},
    metrics={"miss": sacjax.Metric("position", "final")},
)


def test_each_axis_gets_its_own_draw_unless_one_is_shared(tmp_path):
    spread = sacjax.Normal(0.0, 1.0)
    keys = ("plant.initial_position", "sensors.output.bias", "actuator.scale")
    scenario = sacjax.Scenario(
        ORBIT, dispersions=dict.fromkeys(keys, spread) | MASS, requirements={"miss": sacjax.Requirement(max=4.0)}
    )
    done = sacjax.sweep(scenario, cases=2000, out=tmp_path / "s")
    assert [done.cases[key].shape for key in (*keys, "plant.mass")] == [(2000, 3)] * 3 + [(2000,)]
    assert stats.kstest(done.result.metrics["miss"], stats.chi(3).cdf).pvalue > 0.01
    np.testing.assert_equal(read_cases(ORBIT, tmp_path / "s/cases.csv"), done.cases)

    def draw(dispersion):
        return sacjax.draw_cases(ORBIT, {"plant.initial_position": dispersion}, 500)["plant.initial_position"]

    assert draw(sacjax.Normal(0.0, 1.0, shared=True)).shape == (500,)
    np.testing.assert_allclose(*draw(sacjax.Uniform(0.0, [1.0, 2.0, 2.0], shared=True)).T[:2] * [[2], [1]])
    for flat in (
        sacjax.Normal(5.0, [1.0, 0.0, 2.0]),
        sacjax.Normal(5.0, 1.0, [0, 5, 0], [9, 5, 9]),
        sacjax.Uniform([0, 5, 0], 5),
    ):
        drawn = draw(flat)
        assert (drawn[:, 1] == 5).all() and drawn[:, [0, 2]].std(0).min() > 0.5


def test_requests_beyond_memory_or_a_limit_are_refused_before_anything_compiles(caplog):
    sampled = dataclasses.replace(LOOP, sampling=sacjax.Sampling(1.0))
    many = dataclasses.replace(LOOP, time=sacjax.Time(120.0, 1_000_000))
    with caplog.at_level("INFO", "sacjax"):
        with pytest.raises(sacjax.InputError, match="200,000 cases of 1,000,000 samples need"):
            sacjax.simulate_cases(many, {"plant.mass": np.ones(200_000)}, signals=True)
        with pytest.raises(sacjax.InputError, match="Case 1: `time.end`.*limit"):
            sacjax.simulate_cases(LOOP, {"time.end": [120.0, 1e9]})
        with pytest.raises(sacjax.InputError, match="samples, the limit"):
            sacjax.sweep(sacjax.Scenario(sampled, dispersions={"sampling.period": sacjax.LogUniform(1e-9, 1.0)}))
    assert "Compiling" not in caplog.text
    assert sacjax.simulate_cases(sampled, {"sampling.period": [1.0, 1e-3]}).ok.all()
