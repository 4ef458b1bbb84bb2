"""`check`'s stability and margins against the simulation's own growth, python-control and closed forms."""

import dataclasses
import json
import re

import control
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import sacjax
from sacjax.analysis.linear_loop import LinearLoop
from sacjax.analysis.margins import stability_margins

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
ROHRS = control.tf([458], [1, 31, 259, 229])


def check(loop, flown=False, at=(), **sections):
    return sacjax.check(sacjax.Scenario(loop, **sections), flown_margins=flown, at=at)


def growth_found(done):
    (stable,) = (finding for finding in done.findings if "is stable" in finding.name)
    return None if stable.holds else float(re.search(r"grow at (\S+) 1/s", stable.detail)[1])


def least(done):
    return sacjax.Margins(*(done.least_margins()[name]["value"] for name in sacjax.Margins._fields))


def assert_margins(found, system, frequencies):
    gains, phases, _, _, crossovers, _ = control.stability_margins(control.frd(system, frequencies), returnall=True)
    assert np.degrees(found.phase) == pytest.approx(np.abs(phases).min(initial=np.inf), rel=2e-3, abs=0.02)
    assert found.delay == pytest.approx((np.radians(phases) % (2 * np.pi) / crossovers).min(initial=np.inf), rel=5e-3)
    for factor, side in ((found.gain_up, gains[gains > 1]), (found.gain_down, gains[gains < 1])):
        assert not len(side) or factor == pytest.approx(side[np.argmin(np.abs(np.log(side)))], rel=2e-3)


@pytest.mark.parametrize("period", [None, 0.02])
@pytest.mark.parametrize(
    "loop", [3 * ROHRS, control.tf([40, 20], [1, 9, -10, 0]), control.tf([2, 0.1], [1, 0.05, 9, 0])]
)
def test_margins_agree_with_python_control(loop, period):
    system = control.ss(loop) if period is None else control.c2d(control.ss(loop), period)
    closed = LinearLoop(system.A - system.B @ system.C, system.B, -system.C, np.zeros((1, 1)), period)
    assert_margins(stability_margins(closed), system, np.geomspace(1e-2, 150, 4000))


PERIOD, SAMPLES = 0.1, 2400


def random_loop(rng, ratio):
    """A mass on a spring of either sign under PID, with a lag, two delays and a sensor `ratio` times slower."""
    stiffness, damping = rng.uniform(-0.3, 2), rng.uniform(0, 0.5)
    plant = sacjax.StateSpacePlant([[0, 1], [-stiffness, -damping]], [[0], [1]], [[1, 0]], initial=[1e-3, 0])
    return sacjax.ClosedLoop(
        plant,
        sacjax.PID(rng.uniform(0.5, 3), rng.uniform(0.3, 3), rng.uniform(0.1, 0.6), "error", rng.uniform(0.05, 0.2)),
        sacjax.Time(SAMPLES * PERIOD, SAMPLES + 1),
        sampling=sacjax.Sampling(PERIOD, rng.uniform(0, PERIOD) if ratio > 1 else PERIOD),
        actuator=sacjax.Actuator(lag=rng.uniform(0.02, 0.3), scale=rng.uniform(0.5, 1.5)),
        sensors={
            "output": sacjax.Sensor(
                ratio * PERIOD, latency=rng.uniform(0, 0.3) if ratio > 1 else PERIOD * rng.integers(3)
            )
        },
        solver=sacjax.Solver(atol=1e-200, state_limit=1e200),
    )


def simulated_growth(loop):
    size = np.abs(sacjax.simulate(loop).signals[loop.plant.output_name][1:, 0]).reshape(4, -1)
    return np.log(size[3].max() / size[1].max()) / (loop.time.end / 2)


def by_python_control(loop):
    law, actuator, z = loop.law, loop.actuator, control.tf("z") * control.tf(1, 1, PERIOD)
    plant = control.ss(loop.plant.a, loop.plant.b, loop.plant.c, 0) * control.tf(
        float(actuator.scale), [float(actuator.lag), 1]
    )
    lag = float(law.filter_time) + PERIOD
    pid = float(law.kp) + float(law.ki) * PERIOD / (z - 1) + float(law.kd) * (z - 1) / (lag * (z - 1) + PERIOD)
    late = 1 + round(loop.sensors["output"].latency / PERIOD)
    return control.c2d(control.ss(plant), PERIOD) * control.ss(pid / z**late)


