"""Two published ways for adaptation to go wrong, and the modifications that bound them."""

import dataclasses

import numpy as np
from scipy.integrate import solve_ivp

import sacjax


def rohrs(t, state):
    y, rate, acceleration, model, command_gain, output_gain = state
    command = 0.3 + 1.85 * np.sin(16.1 * t)
    jerk = 458 * (command_gain * command + output_gain * y) - 229 * y - 259 * rate - 31 * acceleration
    return [rate, acceleration, jerk, 3 * (command - model), (model - y) * command, (model - y) * y]


def test_rohrs_counterexample_diverges_and_says_so():
    result = sacjax.run("rohrs").result
    gains = np.hstack([result.signals["command_gain"], result.signals["state_gain"]])
    exact = (
        solve_ivp(rohrs, (0, 21), [0, 0, 0, 0, 1.14, -0.65], "DOP853", result.t[:2101], rtol=1e-9, atol=1e-12).y[4:].T
    )
    np.testing.assert_allclose(gains[1000], exact[1000], atol=1e-4)
    limit = (229 - 31 * 259) / 458  # By Routh's criterion, the loop is unstable under a lower gain.
    assert abs(np.argmax(gains[:, 1] < limit) - np.argmax(exact[:, 1] < limit)) <= 1
    assert result.status == "diverged" and result.t_final < 30 and np.isnan(result.metrics["ise"])


def test_leakage_and_projection_each_bound_rohrs_counterexample():
    loop = sacjax.load("rohrs", {"time.end": 300.0, "law.modifications.projection": 1e6}).loop
    result = sacjax.simulate_cases(
        loop, {"law.sigma": [0.2, 0], "law.modifications.projection": [1e6, 5]}, signals=True
    )
    assert (
        result.ok.all() and result.signals["state_gain"].min() >= -5.6501 and np.abs(result.signals["output"]).max() < 3
    )


class Fading(sacjax.AbstractSignal):
    def __call__(self, t):
        return (1 + t) ** -0.2 * (5 - (1 + t) ** -0.2 - 0.4 * (1 + t) ** -1.2)


def test_the_gain_drifts_as_the_closed_form_says_and_leakage_and_projection_bound_it():
    law = sacjax.MRAC([[1]], q=2, state_gain=-5, modifications=sacjax.Modifications(projection=1e6))
    loop = sacjax.ClosedLoop(
        sacjax.StateSpacePlant([[1]], [[1]], [[1]], 1), law, sacjax.Time(1e4), disturbance=Fading()
    )
    loop = dataclasses.replace(loop, model=sacjax.StateSpaceModel([[-1]], [[1]], [[1]]))
    result = sacjax.simulate_cases(
        loop, {"law.sigma": [0, 0.1, 0], "law.modifications.projection": [1e6, 1e6, 3]}, signals=True
    )
    drifting, leaking, projected = -result.signals["state_gain"][..., 0]
    np.testing.assert_allclose(drifting, 5 * (1 + result.t[0]) ** 0.2, rtol=1e-5)
    np.testing.assert_allclose(result.signals["output"][0, :, 0], (1 + result.t[0]) ** -0.4, rtol=1e-5)
    assert drifting[-1] > 31 and leaking.max() < 7 and 7.99 < projected.max() <= 8 + 1e-5
