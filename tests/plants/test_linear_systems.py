"""Linear plants and models in any form and any scaling, with feedthrough, against python-control and SciPy."""

import control
import jax
import numpy as np
import pytest
from scipy import signal

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
NUMERATOR, DENOMINATOR = [2.0, 1.0, 3.0], [1.0, 0.8, 4.0]


def step_response(plant, end, law=None, **parts):
    loop = sacjax.ClosedLoop(
        plant, law or sacjax.OpenLoop(1.0), sacjax.Time(end, 101), command=sacjax.Step(1.0), **parts
    )
    return sacjax.simulate(loop)


@pytest.mark.parametrize("corner", [1e-4, 1e4])
def test_a_filter_of_any_corner_has_the_same_response_in_its_own_time(corner):
    _, exact = signal.step(signal.butter(4, 1.0, analog=True), T=np.linspace(0, 20, 101))
    for plant in (
        control.tf(*signal.butter(4, corner, analog=True)),
        signal.lti(*signal.butter(4, corner, analog=True, output="zpk")),
    ):
        np.testing.assert_allclose(step_response(plant, 20 / corner).signals["output"][:, 0], exact, atol=1e-5)


def test_the_units_of_the_states_do_not_change_a_result():
    rng = np.random.default_rng(0)
    a, b, c = np.array([[0, 1, 0], [-9, -0.1, 1], [0, 0, -2.0]]), np.array([[0], [0], [18.0]]), np.eye(1, 3)
    _, exact = signal.step((a, b, c, 0), T=np.linspace(0, 40, 101))
    for units in 10 ** rng.uniform(-14, 14, (3, 3)):
        system = (a * units / units[:, None], b / units[:, None], c * units, 0)
        signals = step_response(system, 40.0, model=system).signals
        np.testing.assert_allclose([signals["output"][:, 0], signals["model"][:, 0]], [exact] * 2, atol=1e-4)


@pytest.mark.long
def test_every_form_of_a_system_with_feedthrough_closes_the_loop_as_python_control_does():
    system = control.tf(NUMERATOR, DENOMINATOR)
    exact = control.step_response(
        control.feedback(control.tf([3, 1], [1, 0]) * system), np.linspace(0, 10, 101)
    ).outputs
    open_loop = control.step_response(system, np.linspace(0, 10, 101)).outputs
    as_scipy = signal.TransferFunction(NUMERATOR, DENOMINATOR)
    for plant in (system, as_scipy, as_scipy.to_zpk(), as_scipy.to_ss(), signal.tf2ss(NUMERATOR, DENOMINATOR)):
        signals = step_response(plant, 10.0, sacjax.PID(3.0, ki=1.0, derivative="error"), model=plant).signals
        np.testing.assert_allclose([signals["output"][:, 0], signals["model"][:, 0]], [exact, open_loop], atol=1e-5)


def test_a_sampled_loop_reads_the_feedthrough_of_the_control_that_was_held():
    plant, law = ([[-1.0]], [[1.0]], [[1.0]], [[0.5]]), sacjax.PID(0.8, derivative="error")
    result = step_response(plant, 10.0, law, sampling=sacjax.Sampling(0.2), disturbance=sacjax.Constant(0.1))
    x, u = 0.0, 0.0
    for found in result.signals["measured_output"][1::2, 0]:
        y = x + 0.5 * (u + 0.1)
        assert abs(found - y) < 1e-7
        u = 0.8 * (1 - y)
        x += -np.expm1(-0.2) * (u + 0.1 - x)


@pytest.mark.long
def test_an_algebraic_loop_through_a_saturation_has_the_right_value_and_gradient():
    def final_error(d):
        plant = ([[-1.0]], [[1.0]], [[1.0]], d)
        loop = sacjax.ClosedLoop(
            plant,
            sacjax.PID(5.0, derivative="error"),
            sacjax.Time(30.0),
            command=sacjax.Step(1.0),
            actuator=sacjax.Actuator(limit=0.6),
        )
        return sacjax.simulate(loop, signals=False).metrics["final_error"]

    np.testing.assert_allclose(jax.value_and_grad(final_error)(1.0), [1 / 11, -5 / 121], rtol=1e-5)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (signal.dlti([1], [1, 0.5]), "must be continuous"),
        (signal.lti([1, 0, 0], [1, 1]), "more zeros than poles"),
        (([[-1.0]], [[1.0]], [[1.0]], [[1.0, 2.0]]), "`StateSpacePlant.d` has shape"),
    ],
)
def test_what_is_no_such_system_is_refused(system, message):
    with pytest.raises(sacjax.InputError, match=message):
        step_response(system, 1.0)


def test_rounding_in_a_chain_of_integrators_does_not_tighten_the_tolerances():
    a = np.diag([-1.0, -1.0], -1) + 1e-16 * np.random.default_rng(0).normal(size=(3, 3))
    assert sacjax.StateSpacePlant(a, [[1], [0], [0]], [[1, -2, 1]]).state_scales() is None
