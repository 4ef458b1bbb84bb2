"""Stability margins as metrics: their values, and requiring, searching and tuning them."""

import dataclasses

import control
import hard_designs
import numpy as np
import pytest

import sacjax
from sacjax.analysis.disk import disk_margin
from sacjax.analysis.least_margins import margin_changes
from sacjax.analysis.linear_loop import LinearLoop

PERIOD = 0.5
REVIEW = {"gain_margin": sacjax.Requirement("6 dB"), "phase_margin": sacjax.Requirement("30 deg")}


def closed(a, b, c):
    a, b, c = (np.array(each, float) for each in (a, b, c))
    return LinearLoop(a - b @ c, b, -c, np.zeros((len(c), len(c))))


def sampled_pd(kp=1.0, kd=3.0, **sections):
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(4.0),
        sacjax.PID(kp, kd, derivative="reference"),
        sacjax.Time(60.0),
        command=sacjax.Step(1.0),
        sampling=sacjax.Sampling(PERIOD),
    )
    sections = {"requirements": REVIEW, "campaign": sacjax.Campaign(cases=8, success=0.5)} | sections
    return sacjax.Scenario(loop, dispersions={"plant.mass": sacjax.Uniform(2.0, 6.0)}, **sections)


def by_python_control(mass, kp=1.0, kd=3.0):
    loop = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1 / mass]], [[kp, kd]], 0), PERIOD)
    frequencies = np.geomspace(0.05, np.pi / PERIOD, 3000)
    response = control.frd(loop, frequencies)
    _, phase, *_ = control.stability_margins(response)
    gain = loop(np.exp(1j * frequencies * PERIOD))
    # Phase over crossover is up to 6% short here, since part of a period of delay also lowers the gain.
    exact = hard_designs.LinearLoop(
        np.array([[0, 1], [0, 0]]), np.array([[0], [1 / mass]]), np.array([[kp, kd]]), PERIOD
    )
    return {
        "gain_margin": -20 * np.log10(abs(loop(-1.0))),
        "phase_margin": np.radians(phase),
        "delay_margin": hard_designs.linear_margin(exact, "delay_margin"),
        "disk_margin": 1 / np.abs(1 / (1 + gain) - 0.5).max(),
    }


@pytest.mark.long
def test_each_swept_margin_is_python_controls_and_checks_and_replays(tmp_path):
    scenario = sampled_pd(requirements=REVIEW | {"disk_margin": sacjax.Requirement(0.1)})
    table = sacjax.sweep(scenario, out=tmp_path / "swept").table()
    for case, mass in enumerate(table["plant.mass"][:4]):
        expected = by_python_control(mass)
        assert {name: table[name][case] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert sacjax.replay(tmp_path / "swept", 3).matches

    nominal = dataclasses.replace(scenario, dispersions={})
    checked = sacjax.check(nominal, flown_margins=False).least_margins()
    metrics = sacjax.run(nominal).result.metrics
    assert metrics["phase_margin"] == pytest.approx(checked["phase"]["value"], rel=1e-9)
    assert 10 ** (metrics["gain_margin"] / 20) == pytest.approx(checked["gain_up"]["value"], rel=1e-9)


def test_margins_cost_nothing_unless_asked_for_and_a_metric_of_ones_own_keeps_its_name():
    assert "gain_margin" not in sacjax.sweep(sampled_pd(requirements={"ise": sacjax.Requirement(max=9)})).table()
    scenario = sampled_pd()
    own = dataclasses.replace(scenario.loop, metrics={"gain_margin": sacjax.Metric("position")})
    limits = {"gain_margin": sacjax.Requirement(max="2 m")}
    assert dataclasses.replace(scenario, loop=own, requirements=limits)._margins == ()
    with pytest.raises(sacjax.InputError, match='30 rad.*"30 deg"'):
        sampled_pd(requirements={"phase_margin": sacjax.Requirement(30)})


def test_an_unstable_case_has_no_margin_to_spare_and_one_without_feedback_misses():
    scenario = sampled_pd()
    # The loop is stable for masses above kd T / 2.
    margins = sacjax.margin_cases(scenario.loop, {"plant.mass": [0.745, 0.755]}, disk=True)
    assert [values[0] for values in margins.values()] == [0, 0, 0, 0]
    assert margins["gain_margin"][1] == pytest.approx(20 * np.log10(0.755 / 0.75), rel=1e-3)
    assert sacjax.sweep(sampled_pd(0.0, 0.0)).verdict.passed == 0


def test_the_search_finds_the_least_margin_and_the_slope_is_the_closed_forms():
    scenario = sampled_pd(search=sacjax.Search(cases=4))
    found = sacjax.worst(scenario).summary()["requirements"]["gain_margin"]
    assert found["worst"] == pytest.approx(by_python_control(2.0)["gain_margin"], rel=1e-4)
    masses = np.array([2.0, 5.0])
    base, nudged = ((scenario.loop, {"plant.mass": masses + nudge}) for nudge in (0.0, 1e-4))
    changes = margin_changes({"gain_margin": np.ones(2)}, base, [nudged])
    np.testing.assert_allclose(changes[:, 0] / 1e-4, 20 / np.log(10) / masses, rtol=1e-3)


@pytest.mark.long
def test_the_tuner_spends_the_margins_unless_they_are_required():
    bounds = {"law.kp": sacjax.Bounds(0.1, 30), "law.kd": sacjax.Bounds(0.1, 30)}
    tuning = sacjax.Tuning(bounds, {"ise": 1.0}, cases=4, validation=4, iterations=30, rounds=0, learning_rate=0.2)
    free, kept = (sacjax.tune(sampled_pd(tuning=tuning, requirements=limits)) for limits in ({}, REVIEW))
    spent, margins = (by_python_control(2.0, each.after["law.kp"], each.after["law.kd"]) for each in (free, kept))
    assert spent["gain_margin"] < 5
    assert kept.ok and 6 <= margins["gain_margin"] < 7.5 and margins["phase_margin"] >= np.radians(30)
    assert kept.summary()["cost_after"] < kept.summary()["cost_before"]


def test_the_disk_margin_of_the_spinning_satellite_is_the_published_one():
    """Seiler, Packard and Gahinet give 2 for each channel alone, and 0.0997 for both at once."""
    assert disk_margin(closed([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]])) == pytest.approx(0.0997, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_disk_margin_is_the_largest_disk_in_which_the_loop_stays_stable(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)) * [1, 1e3]
    c = control.lqr(a, b, np.eye(4), np.diag([1, 1e6]))[0]
    margin = disk_margin(closed(a, b, c))
    edge = np.exp(2j * np.pi * np.arange(60) / 60)
    pairs = np.stack(np.meshgrid(edge, edge), -1).reshape(-1, 1, 2)

    def growth(size):
        return np.linalg.eigvals(a - (b * (2 + size * pairs) / (2 - size * pairs)) @ c).real.max()

    assert growth(0.999 * margin) < 0 < growth(1.02 * margin)
