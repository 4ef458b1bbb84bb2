"""The tuner checks its gradient against true runs, and searches without one where it must."""

import false_passes
import pytest

import sacjax
from sacjax.tuning.gradient_check import Flaw, flaw_of


@pytest.mark.parametrize(
    ("gradient", "slopes", "flaw"),
    [
        (1.0, [1.1, 0.9], None),
        (0.0, [5.0, -3.0], None),
        (0.09, [0.0, 0.0], None),
        (0.1, [2.0, 2.0], Flaw.DISAGREES),
        (-1.0, [1.0], Flaw.DISAGREES),
        (1e6, [1.0, -1.0], Flaw.EXPLODES),
        (1e6, [], None),
    ],
)
def test_a_gradient_must_lie_near_the_true_slopes_on_its_two_sides(gradient, slopes, flaw):
    assert flaw_of(gradient, slopes) is flaw


def test_a_sampled_dead_band_is_searched_without_gradients_and_the_tuner_says_so():
    loop = false_passes.loop_of("dead_band", {"band": 0.02, "lead": 1.0, "load": 20.0})
    tuning = sacjax.Tuning({"law.band": sacjax.Bounds(0.002, 0.05)}, {"ise": 1.0}, iterations=20)
    tuned = sacjax.tune(sacjax.Scenario(loop, tuning=tuning))
    by_hand = sacjax.simulate_cases(loop, {"law.band": [0.004]}).metrics["ise"][0]
    assert tuned.summary()["cost_after"] <= by_hand
    assert "The gradient by `law.band` is zero" in str(tuned)
