"""What a part declares is honoured, and what it gets wrong is named."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import sacjax
from sacjax.loop.description import probe


def loop_with(law=None, **parts):
    return sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0, 0.3), law or sacjax.PID(1, 1), 1.0, **parts)


@sacjax.handles_switches
class Declared(sacjax.AbstractLoad):
    inner: sacjax.AbstractLoad | None = None

    def __call__(self, t, body):
        own = jnp.where(body.measured["output"] > 0, -body.measured["output"], 0.0)
        return own if self.inner is None else own + self.inner(t, body)


class Inherits(Declared):
    pass


class Overrides(Declared):
    def __call__(self, t, body):
        return jnp.sign(body.measured["rate"])


@pytest.mark.parametrize(
    ("load", "count"), [(Declared(), 0), (Inherits(), 0), (Overrides(), 1), (Declared(Overrides()), 1)]
)
def test_a_declaration_covers_only_the_code_that_it_is_written_on(load, count):
    switches = probe(loop_with(loads={"a": load})).switches
    assert [name.partition(" at ")[0] for name in switches] == ["`sign`"] * count


def printing_if_large(error):
    jax.lax.cond(error[0] > 1, lambda: jax.debug.print("large"), lambda: None)
    return error


@pytest.mark.parametrize(
    ("shape", "has_corners"),
    [
        (lambda e: 2 * jnp.sin(e), False),
        (lambda e: e - jnp.clip(e, -1, 1), True),
        (lambda e: e**3, True),
        (printing_if_large, False),
    ],
)
def test_a_dead_band_is_suspected_from_the_equations_of_the_feedback_alone(shape, has_corners):
    class Shaped(sacjax.AbstractLaw):
        def __call__(self, t, state, measured, reference):
            return shape(reference.error(measured)), state

    assert probe(loop_with(Shaped(), loads={"a": Overrides()})).feedback_has_corners == has_corners


def test_a_field_gets_a_draw_for_each_axis_if_it_is_declared_so():
    class Gains(sacjax.AbstractLaw):
        each: sacjax.Numeric = sacjax.numeric(per_axis=True)
        one: sacjax.Numeric = sacjax.numeric()

        def __call__(self, t, state, measured, reference):
            return self.each * self.one * reference.error(measured), state

    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0, axes=3), Gains(1, 1), 1.0)
    with pytest.warns(UserWarning, match="`law.one` gets one draw"):
        cases = sacjax.draw_cases(loop, dict.fromkeys(["law.each", "law.one"], sacjax.Uniform(1, 2)), 5)
    assert cases["law.each"].shape == (5, 3)
    assert cases["law.one"].shape == (5,)


class ReadsAttitude(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return measured["attitude"], state


class ReadsWind(sacjax.AbstractLoad):
    def __call__(self, t, body):
        return body.measured["wind"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"law": ReadsAttitude()}, r"`ReadsAttitude.__call__` at .* reads 'attitude'.*`measured` has .*rate"),
        ({"loads": {"a": ReadsWind()}}, r"reads 'wind'.*`body.measured` has .*rate"),
        ({"metrics": {"a": sacjax.Metric(lambda t, signals: signals["speed"])}}, r"`signals` has .*velocity"),
    ],
)
def test_a_name_that_is_missing_is_reported_with_those_that_exist(parts, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.describe(loop_with(**parts))


def test_a_change_of_a_field_that_only_the_start_reads_is_reported():
    with pytest.warns(UserWarning, match="`jumps.1.plant.initial_velocity` has no effect"):
        sacjax.describe(loop_with(jumps=sacjax.Jump({"mass": 2, "initial_velocity": 1}, 0.5)))
    with pytest.warns(UserWarning, match="`events.hit.plant.initial_position` has no effect"):
        sacjax.describe(loop_with(events={"hit": sacjax.Event("position", plant={"initial_position": 1})}))
    with warnings.catch_warnings(action="error"):
        sacjax.describe(loop_with(jumps=sacjax.Jump({"mass": 2}, 0.5)))


@pytest.mark.parametrize("kd", [0.0, 0.8])
def test_a_pid_on_a_plant_that_measures_no_rate_filters_its_derivative(kd):
    law = sacjax.PID(1.0, kd, filter_time=0.05)
    loop = sacjax.ClosedLoop(signal.lti([2], [1, 3, 2, 0]), law, 10, command=1.0, solver=sacjax.Solver(rtol=1e-9))
    result = sacjax.simulate(loop)
    lag = [0.05, 1]
    closed = np.polyadd(np.polymul([1, 3, 2, 0], lag), 2 * np.polyadd(lag, [kd, 0]))
    _, exact = signal.step((2 * np.array(lag), closed), T=result.t)
    np.testing.assert_allclose(result.signals["output"][:, 0], exact, atol=1e-6)


@pytest.mark.parametrize("turns", [0.0, 0.3, 0.5, 0.67, 1.0, -1.4, 7.25])
def test_an_integrating_gyro_reads_any_number_of_turns_in_a_period(turns):
    axis = np.array([2, -1, 2]) / 3
    before = np.array([0.1, 0.2, -0.3])
    after = sacjax.compose_mrp(np.tan(np.pi * ((turns + 0.5) % 1 - 0.5) / 2) * axis, before)
    gyro = sacjax.Gyro()
    state = gyro.initial_state(sacjax.Body(mrp_BN=before))
    # The rate at the end is not the mean one.
    reading, _ = gyro(2.0, 2.0, state, sacjax.Body(mrp_BN=after, omega_BN_B=1.05 * np.pi * turns * axis), None)
    np.testing.assert_allclose(reading, np.pi * turns * axis, atol=1e-12)


@pytest.mark.long
def test_the_header_has_each_parts_own_notes():
    class Noted(sacjax.MRPFeedback):
        def export_notes(self, installation):
            return [f"Keep `{installation.key}` warm."]

    sensors = {"omega": sacjax.Gyro(integrating=False)}
    loop = sacjax.ClosedLoop(sacjax.RigidBody([1] * 3, shadow=True), Noted(1, 1), 2.0, sampling=0.5, sensors=sensors)
    duties = " ".join(sacjax.export(loop, check_rounding=False).duties)
    assert "Keep `law` warm." in duties
    assert "It is the rate at the instant of the reading" in duties
    assert "mean rate" not in duties


def test_a_subclass_of_the_standard_sensor_is_flown_as_it_is_written():
    class Doubled(sacjax.Sensor):
        def __call__(self, t, period, state, body, noise):
            reading, state = super().__call__(t, period, state, body, noise)
            return 2 * reading, state

    result = sacjax.simulate(loop_with(sampling=0.5, sensors={"rate": Doubled(bias=0.1)}))
    assert result.signals["measured_rate"][0, 0] == pytest.approx(0.2)
