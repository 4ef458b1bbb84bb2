"""A pass stands only if a second method bears it out, and a sound design gets no caveat."""

import dataclasses
import math
import re

import false_passes
import hard_designs
import jax.numpy as jnp
import numpy as np
import pytest

import sacjax
from sacjax import Requirement, Scenario


@pytest.mark.long
@pytest.mark.parametrize("family", hard_designs.FAMILIES)
def test_designs_near_their_limits_get_the_verdict_of_brute_force(family):
    first = list(hard_designs.FAMILIES).index(family)
    designs = [hard_designs.draw(1, first + turn * len(hard_designs.FAMILIES)) for turn in range(4)]
    assert [false_passes.outcome(design) for design in designs] == ["right"] * 4


def adaptive(rate):
    return false_passes.loop_of("adaptive", {"rate": rate, "load": 0.5})


def test_flight_refutes_a_frozen_margin_in_every_case_that_it_should_and_those_replay(tmp_path):
    rates = sacjax.Grid([1.0, 2.0, *np.linspace(60, 100, 14)])
    scenario = Scenario(
        adaptive(2.0), dispersions={"law.rate": rates}, requirements={"delay_margin": Requirement(min=0.1)}
    )
    done = sacjax.sweep(scenario, out=tmp_path)
    margins = done.result.metrics["delay_margin"]
    assert (margins >= 0.1).tolist() == [True] * 2 + [False] * 14
    (caveat,) = [text for text in done.verdict.caveats if "flight bears only" in text]
    assert f"{margins.min():.3g} s" in caveat
    assert sacjax.replay(tmp_path, 9).matches


@pytest.mark.long
def test_the_tuner_says_that_flight_refutes_a_linear_margin_and_can_follow_a_flown_one():
    tuning = sacjax.Tuning({"law.rate": sacjax.Bounds(1, 100)}, {"ise": 1.0}, iterations=25, learning_rate=0.3)
    frozen = sacjax.tune(Scenario(adaptive(5.0), tuning=tuning, requirements={"delay_margin": Requirement(min=0.3)}))
    assert not frozen.ok
    assert "require `flown_delay_margin`" in " ".join(frozen.caveats)

    flown = sacjax.tune(dataclasses.replace(frozen.scenario, requirements={"flown_delay_margin": Requirement(min=0.3)}))
    assert flown.ok
    assert 0.3 <= sacjax.run(flown.scenario).result.metrics["flown_delay_margin"] < 0.35


@pytest.mark.long
def test_a_limit_cycle_that_the_margins_leave_out_is_a_caveat_only_where_it_matters():
    def caveats(quantum):
        sensors = {"output": sacjax.Sensor(quantum=quantum), "rate": sacjax.Sensor(quantum=quantum)}
        actuator = sacjax.Actuator(limit=2.0, pulsed=True, minimum_impulse=quantum / 3)
        parts = {"sampling": 0.2, "command": sacjax.Step(1.0), "sensors": sensors, "actuator": actuator}
        loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), sacjax.PID(0.5, 1.0, 0.1), sacjax.Time(200), **parts)
        return " ".join(sacjax.run(Scenario(loop, requirements={"gain_margin": Requirement(min=6)})).caveats)

    assert "limit cycle" in caveats(0.3)
    assert caveats(1e-3) == ""


class Spiked(sacjax.AbstractPlant):
    """It gathers a spike with no edge, of which no step has any warning."""

    time: sacjax.Numeric = sacjax.numeric(default=431.0)

    def initial_state(self):
        return jnp.zeros(1)

    def vector_field(self, t, state, control, disturbance):
        return control + 1 / (1 + (t - self.time) ** 2) ** 8

    def measure(self, t, state):
        return {"output": state}


