"""The undocking scenarios against a tight LSODA solution (rtol 1e-11), and the traps that they set."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import odeint

import sacjax

CASES = {"plant.mass": [4.3, 9.7, 4.3, 9.7], "disturbance.amplitude": [0, 0, 0.01, 0.01]}
# x(30), x(60), x(120), max x, max error, peak u, integral of error^2, integral of u^2
TABLE = {
    "undock": [
        [0.781078, 1.000770, 0.999941, 1.001233, 6.31645e-03, 0.06404, 3.12359e-04, 1.12614e-02],
        [0.783681, 1.000509, 0.999870, 1.000840, 1.37060e-02, 0.13442, 1.49335e-03, 5.71312e-02],
        [0.782033, 1.001209, 1.000240, 1.001661, 3.77966e-03, 0.06201, 2.40100e-04, 1.61046e-02],
        [0.784359, 1.000935, 1.000168, 1.001261, 1.23588e-02, 0.13213, 1.33440e-03, 6.24601e-02],
    ],
    "undock-pfc": [
        [0.779081, 1.000942, 0.999998, 1.001524, 2.93122e-04, 0.07598, 2.64677e-07, 1.14190e-02],
        [0.779147, 1.000944, 0.999998, 1.001525, 6.94291e-04, 0.17667, 1.36745e-06, 5.89158e-02],
        [0.779096, 1.000970, 1.000045, 1.001555, 3.86033e-03, 96.50236, 2.22621e-05, 1.49577e01],
        [0.779161, 1.000972, 1.000045, 1.001556, 1.71682e-03, 42.92007, 6.06358e-06, 3.04751e00],
    ],
    "undock-pd": [
        [0.908422, 0.999501, 1.000000, 1.000000, 2.02445e-01, 0.17200, 5.61961e-01, 3.69800e-02],
        [0.930088, 1.007256, 1.000056, 1.060603, 1.52163e-01, 0.17200, 4.40252e-01, 8.34200e-02],
        [0.920006, 1.027309, 1.051687, 1.051687, 2.09235e-01, 0.17114, 7.47390e-01, 4.22068e-02],
        [0.941223, 1.035163, 1.051896, 1.078771, 1.64244e-01, 0.17135, 6.57888e-01, 9.00166e-02],
    ],
}
KEYS = [f"law.gamma_{block}" for block in ("pe", "px", "pu", "ie", "ix", "iu")]
KEYS += ["law.sigma_e", "model.zeta", "model.omega_n"]


@pytest.mark.parametrize("name", TABLE)
def test_every_row_at_default_settings(name):
    """This includes the case that stalls a stock solver, and the force spike that falls between samples."""
    result, table = sacjax.simulate_cases(sacjax.load(name).loop, CASES, signals=True), np.array(TABLE[name])
    assert result.ok.all() and result.steps.max() < 1000
    np.testing.assert_allclose(result.signals["position"][:, [150, 300, 600], 0], table[:, :3], atol=1e-5, rtol=0)
    np.testing.assert_allclose(1 + result.metrics["overshoot"], table[:, 3], atol=1e-5, rtol=0)
    found = [result.metrics[metric] for metric in ("peak_error", "peak_control", "ise", "effort")]
    np.testing.assert_allclose(np.transpose(found), table[:, 4:], rtol=1e-3)


def cost(result, loop):
    return result.metrics["ise_command"] + 100 * result.metrics["effort"] + 1000 * result.metrics["ise"]


def reference_gradient(parameters, mass, amplitude, pfc):
    """By the logarithms: LSODA on the sensitivity equations, formed by complex steps of the paper's equations."""
    pe, px, pu, ie, ix, iu, sigma, zeta, omega = parameters[:, None] * (1 + 1e-30j * np.eye(9))

    def field(y, t, command):
        x, v, xm, vm, ke, k1, k2, ku, z, _ = y
        e = xm - x - z if pfc else 0.1 * (xm - x) + vm - v
        u = e * (pe * e * e + px * (xm * xm + vm * vm) + pu * command + ke) + k1 * xm + k2 * vm + ku * command
        return np.array([
            v, (u + amplitude * np.sin(0.01 * t)) / mass, vm, omega**2 * (command - xm) - 2 * zeta * omega * vm,
            ie * e * e - sigma * ke, ix * e * xm, ix * e * vm, iu * e * command, 2.5 * (u / 200 - z) * pfc,
            (command - x) ** 2 + 100 * u * u + 1000 * (xm - x) ** 2,
        ])  # fmt: skip

    def sensitivities(t, w, command):
        rate = field(w[:10, None] + 1e-30j * w[10:].reshape(9, 10).T, t, command)
        return np.concatenate([rate[:, 0].real, rate.imag.T.ravel() * 1e30])

    def jacobian(t, w, command):
        """The diagonal blocks, which are all that Newton's iteration needs."""
        steps = w[:10, None, None] + 1e-30j * np.eye(10)[:, :, None] * np.ones(9)
        return np.kron(np.eye(10), (field(steps, t, command) - field(steps.real + 0j, t, command))[:, :, 0].imag * 1e30)

    w = np.zeros(100)
    for span, command in (((0, 10), 0.0), ((10, 120), 1.0)):
        w = odeint(sensitivities, w, span, (command,), jacobian, rtol=1e-7, atol=1e-10, mxstep=10**5, tfirst=True)[-1]
    return w[19::10]


