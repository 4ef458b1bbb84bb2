"""Two published ways for adaptation to go wrong, with laws written as a user would write them."""

import jax.numpy as jnp
import numpy as np

import sacjax


class Rohrs(sacjax.AbstractLaw):
    def initial_state(self, measured, reference):
        return jnp.array([1.14, -0.65])

    def __call__(self, t, gains, measured, reference):
        regressor = jnp.append(reference.command, measured["output"])
        return (gains @ regressor)[None], (reference.output - measured["output"]) * regressor

    def signals(self, t, gains, measured, reference):
        return {"gains": gains}


def test_rohrs_counterexample_diverges_and_says_so():
    plant = sacjax.StateSpacePlant([[0, 1, 0], [0, 0, 1], [-229, -259, -31]], [[0], [0], [458]], [[1, 0, 0]])
    command = sacjax.Sum([sacjax.Constant(0.3), sacjax.Sine(1.85, 16.1)])
    model = sacjax.StateSpaceModel([[-3]], [[3]], [[1]])
    result = sacjax.simulate(sacjax.ClosedLoop(plant, Rohrs(), sacjax.Time(30, 3001), model, command))
    gains = np.asarray(result.signals["gains"])
    np.testing.assert_allclose(gains[1000], [3.7685, -1.6995], atol=1e-4)
    assert abs(result.t[np.argmax(gains[:, 1] < -17.0306)] - 20.36) < 0.011
    assert result.status == "diverged" and result.t_final < 30 and np.isnan(result.metrics["ise"])


class Drifting(sacjax.AbstractLaw):
    leakage: sacjax.Numeric = sacjax.numeric()

    def initial_state(self, measured, reference):
        return jnp.array([5.0])

    def __call__(self, t, gain, measured, reference):
        return -gain * measured["output"], measured["output"] ** 2 - self.leakage * gain

    def signals(self, t, gain, measured, reference):
        return {"gain": gain}


class Fading(sacjax.AbstractSignal):
    def __call__(self, t):
        return (1 + t) ** -0.2 * (5 - (1 + t) ** -0.2 - 0.4 * (1 + t) ** -1.2)


def test_the_gain_drifts_as_the_closed_form_says_and_leakage_bounds_it():
    loop = sacjax.ClosedLoop(
        sacjax.StateSpacePlant([[1]], [[1]], [[1]], 1), Drifting(0), sacjax.Time(1e4), disturbance=Fading()
    )
    result = sacjax.simulate_cases(loop, {"law.leakage": [0, 0.1]}, signals=True)
    np.testing.assert_allclose(result.signals["gain"][0, :, 0], 5 * (1 + result.t[0]) ** 0.2, rtol=1e-5)
    np.testing.assert_allclose(result.signals["output"][0, :, 0], (1 + result.t[0]) ** -0.4, rtol=1e-5)
    assert result.signals["gain"][1].max() < 6
