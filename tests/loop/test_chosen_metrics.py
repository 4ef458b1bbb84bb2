"""A run that is asked for some metrics gives just those, and as accurately as any other run."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import sacjax

ZETA = 0.3
STEP = sacjax.ClosedLoop(
    sacjax.DoubleIntegrator(1.0), sacjax.PID(1.0, kd=2 * ZETA), sacjax.Time(80.0), command=sacjax.Step(1.0, 0.0)
)
# These are the closed forms of a second-order step response.
EXACT = {"overshoot": np.exp(-np.pi * ZETA / np.sqrt(1 - ZETA**2)), "ise_command": ZETA + 1 / (4 * ZETA)}


@pytest.mark.parametrize("name", EXACT)
def test_one_metric_alone_has_its_closed_form(name):
    metrics = sacjax.simulate(STEP, signals=False, metrics=[name]).metrics
    assert metrics == {name: pytest.approx(EXACT[name], rel=1e-5)}


@pytest.mark.long
@pytest.mark.parametrize("names", [["ise"], ["rise_time", "settling_time"], ["late_pointing", "fuel"], []], ids=str)
def test_a_sampled_loop_gives_the_same_as_with_every_metric(names):
    scenario = sacjax.load("wheel-slew")
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 8)
    every = sacjax.simulate_cases(scenario.loop, cases)
    some = sacjax.simulate_cases(scenario.loop, cases, metrics=names)
    assert some.ok.all() and sorted(some.metrics) == sorted(names)
    for name in names:
        np.testing.assert_allclose(some.metrics[name], every.metrics[name], rtol=1e-7)


def test_the_steps_resolve_a_signal_that_only_an_integral_reads():
    """The plant is not driven, so its own error says nothing of the command's wave."""
    loop = dataclasses.replace(STEP, law=sacjax.OpenLoop([0.0]), command=sacjax.Sine(1.0, np.pi))
    assert sacjax.simulate(loop, signals=False, metrics=["ise"]).metrics["ise"] == pytest.approx(40.0, rel=1e-6)


@pytest.mark.long
def test_a_gradient_needs_only_the_metrics_of_its_cost():
    def cost(result, loop):
        return result.metrics["ise_command"]

    _, gradients, result = sacjax.gradient_cases(cost, STEP, {"law.kd": 2 * ZETA}, {}, metrics=["ise_command"])
    assert list(result.metrics) == ["ise_command"]
    assert gradients["law.kd"][0] == pytest.approx((1 - 1 / (4 * ZETA**2)) / 2, rel=1e-5)
    with pytest.raises(sacjax.InputError, match="the metrics are effort"):
        sacjax.gradient_cases(cost, STEP, {"law.kd": jnp.asarray(1.0)}, {}, metrics=["effort"])


@pytest.mark.parametrize(
    ("metrics", "message"),
    [("ise", "Give a list"), (3, "Give a list"), (["isee"], "ise"), (["gain_margin"], "not give")],
)
def test_a_wrong_list_is_refused(metrics, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.simulate_cases(STEP, {}, metrics=metrics)