@pytest.mark.parametrize("name", ["undock", "undock-pfc"])
def test_every_gradient_of_an_ensemble(name):
    scenario = sacjax.load(name)
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 256, seed=1)
    # The paper's own case, and those where stock solvers give a NaN and a finite, wrong gradient.
    cases["plant.mass"][:3], cases["disturbance.amplitude"][:3] = (
        (4.3, 2.1653, 8.23187),
        (0, 0.0011322, 0.0090575),
    )
    values = {key: sacjax.get_value(scenario.loop, key) for key in KEYS}
    _, slopes, result = sacjax.gradient_cases(cost, scenario.loop, values, cases)
    found = np.transpose([slopes[key] * values[key] for key in KEYS])
    parameters = np.array(list(values.values()))
    expected = [
        reference_gradient(parameters, *case, name == "undock-pfc") for case in zip(*cases.values(), strict=True)
    ]
    errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    print(f"{name}: largest gradient error {errors.max():.1e}")
    assert result.ok.all() and errors.max() < 1e-3


def test_explicit_steps_stay_stable_so_gradients_stay_right():
    scenario = sacjax.load("undock")
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 256, seed=1)
    values = {key: sacjax.get_value(scenario.loop, key) for key in KEYS}
    explicit = dataclasses.replace(scenario.loop, solver=sacjax.Solver("nonstiff"))
    stiff, found = (
        np.transpose(
            [slope * values[key] for key, slope in sacjax.gradient_cases(cost, loop, values, cases)[1].items()]
        )
        for loop in (scenario.loop, explicit)
    )
    assert (np.linalg.norm(found - stiff, axis=1) < 1e-3 * np.linalg.norm(stiff, axis=1)).all()


def test_stiffness_that_grows_with_the_gains_costs_few_steps():
    loop = sacjax.load("undock").loop
    result = sacjax.simulate_cases(loop, {"law.gamma_pu": [20, 2e3, 2e5, 2e7]})
    assert result.ok.all() and result.steps.max() < 1000
    assert (np.diff(result.metrics["peak_error"]) < 0).all()


def test_metrics_ignore_the_output_grid():
    loop = sacjax.load("undock-pfc", {"disturbance.amplitude": 0.01, "time.samples": 2}).loop
    result = sacjax.simulate(loop)
    assert np.abs(result.signals["force"]).max() < 0.1
    np.testing.assert_allclose(result.metrics["peak_control"], 96.50236, rtol=1e-3)


def test_changing_numbers_or_the_case_count_does_not_recompile(caplog):
    loop = sacjax.load("undock").loop
    sacjax.simulate_cases(loop, {"plant.mass": [3.0]})
    with jax.log_compiles(), caplog.at_level("INFO", "sacjax"):
        result = sacjax.simulate_cases(
            sacjax.set_values(loop, {"time.end": 90}), {"plant.mass": np.linspace(2, 9, 300)}
        )
    assert result.ok.all() and "Compiling" not in caplog.text