@pytest.mark.long
def test_random_loops_with_random_hardware_agree_with_the_simulation_and_python_control():
    rng, verdicts = np.random.default_rng(0), []
    for ratio in [1] * 12 + [2, 3, 2.5, 4] * 4:
        loop = random_loop(rng, ratio)
        done, growth = check(loop), simulated_growth(loop)
        verdicts.append(done.ok)
        assert (growth_found(done) or 0.0) == pytest.approx(max(growth, 0), rel=0.03, abs=2e-3)
        if ratio == 1:
            poles = control.feedback(system := by_python_control(loop)).poles()
            assert (growth_found(done) or 0.0) == pytest.approx(max(np.log(np.abs(poles).max()) / PERIOD, 0), rel=5e-3)
        if growth_found(done) is None and ratio == 1:
            assert_margins(least(done), system, np.geomspace(1e-2, 31, 3000))
        elif growth_found(done) is None:
            edge = loop.actuator.scale * least(done).gain_up
            below, above = (
                simulated_growth(sacjax.set_values(loop, {"actuator.scale": k * edge})) for k in (0.97, 1.03)
            )
            assert below < 0 < above
    assert 5 < sum(verdicts) < 23


@pytest.mark.long
def test_an_estimator_is_part_of_the_loop():
    def loop_with(acceleration_noise, scale=1.0):
        return sacjax.ClosedLoop(
            sacjax.DoubleIntegrator(1.0, 1e-3),
            sacjax.PID(1.0, 1.4),
            sacjax.Time(200.0, 2001),
            sampling=sacjax.Sampling(0.1),
            actuator=sacjax.Actuator(scale=scale),
            sensors={"output": sacjax.Sensor(0.2)},
            filter=sacjax.KalmanFilter(0.01, acceleration_noise),
            solver=sacjax.Solver(atol=1e-100, state_limit=1e100),
        )

    sluggish = loop_with(0.01)
    assert growth_found(check(sluggish)) == pytest.approx(simulated_growth(sluggish), rel=0.03)
    edge = least(check(loop_with(1.0))).gain_up
    assert simulated_growth(loop_with(1.0, 0.97 * edge)) < 0 < simulated_growth(loop_with(1.0, 1.03 * edge))


@pytest.mark.long
def test_wheel_momentum_a_misalignment_and_a_fault_each_make_a_loop_unstable():
    inertia, kp, kd, lag, period = 10.0, 4.0, 16.0, 0.2, 0.2
    one, none = np.eye(3), np.zeros((3, 3))

    def exact(momentum, turn, scale):
        axes = Rotation.from_rotvec(turn).as_matrix()
        nutation = np.cross(one, axes @ momentum) / inertia
        rows = [
            [none, one / 4, none, none],
            [none, nutation, scale * axes / inertia, none],
            [none, none, -one / lag, one / lag],
        ]
        step = expm(np.block([*rows, [none] * 4]) * period)
        step[9:] = np.hstack([-kp * one, -kd / 4 * one, none, none])
        return np.log(np.abs(np.linalg.eigvals(step)).max()) / period

    for momentum, turn, scale in [(10.0, 0, 1.0), (40.0, 0, 1.0), (0, 1.1, 1.0), (0, 0, -1.0)]:
        momentum, turn = np.array([0, 0, momentum]), np.array([0, 0, turn])
        wheels = sacjax.Actuator(
            lag=lag,
            momentum_limit=60.0,
            initial_momentum=momentum,
            misalignment=turn,
            fault_time=57.0,
            fault_scale=scale,
        )
        plant = sacjax.RigidBody([inertia] * 3, [1e-6, 0, 0])
        loop = sacjax.ClosedLoop(
            plant, sacjax.PID(kp, kd), sacjax.Time(60.0), actuator=wheels, sampling=sacjax.Sampling(period, period)
        )
        done = check(loop)
        assert (growth_found(done) or 0.0) == pytest.approx(max(exact(momentum, turn, scale), 0), rel=5e-3)
        assert done.ok == (exact(momentum, turn, scale) < 0) == (momentum[2] == 10)
        assert any("actuator.momentum_limit" in gap for gap in done.not_assessed)


def first_order(pole, b, c, kp=1.0):
    plant = sacjax.StateSpacePlant([[pole]], [[b]], [[c]])
    return sacjax.ClosedLoop(plant, sacjax.PID(kp, derivative="error"), sacjax.Time(100.0), command=sacjax.Step(1.0))


@pytest.mark.parametrize(
    ("loop", "growth"),
    [
        (first_order(0.105, 0.1, 1), 0.005),
        (first_order(0.1 + 1e-7, 0.1, 1), 1e-7),
        (first_order(0.1 - 1e-7, 0.1, 1), None),
        (first_order(1e-4, 0.1, 1, kp=0.0), 1e-4),
        (first_order(1e-4, 0.0, 1), 1e-4),
    ],
)
def test_growth_is_found_however_slow_and_wherever_it_hides(loop, growth):
    assert growth_found(check(loop)) == (growth and pytest.approx(growth, rel=1e-2))


