"""Filters in series with a law respond as SciPy's do, continuous and sampled."""

import jax.numpy as jnp
import numpy as np
import pytest
from exported_c import own_vectors_pass
from scipy import signal

import sacjax


class LowPass(sacjax.AbstractControlFilter):
    def systems(self, channels):
        return [(-2.0, 2.0, 1.0, 0.0)] * channels


class PassCommand(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return reference.command, state


NOTCH = sacjax.Notch([3.0, 12.0], damping=0.4, depth=0.05)


def filtered(filters, command, **changes):
    plant = sacjax.DoubleIntegrator(1.0, axes=2)
    solver = sacjax.Solver(rtol=1e-10, atol=1e-12)
    time = sacjax.Time(12.5, 101)
    return sacjax.ClosedLoop(
        plant, PassCommand(), time, None, command, control_filters=filters, solver=solver, **changes
    )


def notch(w):
    return [1, 2 * 0.05 * 0.4 * w, w**2], [1, 2 * 0.4 * w, w**2]


def test_continuous_filters_give_the_step_response_of_their_product():
    result = sacjax.simulate(filtered({"notch": NOTCH, "smooth": LowPass()}, 1.0))
    for channel, w in enumerate([3.0, 12.0]):
        numerator, denominator = notch(w)
        _, exact = signal.step((np.polymul(numerator, [2]), np.polymul(denominator, [1, 2])), T=result.t)
        np.testing.assert_allclose(result.signals["force"][:, channel], exact, atol=1e-8)


def test_sampled_filters_are_tustins_with_the_notch_kept_at_its_frequency(tmp_path):
    loop = filtered({"notch": NOTCH, "smooth": LowPass()}, sacjax.Sine(1.0, 12.0), sampling=0.125)
    demand = sacjax.simulate(loop).signals["demand"][:-1]
    smooth = signal.bilinear([2], [1, 2], 8)
    for channel, w in enumerate([3.0, 12.0]):
        warped = signal.bilinear(*notch(w), w / (2 * np.tan(w / 16)))
        assert abs(signal.freqz(*warped, [w / 8])[1][0]) == pytest.approx(0.05)
        exact = signal.lfilter(*smooth, signal.lfilter(*warped, np.sin(1.5 * np.arange(100))))
        np.testing.assert_allclose(demand[:, channel], exact, atol=1e-11)
    sacjax.export(loop, out=tmp_path, check_rounding=False)
    own_vectors_pass(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("sampling", [None, 0.05])
def test_a_filter_of_unit_gain_changes_nothing_after_a_law_with_a_delay(sampling):
    law = sacjax.DerivativeFreeAttitude([9, 7, 5], 0.7, 0.5, gamma=2.0, retention=0.5, delay=0.2)
    plant = sacjax.RigidBody([10, 8, 4], initial_mrp=[0.1, 0, 0.2])
    efforts = []
    for filters in ({}, {"none": sacjax.Notch(2.0, depth=1.0)}):
        loop = sacjax.ClosedLoop(
            plant, law, 5, sacjax.SecondOrderModel(0.7, 0.5), sampling=sampling, control_filters=filters
        )
        efforts.append(sacjax.simulate(loop, signals=False).metrics["effort"])
    assert efforts[1] == pytest.approx(efforts[0], rel=1e-5)


def test_a_notch_beyond_half_the_sample_rate_and_a_system_that_does_not_fit_are_refused():
    class TwoInputs(sacjax.AbstractControlFilter):
        def systems(self, channels):
            return [(-1.0, jnp.ones(2), 1.0, 0.0)] * channels

    with pytest.raises(sacjax.InputError, match="`control_filters.notch` acts at or above half the sample rate"):
        filtered({"notch": NOTCH}, 1.0, sampling=0.3)
    with pytest.raises(sacjax.InputError, match="`control_filters.odd`.*one input"):
        sacjax.describe(filtered({"odd": TwoInputs()}, 1.0))