def test_a_spike_that_the_steps_pass_over_is_found_on_shorter_ones_for_the_whole_batch(tmp_path):
    loop = sacjax.ClosedLoop(Spiked(), sacjax.OpenLoop(0.0), sacjax.Time(1000.0))
    times = {"plant.time": sacjax.Uniform(200, 900)}
    scenario = Scenario(loop, dispersions=times, requirements={"peak_error": Requirement(max=0.4)})
    done = sacjax.sweep(scenario, cases=40, out=tmp_path)
    assert np.median(sacjax.simulate_cases(loop, done.cases).metrics["peak_error"]) < 1e-6
    np.testing.assert_allclose(done.result.metrics["peak_error"], np.pi * math.comb(14, 7) / 4**7, rtol=1e-3)
    assert sacjax.replay(tmp_path, 3).matches
    done.report(tmp_path / "report.html")
    assert not re.search(r"than was judged\. The", (tmp_path / "report.html").read_text(encoding="utf-8"))


class Lorenz(sacjax.AbstractPlant):
    def initial_state(self):
        return jnp.ones(3)

    def vector_field(self, t, state, control, disturbance):
        x, y, z = state
        return jnp.stack([10 * (y - x) + control[0], x * (28 - z) - y, x * y - 8 / 3 * z])

    def measure(self, t, state):
        return {"output": state[:1]}


def test_a_chaotic_run_is_said_not_to_converge():
    loop = sacjax.ClosedLoop(Lorenz(), sacjax.OpenLoop(0.0), sacjax.Time(100.0))
    (caveat,) = sacjax.run(Scenario(loop, requirements={"final_error": Requirement(max=20)})).caveats
    assert "`final_error` does not converge" in caveat


def test_an_error_that_grows_within_its_dead_band_is_no_instability_and_one_that_leaves_it_is():
    def is_stable(slope):
        parts = {"disturbance": sacjax.Table([0, 400], [0, 400 * slope]), "sampling": 0.04}
        law = false_passes.PhasePlane(0.0045, 1.1)
        loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(400.0), law, sacjax.Time(200.0), **parts)
        with pytest.warns(UserWarning, match="never flown"):
            return sacjax.check(loop, flown_margins=False).ok

    assert is_stable(0.075)
    assert not is_stable(0.35)


@pytest.mark.long
def test_a_run_that_starts_beyond_a_forbidden_level_gets_a_caveat_and_a_stop_is_named(tmp_path):
    def approach(start, **requirements):
        events = {"breach": sacjax.Event("position", 0.0, "rising", stop=True)}
        parts = {"command": sacjax.Constant(0.2), "events": events}
        plant = sacjax.DoubleIntegrator(12.0, initial_position=start)
        loop = sacjax.ClosedLoop(plant, sacjax.PID(0.3, 3.0), sacjax.Time(120.0), **parts)
        return sacjax.run(Scenario(loop, requirements=requirements))

    assert "starts beyond" in approach(0.5, breach_time=Requirement(min=120)).caveats[0]
    assert approach(-2.0, breach_time=Requirement(min=5)).caveats == []
    approach(-2.0).report(tmp_path / "report.html")
    assert "was stopped by an event at t = " in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_margins_cover_a_phase_that_comes_after_many_changes():
    """A sampled rate loop is lost at a gain of 2 m / T, and the mass is least in the nineteenth of twenty phases."""
    masses = [10.0] * 17 + [4.0, 10.0]
    jumps = [sacjax.Jump({"mass": mass}, time=30.0 * number) for number, mass in enumerate(masses, 1)]
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(10.0), sacjax.PID(4, 10), sacjax.Time(600), sampling=0.25, jumps=jumps
    )
    np.testing.assert_allclose(sacjax.margin_cases(loop, {})["gain_margin"], 20 * np.log10(32 / 10), atol=1e-3)


@pytest.mark.long
def test_an_abort_hides_no_loss_of_stability():
    """Under its rate limit, this loop diverges with 2.2 dB more gain. The linear margin is 25 dB."""
    parts = {"command": sacjax.Step(1.0), "sampling": 0.1, "actuator": sacjax.Actuator(lag=0.05, rate_limit=0.5)}
    abort = {"abort": sacjax.Event("position", level=2.0, stop=True)}
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0), sacjax.PID(1.0, 1.6), sacjax.Time(120), events=abort, **parts
    )
    requirements = dict.fromkeys(("gain_margin", "flown_gain_margin"), Requirement(min=6))
    metrics = sacjax.run(Scenario(loop, requirements=requirements)).result.metrics
    assert [float(metrics[name]) for name in requirements] == pytest.approx([2.2, 2.2], abs=0.15)
