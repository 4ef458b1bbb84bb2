"""MRAC by its Lyapunov functions, and the modifications on both it and SAC."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
A, B, AM, BM = (
    np.array([[0, 1], [0, 0.0]]),
    np.array([[0], [1.0]]),
    np.array([[0, 1], [-4, -2.8]]),
    np.array([[0], [4.0]]),
)
COMMAND = sacjax.Sum([sacjax.Sine(1.0, 0.7), sacjax.Sine(0.5, 2.1)])


class Cubic(sacjax.AbstractPlant):
    """x'' = 0.6 (u + 0.8 x^3) + x - 0.5 x'."""

    def initial_state(self):
        return jnp.zeros(2)

    def vector_field(self, t, x, control, disturbance):
        return jnp.stack([x[1], 0.6 * (control[0] + 0.8 * x[0] ** 3) + x[0] - 0.5 * x[1]])

    def measure(self, t, x):
        return {"output": x[:1], "state": x}

    def signals(self, t, x, control):
        return {"state": x}


class Cube(sacjax.AbstractFeatures):
    def __call__(self, state, weights):
        return state[:1] ** 3


def fly(end, **law):
    law = sacjax.MRAC(B, A, gamma_state=5.0, gamma_command=2.0, **{"gamma_features": 3.0, "q": 4.0} | law)
    late = {"late": sacjax.Metric("error", "square_integral", after=0.75 * end)}
    loop = sacjax.ClosedLoop(
        Cubic(), law, sacjax.Time(end, 2001), sacjax.SecondOrderModel(0.7, 2.0), COMMAND, metrics=late
    )
    return sacjax.simulate(loop)


def test_the_direct_lyapunov_function_falls_at_the_rate_of_the_proof():
    result = fly(10.0, features=Cube())
    signals, model = result.signals, sacjax.StateSpaceModel(AM, BM, np.eye(2))
    ideal = sacjax.ClosedLoop(
        sacjax.StateSpacePlant(-np.eye(2), np.eye(2), np.eye(2)),
        sacjax.OpenLoop([0, 0]),
        sacjax.Time(10, 2001),
        model,
        COMMAND,
    )
    error = sacjax.simulate(ideal).signals["model"] - signals["state"]
    v = np.einsum("ki,ij,kj->k", error, scipy.linalg.solve_continuous_lyapunov(AM.T, -4 * np.eye(2)), error)
    for name, gain, gamma in (
        ("state_gain", [-5 / 0.6, -2.3 / 0.6], 5),
        ("command_gain", 4 / 0.6, 2),
        ("feature_weights", -0.8, 3),
    ):
        v += 0.6 * ((signals[name] - gain) ** 2).sum(1) / gamma
    assert v[0] - v[-1] == pytest.approx(4 * np.trapezoid((error**2).sum(1), result.t), rel=1e-4)


def test_the_indirect_law_identifies_the_plant():
    signals = fly(3000.0, features=Cube(), method="indirect", q=20.0, gamma_features=10.0).signals
    found = np.hstack([signals[name][-1] for name in ("input_gain", "state_gain", "feature_weights")])
    np.testing.assert_allclose(found, [0.6, -5, -2.3, -0.48], atol=0.01)


@pytest.mark.long
def test_radial_and_neural_features_learn_what_linear_gains_cannot():
    centres = np.column_stack([np.linspace(-1.5, 1.5, 7), np.zeros(7)])
    choices = None, sacjax.RadialFeatures(centres, [0.5, 100]), sacjax.NeuralFeatures(5, [0.5, 10])
    linear, radial, neural = (fly(3000.0, features=features).metrics["late"] for features in choices)
    fixed = fly(3000.0, features=choices[2], gamma_inner=0.0).metrics["late"]
    assert radial < linear / 10 and neural < linear / 10 and neural < fixed


@pytest.mark.parametrize("name", ["undock", "undock-mrac"])
def test_each_modification_does_its_job_on_sac_and_mrac(name):
    idle = {"e_modification": 0.0, "dead_zone": 1e-12, "projection": 1e6, "anti_windup": 1e6}
    changes = {"plant.mass": 12.0, "actuator.limit": 0.03, "time.end": 400.0, "law.modifications": idle}
    if name == "undock":  # Leave only the integral gains.
        changes |= {"law.gamma_px": 1e-9, "law.gamma_pu": 1e-9, "law.gamma_pe": 1e3}
    each = [{}, {"e_modification": 50.0}, {"dead_zone": 10.0}, {"projection": 0.01}, {"anti_windup": 0.03}]
    cases = {f"law.modifications.{key}": [change.get(key, value) for change in each] for key, value in idle.items()}
    result = sacjax.simulate_cases(sacjax.load(name, changes).loop, cases, signals=True)
    gain = result.signals["gain_u" if name == "undock" else "command_gain"][..., 0]
    plain, leaking, dead, projected, unwound = np.abs(gain - gain[:, :1]).max(1)
    assert plain > 1 and dead < 1e-8 and 0.009 < projected < 0.010001 and leaking < 0.06 and unwound < plain / 5
    assert (
        np.abs(result.signals["demand"][4]).max() <= 0.03
        and result.metrics["overshoot"][4] < result.metrics["overshoot"][0]
    )


def test_projection_holds_under_sampling_too():
    loop = sacjax.load("undock-mrac", {"plant.mass": 12.0, "law.modifications.projection": 0.01}).loop
    weights = sacjax.simulate(dataclasses.replace(loop, sampling=sacjax.Sampling(1.0))).signals["feature_weights"]
    assert np.abs(weights).max() == 0.01
