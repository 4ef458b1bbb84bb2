"""The objective, its derivatives, the active set and the optimiser's step, on plain arrays."""

import numpy as np
import optax
import pytest
from scipy.optimize import approx_fprime, rosen, rosen_der

import sacjax
from sacjax.tuning.active_set import ActiveSet
from sacjax.tuning.cost import Cost
from sacjax.tuning.objective import STOPPED, CaseOutcomes, Objective, intrusions
from sacjax.tuning.optimisers import Stepper, ValueAndGradient

REQUIREMENTS = {"fuel": sacjax.Requirement(0.8, 1.6), "ise": sacjax.Requirement(max=1.5)}
ROWS, HARD = np.arange(7), np.array([7])


def scored(metrics, objective="mean", share_flown=1.0):
    tuning = sacjax.Tuning({"law.kp": sacjax.Bounds(0, 1)}, {"ise": 2.0}, objective=objective, tail=0.3, softness=0.1)
    cost = Cost(tuning, tuple(metrics))
    shares = np.append(share_flown, np.ones(7))
    outcomes = CaseOutcomes(
        cost.each(metrics), intrusions(metrics, REQUIREMENTS, 0.1), shares < 1, np.zeros(8, bool), shares
    )
    return Objective(cost, 1e-100, 300.0).score(outcomes, ROWS, HARD)


@pytest.mark.parametrize("objective", ["mean", "cvar", "worst"])
def test_the_derivatives_agree_with_differences(objective):
    def metrics_of(flat):
        return {"ise": flat[:8], "fuel": flat[8:]}

    for flat in np.random.default_rng(0).uniform(0.5, 2, (5, 16)):
        differences = approx_fprime(flat, lambda x: scored(metrics_of(x), objective).score.objective, 1e-7)
        found = scored(metrics_of(flat), objective).derivatives
        # The objective is near 230, so rounding leaves about 1e-6 in a difference.
        np.testing.assert_allclose(np.append(found["ise"], found["fuel"]), differences, atol=1e-5)


def test_a_stopped_case_is_worse_than_any_cost_and_worse_the_sooner_it_stops():
    dear = {"ise": np.full(8, 1e100), "fuel": np.ones(8)}
    finished, late, early = (scored(dear, share_flown=share).score for share in (1.0, 0.9, 0.1))
    assert finished.objective < STOPPED < late.objective < early.objective
    assert (late.stopped, late.cost) == (1, np.inf)


@pytest.mark.parametrize(
    ("requirement", "values", "depths"),
    [
        (sacjax.Requirement(max=10.0), [8.9, 9.5, 10.0, np.inf], [0, 0.05, 0.1, 1]),
        (sacjax.Requirement(min=10.0), [11.1, 10.5, 9.0, np.nan], [0, 0.05, 0.2, 1]),
        (sacjax.Requirement(9.0, 11.0), [9.0, 9.2, 10.8, 11.0], [0.1, 0, 0, 0.1]),
        (sacjax.Requirement(max=0.0), [-1.0, 0.0, 0.5], [0, 0, 0.5]),
    ],
    ids=["max", "min", "band", "zero"],
)
def test_the_penalty_starts_inside_the_limit_by_the_reserve(requirement, values, depths):
    found = intrusions({"ise": np.array(values)}, {"ise": requirement}, reserve=0.1)
    np.testing.assert_allclose(np.sqrt(found.values), depths)


def test_the_active_set_asks_for_another_descent_only_for_a_new_case_that_misses():
    active = ActiveSet()
    at_least_six = sacjax.Requirement(min=6.0)
    assert not active.add_worst(np.array([7.0, 6.0, 8, 9]), at_least_six)
    assert not active.add_worst(np.array([7.0, 5.0, 8, 9]), at_least_six)
    assert active.add_worst(np.array([7.0, 8.0, np.nan, 9]), at_least_six)
    assert active.rows.tolist() == [0, 1, 2]


def test_a_line_search_reaches_an_objective_outside_jit():
    stepper = Stepper(optax.lbfgs())
    x = np.array([-1.2, 1.0])
    state = stepper.init(x)
    for _ in range(45):
        x, state = stepper.step(x, state, lambda point: ValueAndGradient(np.float64(rosen(point)), rosen_der(point)))
    np.testing.assert_allclose(x, 1, atol=1e-6)