def pid_loop(law, end=60.0, **parts):
    return sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), law, sacjax.Time(end), command=sacjax.Step(1.0), **parts)


@pytest.mark.long
def test_every_point_is_judged_whatever_the_order_of_the_dispersions():
    box = {
        "plant.mass": (1, 2),
        "actuator.scale": (1, 2),
        "actuator.lag": (0.1, 0.2),
        "law.kd": (0.2, 1),
        "law.kp": (1, 4),
    }
    box["plant.initial_velocity"] = (0, 0.1)
    loop = pid_loop(sacjax.PID(2.5, 0.6), actuator=sacjax.Actuator(scale=1.5, lag=0.15))
    for keys in (list(box), list(box)[::-1]):
        done = check(loop, dispersions={key: sacjax.Uniform(*box[key]) for key in keys})
        routh = done.cases["actuator.lag"] * done.cases["law.kp"] > done.cases["law.kd"]
        stable = done.findings[-1]
        assert stable.points == 67 and stable.failed == list(1 + np.flatnonzero(routh)) and routh.sum() > 5
    assert "undamped" in check(sacjax.set_values(loop, {"law.kd": 2.5 * 0.15})).findings[-1].detail


class OwnPID(sacjax.AbstractLaw):
    def initial_state(self, measured, reference):
        return jnp.zeros(1)

    def __call__(self, t, integral, measured, reference):
        error = reference.error(measured)
        return error + 1.3 * integral - 1.4 * measured["rate"], error


def test_a_law_that_declares_no_gains_has_none_frozen_and_is_told_so():
    done = check(pid_loop(OwnPID()))
    assert_margins(least(done), control.tf([1.4, 1, 1.3], [1, 0, 0, 0]), np.geomspace(0.01, 100, 3000))
    assert "Assumed: the law has no `adaptive` method" in str(done) and done.summary()["assumed"]


@pytest.mark.long
def test_a_loop_with_feedthrough_has_its_margins():
    plant = control.tf([-0.2, 2], [1, 1])
    loop = dataclasses.replace(pid_loop(sacjax.PID(0.5, 0.0, 2.0, "error")), plant=plant)
    assert_margins(least(check(loop)), plant * control.tf([0.5, 2], [1, 0]), np.geomspace(0.01, 1000, 3000))


def test_adaptation_that_makes_a_settled_loop_unstable_is_found():
    """About its set point, SAC's integral gain on the command is an integrator, which this plant takes up to 30/8."""
    plant = control.tf([1], [1, 1]) * control.tf([1], [0.5, 1]) * control.tf([1], [0.25, 1])
    limit = control.stability_margins(plant / control.tf("s"))[0]
    for gain in (0.9 * limit, 1.1 * limit):
        law = sacjax.SAC(1e-9, 1e-9, 1e-9, 1e-9, gain / 2, gain / 2)
        model = sacjax.StateSpaceModel([[-0.02]], [[0.02]], [[1.0]])
        loop = sacjax.ClosedLoop(plant, law, sacjax.Time(400.0), model, sacjax.Step(1.0))
        pole = control.feedback(gain * plant / control.tf("s")).poles().real.max()
        assert (growth_found(check(loop)) or 0.0) == pytest.approx(max(pole, 0), rel=0.1)


@pytest.mark.long
def test_margins_in_a_slew_are_kept_apart_from_those_where_it_has_settled():
    wheels = sacjax.Actuator(lag=0.2, limit=0.2, momentum_limit=50.0, initial_momentum=[1.0, 2.0, -1.0])
    plant = sacjax.RigidBody([900.0, 800.0, 600.0], [0.4, 0.5, -0.3], shadow=True)
    loop = sacjax.ClosedLoop(plant, sacjax.PID(3.5, 160.0), sacjax.Time(1500.0), actuator=wheels)
    done = check(loop, at=["1 min", 1500])
    summary = done.summary()
    assert (
        done.ok and summary["margins"]["settled"] and [t for t, _ in done.settled[0]] == pytest.approx([1500], rel=1e-5)
    )
    early, late = summary["named_margins"]
    assert (early["t"], late["t"]) == (60, 1500) and late["phase"]["value"] == pytest.approx(least(done).phase)
    assert summary["manoeuvre_margins"]["phase"]["value"] < 0.95 * least(done).phase

    at_rest = sacjax.set_values(loop, {"plant.initial_mrp": np.zeros(3), "actuator.initial_momentum": [3.0, 0, 0]})
    nudged = sacjax.set_values(at_rest, {"plant.initial_mrp": [0.01, 0.01, 0.01], "time.end": 500.0})
    # The wheels' momentum is conserved, and its pole near zero must not be taken for a crossover.
    assert least(check(nudged)).phase == pytest.approx(least(check(at_rest)).phase, rel=0.02)

    cut_short = check(sacjax.set_values(loop, {"time.end": 60.0}))
    assert not cut_short.settled[0] and not cut_short.least_margins()["settled"]
    assert "Not assessed: stability by linearisation" in str(cut_short)
    with pytest.raises(sacjax.InputError, match="outside the run"):
        check(loop, at=[1501])


