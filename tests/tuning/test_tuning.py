"""The tuner, on problems whose answers are known."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize_scalar

import sacjax
from sacjax.commands.tune import prepare
from sacjax.tuning import gradients as program

MASSES = np.array([2.0, 3, 4, 5, 6, 7, 8, 9, 10, 20])
# For this PD loop and a unit step, ise_command = kd / (2 kp) + m / (2 kd), and effort = kp^2 m / (2 kd).
PD = {
    "time.end": 600.0,
    "requirements": None,
    "dispersions": {"plant.mass": {"kind": "grid", "values": MASSES.tolist()}},
    "tuning": {"cost": {"ise_command": 1.0}, "parameters": {"law.kd": {"low": 0.5, "high": 10.0}}},
}


def ise(kd):
    return kd / 0.344 + MASSES / (2 * kd)


@pytest.mark.parametrize("optimiser", ["adam", "lbfgs"])
@pytest.mark.long
def test_the_grid_problem_reaches_its_known_optimum(optimiser):
    summary = sacjax.tune(sacjax.load("undock-grid", {"tuning.optimiser": optimiser})).summary()
    np.testing.assert_allclose(summary["cost_before"], 13.390399, rtol=1e-5)
    np.testing.assert_allclose(summary["cost_after"], 12.36129, rtol=1e-3)
    assert summary["gradients"] <= 100 and summary["on_bound"]["law.gamma_pe"] == "high"


def squared(metrics):
    return metrics["ise_command"] ** 2


def soft_maximum(costs):
    return 0.1 * costs.mean() * np.log(np.mean(np.exp(costs / (0.1 * costs.mean()))))


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({}, np.mean),
        ({"objective": "cvar", "tail": 0.25}, lambda costs: (costs[9] + costs[8] + costs[7] / 2) / 2.5),
        ({"objective": "worst", "softness": 0.1}, soft_maximum),
        ({"cost": {}, "function": squared}, lambda costs: np.mean(costs**2)),
    ],
    ids=["mean", "cvar", "worst", "function"],
)
@pytest.mark.long
def test_each_objective_reaches_its_closed_form_optimum(changes, exact):
    scenario = sacjax.load("undock-pd", PD)
    tuning = dataclasses.replace(scenario.tuning, optimiser="lbfgs", **changes)
    done = sacjax.tune(dataclasses.replace(scenario, tuning=tuning))
    best = minimize_scalar(lambda kd: exact(ise(kd)), bounds=(0.5, 10))
    np.testing.assert_allclose([done.after["law.kd"], done.summary()["cost_after"]], [best.x, best.fun], rtol=1e-3)


@pytest.mark.long
def test_a_requirement_binds_and_a_conflict_is_named():
    limits = {"effort": {"max": 0.15}, "overshoot": {"max": 0.9}}
    bound = sacjax.tune(sacjax.load("undock-pd", PD | {"requirements": limits}))
    assert bound.ok and 1 <= bound.after["law.kd"] / (0.172**2 * 20 / 0.3) < 1.15
    clash = sacjax.tune(sacjax.load("undock-pd", PD | {"requirements": limits | {"ise_command": {"max": 10.8}}}))
    assert not clash.ok and set(clash.summary()["conflict"]) == {"effort", "ise_command"} and "missed by" in str(clash)
    alone = sacjax.tune(sacjax.load("undock-pd", PD | {"requirements": limits | {"ise_command": {"max": 10.0}}}))
    assert not alone.ok and alone.summary()["conflict"] == pytest.approx(
        {"ise_command": 10 - (20 / 0.172) ** 0.5}, abs=0.01
    )


def test_a_wild_optimiser_never_leaves_it_worse_on_validation():
    scenario = sacjax.load("undock-pd", PD | {"dispersions": {"plant.mass": {"kind": "uniform", "low": 2, "high": 12}}})
    done = sacjax.tune(scenario, optimiser=optax.sgd(-5.0))
    assert done.after["law.kd"] == 1.72 and max(x.validation.cost for x in done._outcome.history) > 20


@pytest.mark.long
def test_mini_batches_converge_and_worst_cases_are_fed_back():
    # Six dispersions leave no corners among the training cases, so only the search can find the extreme.
    spread = {"plant.mass": (2, 12), "command.size": (0.8, 1.2), "law.kp": (0.15, 0.2), "command.time": (5, 10)}
    spread |= {"model.zeta": (0.8, 1), "model.omega_n": (0.1, 0.2)}
    dispersions = {key: {"kind": "uniform", "low": low, "high": high} for key, (low, high) in spread.items()}
    changes = {"dispersions": dispersions, "requirements": {"effort": {"max": 0.15}}, "tuning.batch": 16}
    done = sacjax.tune(sacjax.load("undock-pd", PD | changes))
    assert done.ok and done.worst_cases_added >= 1 and 1 <= done.after["law.kd"] / (1.2**2 * 0.2**2 * 12 / 0.3) < 1.2


@pytest.mark.long
def test_more_starts_escape_a_local_minimum():
    scenario = sacjax.load("undock-pd", PD | {"dispersions": None, "tuning.optimiser": "lbfgs"})

    def two_valleys(metrics):
        return jnp.minimum(
            1 + 0.1 * (metrics["ise_command"] - 6.3) ** 2, 0.5 + 0.01 * (metrics["ise_command"] - 20) ** 2
        )

    tunings = (dataclasses.replace(scenario.tuning, cost={}, function=two_valleys, starts=n) for n in (1, 6))
    costs = [sacjax.tune(dataclasses.replace(scenario, tuning=tuning)).summary()["cost_after"] for tuning in tunings]
    np.testing.assert_allclose(costs, [1, 0.5], rtol=1e-4)


@pytest.mark.long
def test_it_recovers_from_gains_under_which_every_case_diverges():
    plant = sacjax.StateSpacePlant([[2.0]], [[1.0]], [[1.0]], initial=1.0)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(0.1, derivative="error"), sacjax.Time(60.0))
    tuning = sacjax.Tuning({"law.kp": sacjax.Bounds(0.01, 100)}, {"ise": 1.0, "effort": 1.0})
    done = sacjax.tune(sacjax.Scenario(loop, tuning=tuning))
    assert done._outcome.start.stopped == 1 and done.ok
    assert done.summary()["cost_after"] == pytest.approx(2 + 5**0.5, rel=1e-3)  # The scalar Riccati equation.


@pytest.mark.long
def test_full_matrices_have_the_right_gradient_and_stay_definite():
    changes = {
        "law.gamma_ie": [[5, 1, 0], [1, 4, 0], [0, 0, 5]],
        "law.gamma_iu": np.eye(3),
        "law.gamma_pu": [9, 20, 30],
    }
    scenario = sacjax.load("approach-circular", changes | {"solver.rtol": 1e-9, "solver.atol": 1e-12})
    problem = prepare(scenario)[0]
    x = problem.coordinates.start
    way = (problem.coordinates.project(x + 1e-4 * np.random.default_rng(0).normal(size=len(x))) - x) / 1e-4
    up, down = (problem.evaluate(x + step * way).iterate.training.objective for step in (1e-3, -1e-3))
    assert problem.evaluate(x, gradient=True).gradient @ way == pytest.approx((up - down) / 2e-3, rel=1e-4)
    done = sacjax.tune(sacjax.load("approach-circular", changes | {"tuning.iterations": 12, "tuning.rounds": 0}))
    gamma = sacjax.load(done.scenario, {"name": "again"}).loop.law.gamma_iu
    assert np.abs(gamma[0, 1]) > 1e-3 and 0.01 <= np.linalg.eigvalsh(gamma)[0]
    assert done.summary()["cost_after"] < done.summary()["cost_before"]


def test_an_interrupted_tuning_resumes_to_the_same_result(tmp_path, monkeypatch):
    scenario, calls = sacjax.load("undock-pd", PD | {"tuning.iterations": 20}), []

    def counted(*args, **options):
        calls.append(1)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return gradients(*args, **options)

    unbroken, gradients = sacjax.tune(scenario), program.weighted_gradients
    monkeypatch.setattr(program, "weighted_gradients", counted)
    with pytest.raises(KeyboardInterrupt):
        sacjax.tune(scenario, out=tmp_path)
    assert sacjax.tune(scenario, out=tmp_path).summary() == unbroken.summary()
    assert len(calls) == unbroken.gradients + 1


@pytest.mark.long
def test_the_trade_off_follows_the_closed_form(tmp_path):
    scenario = sacjax.load("undock-pd", PD | {"tuning.optimiser": "lbfgs"})
    front = sacjax.tradeoff(scenario, "ise_command", "effort", points=5, out=tmp_path).table()
    kd = front["law.kd"]
    assert len(kd) == 5 and (np.diff(kd) > 0.1).all()
    np.testing.assert_allclose(kd[[0, -1]], [(0.172 * MASSES.mean()) ** 0.5, 10], rtol=1e-3)
    np.testing.assert_allclose(front["effort"], 0.172**2 * MASSES.mean() / (2 * kd), rtol=1e-4)
    assert sacjax.load(tmp_path / "tuned-3.toml").loop.law.kd == kd[2]
