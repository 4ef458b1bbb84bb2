"""At random states, each Lyapunov function falls at exactly the rate that the theory gives."""

import dataclasses

import jax
import numpy as np

import sacjax


def test_sac_without_leakage():
    """P B = C^T and P Ac + Ac^T P = -Q hold for the constant gain Ke = 1, with the P and Q below."""
    loop = sacjax.load("undock", {"law.sigma_e": 0}).loop
    (m, alpha, zeta, omega), rng = (4.3, 0.1, 0.9, 0.13), np.random.default_rng(0)
    p, q = np.array([[2 * alpha, m * alpha], [m * alpha, m]]), 2 * np.diag([alpha**2, 1 - m * alpha])
    ideal = {"e": 1.0, "x": -m * np.array([omega**2, 2 * zeta * omega]), "u": m * omega**2}
    for _ in range(20):
        (x, xm), command = 0.01 * rng.normal(size=(2, 2)), rng.normal(size=1)
        gains = {block: rng.normal(size=(1, size)) for block, size in zip("exu", (1, 2, 1), strict=True)}
        reference, model_rate = loop.model(xm, command)
        control, rates = loop.law(0.0, gains, loop.plant.measure(0.0, x), reference)
        slope = 2 * (xm - x) @ p @ (model_rate - loop.plant.vector_field(0.0, x, control, np.zeros(1)))
        slope += sum(
            2 * np.sum((gains[b] - ideal[b]) * rates[b]) / gamma for b, gamma in zip("exu", (5, 1, 1), strict=True)
        )
        e = (xm - x) @ [alpha, 1]
        expected = -(xm - x) @ q @ (xm - x) - 2 * e**2 * (1e5 * e**2 + 20 * xm @ xm + 20 * command @ command)
        np.testing.assert_allclose(slope, expected, rtol=1e-8)


def test_docking_with_a_target_at_rest():
    loop, rng = sacjax.load("docking").loop, np.random.default_rng(0)
    plant, law = loop.plant, dataclasses.replace(loop.law, switching="sign")
    inertia = plant.inertia[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    true = {"mass_correction": plant.mass - 50, "inertia_correction": inertia - law.nominal_inertia}

    def surfaces(x):
        return x["velocity"] + 0.05 * x["position"], x["relative_omega"] + 0.2 * x["mrp"]

    def energy(x, estimates):
        z1, z2 = surfaces(x)
        misfit = sum(((value - true.get(name, 0)) ** 2).sum() for name, value in estimates.items()) / 0.02
        return (plant.mass * z1 @ z1 + 0.1 * x["position"] @ x["position"] + z2 @ plant.inertia @ z2 + misfit) / 2

    for _ in range(20):
        x = {name: 0.3 * rng.normal(size=3) for name in plant.initial_state()}
        x["omega"] = x["relative_omega"]
        measured = plant.measure(0.0, x)
        estimates = {name: rng.random(value.shape) for name, value in law.initial_state(measured, None).items()}
        control, rates = law(0.0, estimates, measured, None)
        slope = jax.jvp(energy, (x, estimates), (plant.vector_field(0.0, x, control, np.zeros(6)), rates))[1]
        z1, z2 = surfaces(x)
        np.testing.assert_allclose(
            slope, -20 * z1 @ z1 - 100 * z2 @ z2 - 0.005 * x["position"] @ x["position"], rtol=1e-9
        )