@pytest.mark.parametrize("period", [None, 0.2, 0.01], ids=["continuous", "short delay line", "long delay line"])
@pytest.mark.long
def test_flown_margins_of_a_linear_loop_are_its_linear_ones(period):
    sampling = period and sacjax.Sampling(period, period / 2)
    loop = pid_loop(
        sacjax.PID(1.0, 1.5, 0.2, "error", 0.1), 300.0, actuator=sacjax.Actuator(lag=0.1), sampling=sampling
    )
    done = check(loop, flown=True)
    linear, flown = least(done), done.flown[0]
    assert all(flown.reached)
    np.testing.assert_allclose(flown[:3], [linear.gain_up, linear.gain_down, linear.delay], rtol=0.05)


@pytest.mark.long
def test_a_rate_limit_shows_in_the_flown_margins_alone(cli):
    changes = ["actuator={lag=0.1, rate_limit=0.02}", "dispersions={}", "time.end=400", "disturbance.amplitude=0"]
    found = json.loads(cli("check", "undock-pd", *(word for x in changes for word in ("--set", x)), "--json")[1])
    (flown,) = found["flown_margins"]
    assert flown["delay"] < 0.9 * found["margins"]["delay"]["value"] and flown["reached"][2]
    assert any("actuator.rate_limit" in gap for gap in found["not_assessed"])


def test_periods_that_never_fall_into_step_are_not_assessed():
    loop = random_loop(np.random.default_rng(1), np.pi)
    done = check(loop)
    assert done.least_margins() is None and "Not assessed: stability and margins" in str(done)
    assert not any("stable" in finding.name and finding.holds for finding in done.findings)


class Encoder(sacjax.AbstractSensor):
    def __call__(self, t, period, state, body, noise):
        return 1e-4 * jnp.round(body.measured["output"] / 1e-4), state


class Libration(sacjax.DoubleIntegrator):
    """Mathieu's equation, at its first resonance under a gain of 1."""

    def vector_field(self, t, state, control, disturbance):
        return jnp.array([state[1], control[0] - 0.4 * jnp.cos(2 * t) * state[0]])


@pytest.mark.parametrize(
    ("loop", "evidence"),
    [
        (
            pid_loop(sacjax.PID(1.0, 0.1), 100.0, sampling=sacjax.Sampling(0.5), sensors={"output": Encoder()}),
            "still growing",
        ),
        (sacjax.ClosedLoop(Libration(1.0, 1e-3), sacjax.PID(1.0, 0.1), sacjax.Time(100 * np.pi)), "still growing"),
        (pid_loop(sacjax.PID(1.0, 1.0), actuator=sacjax.Actuator(fault_time=50.0, fault_scale=0.0)), "drift away"),
    ],
    ids=["rounding hides the loop", "a periodic plant", "a dead actuator"],
)
def test_instability_that_no_pole_shows_is_found(loop, evidence):
    done = check(loop, flown=True)
    assert not done.ok and evidence in done.findings[-1].detail and not done.flown
    assert any("the jumps of `round`" in gap for gap in done.not_assessed) == bool(loop.sensors)


class SamePID(sacjax.PID):
    pass


def test_an_empty_subclass_of_a_law_gets_the_same_verdict():
    dead = sacjax.Actuator(fault_time=50.0, fault_scale=0.0)
    built_in, own = (check(pid_loop(law(1.0, 1.0), actuator=dead)) for law in (sacjax.PID, SamePID))
    assert not own.ok
    assert own.findings == built_in.findings
    assert own.not_assessed == built_in.not_assessed


@pytest.mark.long
def test_an_adaptive_law_may_start_unstable_but_a_burst_ends_its_flown_margin():
    plant = sacjax.StateSpacePlant([[0.5]], [[1.0]], [[1.0]])
    loop = sacjax.ClosedLoop(
        plant, sacjax.SAC(*[10.0] * 6), sacjax.Time(200.0), control.tf(1, [1, 1]), sacjax.Step(1.0, 20.0)
    )
    assert check(loop).ok

    spheres = sacjax.load("spheres", {"dispersions": None}).loop
    prompt, late = sacjax.simulate_cases(spheres, {"sampling.delay": [0.02, 1.0]}).metrics["fuel"]
    assert late > 5 * prompt and 0.1 < sacjax.check(sacjax.Scenario(spheres)).flown[0].delay < 0.98
