"""Modes, discrete laws and laws that drive actuators directly fly as loops that are written out by hand."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from exported_c import own_vectors_pass

import sacjax
from sacjax.loop.mode_logic import ModeLogic

PERIOD = 0.25


class Brake(sacjax.AbstractDiscreteLaw):
    """It damps the speed that it finds from the last two positions."""

    gain: sacjax.Numeric = sacjax.numeric(default=1.0)

    def initial_state(self, measured, reference):
        return measured["output"]

    def step(self, t, period, state, measured, reference):
        return -self.gain * (measured["output"] - state) / period, measured["output"]


class Creep(sacjax.AbstractGuidance):
    """It moves at 0.1 m/s from where it took over."""

    def initial_state(self, command, measured):
        return measured["output"]

    def __call__(self, t, state, command, measured):
        return sacjax.Target(state, jnp.full(1, 0.1), jnp.zeros(1)), jnp.full(1, 0.1)


def three_modes(**changes):
    modes = {
        "brake": sacjax.Mode("coast", measurement="rate", below="5 cm/s", dwell=1.0, law=Brake(), first=True),
        "coast": sacjax.Mode("creep", after=2.0, actuators=[]),
        "creep": sacjax.Mode(guidance=Creep()),
    }
    law = sacjax.PID(2.0, 3.0, 0.5, derivative="reference")
    plant = sacjax.DoubleIntegrator(2.0, initial_velocity=1.0)
    return sacjax.ClosedLoop(plant, law, sacjax.Time(20, 81), sampling=PERIOD, modes=modes | changes)


def by_hand():
    """The PID flies on through the coast, with the actuator off, and so winds up."""
    x, v, last, integral, target, mode, entry, slow, rows = 0.0, 1.0, 0.0, 0.0, 0.0, "brake", 0, 0, []
    for k in range(80):
        slow = slow + 1 if abs(v) < 0.05 else 0
        if mode == "brake" and slow > 4:
            mode, entry = "coast", k
        elif mode == "coast" and k - entry >= 8:
            mode, target = "creep", x
        speed = 0.1 if mode == "creep" else 0.0
        force = 2 * (target - x) + 3 * (speed - v) + 0.5 * integral
        force = {"brake": -(x - last) / PERIOD, "coast": 0.0, "creep": force}[mode]
        rows.append((x, force, target - x, mode == "creep"))
        integral += PERIOD * (target - x) * (mode != "brake")
        target += PERIOD * speed
        last, x, v = x, x + PERIOD * v + PERIOD**2 * force / 4, v + PERIOD * force / 2
    return np.array(rows)


@pytest.mark.long
def test_three_modes_fly_as_a_loop_written_by_hand_and_export(tmp_path):
    loop = three_modes()
    signals = sacjax.simulate(loop).signals
    flown = np.hstack([signals[name][:-1] for name in ("position", "force", "error", "mode_creep")])
    assert flown[-1, 3] == 1
    np.testing.assert_allclose(flown, by_hand(), atol=1e-10)
    sacjax.export(loop, out=tmp_path, check_rounding=False)
    own_vectors_pass(tmp_path)


def test_modes_are_stored_whole(tmp_path):
    loop = three_modes(brake=sacjax.Mode("coast", after=1, first=True), creep=sacjax.Mode(law=sacjax.PID(1, 1)))
    (tmp_path / "stored.toml").write_text(sacjax.to_toml(loop))
    assert repr(sacjax.load(tmp_path / "stored.toml").loop) == repr(loop)
    assert "actuators=[]" in repr(loop)


def test_a_condition_must_hold_through_the_whole_dwell():
    modes = {"a": sacjax.Mode("b", measurement="x", above=1, dwell=0.3, first=True), "b": sacjax.Mode("a", after=0.3)}
    logic = ModeLogic(modes)
    state, in_b = logic.start(), []
    for k, x in enumerate([2, 2, 2, 0, 2, 2, 2, 2, 0, 0, 0, 0]):
        state = logic.step(state, 0.1 * k, 0.1, {"x": jnp.array([float(x)])})
        in_b.append(int(state.active[1]))
    assert in_b == [0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coast": sacjax.Mode()}, "`modes.creep` can never be reached"),
        ({"coast": sacjax.Mode("creap", after=1)}, "Did you mean `creep`"),
        ({"creep": sacjax.Mode(first=True)}, "just one"),
        ({"creep": sacjax.Mode(actuators=["wheels"])}, "names 'wheels'"),
        ({"coast": sacjax.Mode("creep", measurement="speed", below=1)}, "`modes.coast.measurement`"),
        ({"creep": sacjax.Mode(law=sacjax.OpenLoop([1, 2]))}, "`modes.creep.law` gives a control of shape"),
        ({"coast": sacjax.Mode("creep", after=1, law=Brake()), "creep": sacjax.Mode(law=Brake())}, "never fly"),
    ],
)
def test_modes_that_cannot_be_flown_are_refused(changes, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.describe(three_modes(**changes))


def test_a_discrete_law_needs_sampling_and_is_checked_with_no_caveat():
    class Lead(sacjax.AbstractDiscreteLaw):
        def initial_state(self, measured, reference):
            return jnp.zeros(1)

        def step(self, t, period, state, measured, reference):
            error = reference.error(measured)
            return error + 2 * (error - state) / period, error

        def adaptive(self, state):
            return False

    with pytest.raises(sacjax.InputError, match="`law` runs only at samples"):
        sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), Lead(), 30)
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), Lead(), 30, command=1.0, sampling=0.1)
    checked = sacjax.check(loop, flown_margins=False)
    assert checked.ok
    assert checked.not_assessed == ["flown margins, which were not asked for"]


class HoldAndPush(sacjax.AbstractLaw):
    """It holds the attitude with whatever the allocator has, while the jet gives a steady torque."""

    hold: sacjax.AbstractLaw

    def direct_actuators(self):
        return ("jet",)

    def __call__(self, t, state, measured, reference):
        torque, _ = self.hold(t, state, measured, reference)
        return jnp.append(torque, jnp.array([0.0, 0.0, 0.01])), state


@pytest.mark.parametrize("sampling", [None, 0.5])
@pytest.mark.long
def test_one_law_drives_wheels_through_the_allocator_and_another_actuator_directly(sampling):
    axes = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, 0, 0.8]])
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody([2, 2, 2], shadow=True),
        HoldAndPush(sacjax.MRPFeedback(4, 4)),
        80,
        sampling=sampling,
        actuators={"wheels": sacjax.WheelArray(axes), "jet": sacjax.Actuator()},
        allocator=sacjax.Allocator(),
    )
    signals = sacjax.simulate(loop).signals
    momentum = signals["wheels_wheel_momentum"][-1] @ axes + 2 * signals["omega"][-1]
    np.testing.assert_allclose(momentum, [0, 0, 0.8], atol=1e-8)
    np.testing.assert_allclose(signals["mrp"][-1], [0, 0, 0.01 / 4], atol=1e-8)
    with pytest.raises(sacjax.InputError, match="`law` drives `jet`, which is none"):
        dataclasses.replace(loop, actuators={"wheels": loop.actuators["wheels"]})


def test_an_allocator_may_keep_a_state_and_take_a_control_of_its_own_size():
    class Alternate(sacjax.AbstractAllocator):
        def control_size(self, inputs):
            return 2

        def initial_state(self, measured):
            return jnp.zeros(())

        def __call__(self, t, control, measured):
            return control[:1]

        def step(self, t, period, state, control, measured):
            return jnp.where(state > 0, control[1:], control[:1]), 1 - state

    plant, time = sacjax.DoubleIntegrator(1.0), sacjax.Time(4, 5)
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop([3, 7]), time, sampling=1.0, allocator=Alternate())
    assert sacjax.simulate(loop).signals["force"][:4, 0].tolist() == [3, 7, 3, 7]
    with pytest.raises(sacjax.InputError, match="the allocator's `control_size`"):
        sacjax.describe(dataclasses.replace(loop, law=sacjax.OpenLoop([1, 2, 3])))


def test_a_measurement_of_one_entry_counts_by_its_size_unless_the_entry_is_named():
    backwards = {"rate": jnp.array([-2.0])}
    assert not sacjax.Mode("b", measurement="rate", below=0.1).exits(0.0, 0.0, backwards)["b"]
    assert sacjax.Mode("b", measurement="rate_1", below=0.1).exits(0.0, 0.0, backwards)["b"]


def in_turn(names, dampings):
    """A mass of 10 kg under one rate gain after another. Sampled, each loses stability at 2 m / T = 80 N s/m."""
    first, second, last = (sacjax.PID(4.0, damping, derivative="reference") for damping in dampings)
    modes = {
        names[0]: sacjax.Mode(names[1], after=40, law=first, first=True),
        names[1]: sacjax.Mode(names[2], after=40, law=second),
        names[2]: sacjax.Mode(),
    }
    plant = sacjax.DoubleIntegrator(10.0, initial_position=1e-3)
    return sacjax.ClosedLoop(plant, last, sacjax.Time(120, 31), sampling=PERIOD, modes=modes)


@pytest.mark.parametrize("names", ["abc", "cab"])
def test_each_mode_is_linearised_with_its_own_law(names):
    loop = in_turn(names, [10, 10, 10])
    keys = [f"modes.{names[0]}.law.kd", f"modes.{names[1]}.law.kd", "law.kd"]
    dampings = np.array([[40, 10, 10], [10, 50, 10], [10, 10, 60], [81, 10, 10], [10, 81, 10], [10, 10, 81]], float)
    cases = dict(zip(keys, dampings.T, strict=True))
    expected = np.maximum(20 * np.log10(80 / dampings.max(axis=1)), 0)
    np.testing.assert_allclose(sacjax.margin_cases(loop, cases)["gain_margin"], expected, atol=1e-3)


class Damper(Brake):
    follows_reference = False


def test_a_law_that_follows_no_reference_is_left_unjudged_and_the_other_modes_give_the_margins():
    modes = {"brake": sacjax.Mode("hold", after=40, law=Damper(), first=True), "hold": sacjax.Mode()}
    loop = dataclasses.replace(in_turn("abc", [10, 10, 10]), modes=modes)
    checked = sacjax.check(loop, flown_margins=False)
    assert checked.ok
    assert "in a mode whose law follows no reference" in " ".join(str(checked).split())
    np.testing.assert_allclose(sacjax.margin_cases(loop, {"law.kd": [10.0]})["gain_margin"], 20 * np.log10(8), 1e-4)
