"""Users' own loads, actuators, sensors, estimators, guidance and allocators, in every command."""

import dataclasses
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import own_parts as own
import pytest
from flight_software import Controller
from scipy.spatial.transform import Rotation

import sacjax

pytestmark = pytest.mark.filterwarnings("error:The loop uses")
MOMENTA = np.array([0.5, -0.2, 0.3, 0.1])


def pyramid(**changes):
    parts = {
        "plant": sacjax.RigidBody([9.0, 7.0, 5.0], [0.1, 0.2, -0.3], [0.05, -0.1, 0.2], shadow=True),
        "law": sacjax.PID(2.0, 16.0),
        "time": sacjax.Time(60.0, 61),
        "actuator": sacjax.ActuatorChain([sacjax.Actuator(limit=0.2, lag=0.1), own.Pyramid(MOMENTA)]),
        "allocator": own.MinimumNorm(),
        "solver": sacjax.Solver(rtol=1e-9, atol=1e-12),
    }
    return sacjax.ClosedLoop(**parts | changes)


@pytest.mark.parametrize(
    "changes",
    [{}, {"sampling": sacjax.Sampling(0.5, 0.1)}, {"law": sacjax.OpenLoop([0.01, 0.02, -0.03, 0]), "allocator": None}],
    ids=["continuous", "sampled", "no allocator"],
)
def test_four_wheels_on_three_axes_conserve_angular_momentum(changes):
    loop = pyramid(**changes)
    signals = sacjax.simulate(loop).signals
    momentum_B = signals["omega"] * loop.plant.inertia + signals["speeds"] @ own.AXES.T
    assert np.ptp(Rotation.from_mrp(signals["mrp"]).apply(momentum_B), axis=0).max() < 1e-7
    assert np.ptp(signals["speeds"], axis=0).max() > 0.5


def two_actuators(**changes):
    actuators = {"wheels": own.Pyramid(MOMENTA), "jets": own.Jets()}
    plant = sacjax.RigidBody([9.0, 7.0, 5.0])
    return pyramid(
        **{"plant": plant, "actuator": None, "actuators": actuators, "allocator": own.Dumping(0.1)} | changes
    )


@pytest.mark.long
def test_an_allocator_shares_the_control_among_actuators_in_simulation_and_in_c(tmp_path):
    result = sacjax.simulate(two_actuators())
    np.testing.assert_allclose(result.signals["wheels_speeds"], np.outer(np.exp(-0.1 * result.t), MOMENTA), atol=1e-8)
    np.testing.assert_allclose(result.signals["jets_demand"][0], -0.1 * own.AXES @ MOMENTA)
    assert result.metrics["peak_error"] < 1e-12

    sacjax.export(sacjax.Scenario(two_actuators(sampling=sacjax.Sampling(0.5))), out=tmp_path)
    demands = Controller(tmp_path)(
        command=[0, 0, 0], measured_output=[0.1, 0, 0], measured_rate=[0, 0, 0], measured_speeds=MOMENTA
    )
    wheels = np.linalg.pinv(own.AXES) @ [-0.2, 0, 0] + 0.1 * MOMENTA
    np.testing.assert_allclose(demands, [*(-0.1 * own.AXES @ MOMENTA), *wheels], atol=1e-14)


@pytest.mark.filterwarnings("error")
@pytest.mark.long
def test_a_load_that_switches_has_the_right_value_and_gradient():
    def final(values):
        stiffness, cut = values
        load = own.Spring(stiffness, cut)
        metrics = {"x": sacjax.Metric("position", "final")}
        plant = sacjax.DoubleIntegrator(1.0, 1.0)
        loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop(0.0), sacjax.Time(3.0), loads={"tether": load}, metrics=metrics)
        return sacjax.simulate(loop, signals=False).metrics["x"]

    def exact(values):
        rate, cut = jnp.sqrt(values[0]), values[1]
        return jnp.cos(rate * cut) - rate * jnp.sin(rate * cut) * (3 - cut)

    for found, expected in zip(*(jax.value_and_grad(fn)(np.array([4.0, 1.0])) for fn in (final, exact)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def navigated(**changes):
    parts = {
        "plant": sacjax.DoubleIntegrator(1.0),
        "law": sacjax.PID(1.0, 2.0),
        "time": sacjax.Time(10.0, 101),
        "command": sacjax.Step(1.0),
        "sampling": sacjax.Sampling(0.2),
        "sensors": {"range": own.Drifting(0.0, 0.0)},
        "filter": own.Differencer(),
    }
    return sacjax.ClosedLoop(**parts | changes)


def test_a_sensor_and_an_estimator_match_the_difference_equation():
    x, v, previous = 0.0, 0.0, 0.0
    for found in sacjax.simulate(navigated()).signals["position"][::2, 0]:
        assert abs(found - x) < 1e-12
        force = 1 - x - 2 * (x - previous) / 0.2
        previous, x, v = x, x + 0.2 * v + 0.02 * force, v + 0.2 * force


def test_each_case_of_a_noisy_sensor_has_its_own_independent_draws():
    loop = navigated(law=sacjax.PID(0.0, 0.0), sensors={"range": own.Drifting(0.3, 0.5)})
    signals = sacjax.simulate_cases(loop, sacjax.draw_cases(loop, {}, 4000), signals=True).signals
    t = 0.2 * np.arange(50)
    np.testing.assert_allclose(signals["measured_output"][:, 1::2, 0].var(0), 0.25 + 0.09 * t, rtol=0.1)
    assert np.diff(signals["measured_output"][:, 1::2, 0]).var() == pytest.approx(0.5 + 0.09 * 0.2, rel=0.02)


def guided(**changes):
    plant = sacjax.DoubleIntegrator(3.0, 0.2, 0.4)
    parts = {"command": sacjax.Constant(1.0), "guidance": own.Creep(2.0)}
    return sacjax.ClosedLoop(plant, own.Follower(3.0), sacjax.Time(10.0, 101), **parts | changes)


def test_guidance_gives_a_law_the_rate_and_acceleration_to_follow():
    result = sacjax.simulate(guided())
    np.testing.assert_allclose(result.signals["position"][:, 0], 1 - 0.8 * np.exp(-result.t / 2), atol=1e-6)
    assert result.metrics["final_error"] == pytest.approx(0.8 * np.exp(-5), rel=1e-4)
    assert np.isnan(sacjax.simulate(guided(command=None)).metrics["settling_time"])


@pytest.mark.long
def test_exported_c_has_the_guidance_and_every_measurement_that_a_copy_passed_on(tmp_path):
    loop = guided(sampling=sacjax.Sampling(0.1), events={"wall": own.Wall(0.9)})
    sacjax.export(sacjax.Scenario(loop), out=tmp_path)
    positions = sacjax.simulate(loop).signals["position"][:, 0]
    controller, x, v = Controller(tmp_path), 0.2, 0.4
    for position in positions[np.isfinite(positions)]:
        assert abs(position - x) < 1e-12
        (force,) = controller(command=1.0, measured_output=x, measured_rate=v)
        x, v = x + 0.1 * v + 0.005 * force / 3, v + 0.1 * force / 3
    assert x > 0.9


def test_a_sensor_whose_reading_is_only_measured_for_its_size_is_warned_of():
    with pytest.warns(UserWarning, match="`sensors.output` has no effect: the flight software reads only state"):
        sacjax.load("undock-mrac", {"sampling.period": 0.1, "sensors.output.noise": 0.01})


@pytest.mark.long
def test_check_linearises_ones_own_parts():
    def check(loop):
        return sacjax.check(sacjax.Scenario(loop), flown_margins=False)

    pushed_away = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0, 1e-3), sacjax.PID(1.0, 2.0), sacjax.Time(10.0), loads={"pull": own.Spring(-0.25)}
    )
    assert check(pushed_away).least_margins()["gain_down"]["value"] == pytest.approx(0.25, rel=1e-3)
    assert not check(sacjax.set_values(pushed_away, {"loads.pull.stiffness": -1.5})).ok

    at_rest = {"plant": sacjax.RigidBody([9.0, 7.0, 5.0]), "command": sacjax.Constant([1e-6, 0, 0])}
    mine = check(
        pyramid(**at_rest, actuator=sacjax.ActuatorChain([sacjax.Actuator(lag=0.1), own.Pyramid(np.zeros(4))]))
    )
    standard = check(pyramid(**at_rest, actuator=sacjax.Actuator(lag=0.1), allocator=None))
    assert mine.ok
    assert mine.least_margins()["phase"]["value"] == pytest.approx(standard.least_margins()["phase"]["value"], rel=1e-3)

    loop = navigated()
    edge = loop.plant.mass / check(loop).least_margins()["gain_up"]["value"]
    longer = sacjax.set_values(loop, {"time.end": 300.0})
    heavier, lighter = sacjax.simulate_cases(longer, {"plant.mass": [1.1 * edge, 0.9 * edge]}).code
    assert (sacjax.STATUSES[heavier], sacjax.STATUSES[lighter]) == ("ok", "diverged")


SCENARIO = """
format = 1
plant = { kind = "double_integrator", mass = "3 kg" }
law = { kind = "own_parts.py:Follower", mass = 3 }
command = { kind = "constant", value = "1 m" }
time = { end = 12, samples = 61 }
sampling = { period = 0.2 }
guidance = { kind = "own_parts.py:Creep", lag = 4 }
filter = { kind = "own_parts.py:Differencer" }
actuator = { kind = "chain", stages = [{ limit = "2 N" }, { scale = 0.9 }] }
sensors.range = { kind = "own_parts.py:Drifting", walk = "0.1 mm", noise = "1 mm" }
loads.tether = { kind = "own_parts.py:Spring", stiffness = "10 mN/m" }
events.wall = { kind = "own_parts.py:Wall", place = "80 cm" }
dispersions."loads.tether.stiffness" = { kind = "uniform", low = 0, high = "20 mN/m" }
dispersions."actuator.stages.2.scale" = { kind = "uniform", low = 0.8, high = 1.0 }
requirements.wall_time = { max = "5 s" }
campaign.success = 0.9

[tuning]
cost = { effort = 1.0 }
cases = 8
validation = 8
iterations = 15
rounds = 0
parameters."guidance.lag" = { low = "500 ms", high = 8 }
parameters."filter.gain" = { low = 0.5, high = 1.5 }
"""


@pytest.mark.long
def test_own_parts_are_dispersed_tuned_stored_and_reloaded_as_themselves(tmp_path):
    source = Path(shutil.copy(own.__file__, tmp_path))
    (tmp_path / "mine.toml").write_text(SCENARIO)
    done = sacjax.study(tmp_path / "mine.toml", out=tmp_path / "out")
    assert done.ok and done.sweeps["start"].verdict.passed == 0

    source.unlink()
    stored = sacjax.load(tmp_path / "out/tuned.toml").loop
    parts = (stored.guidance, stored.filter, stored.sensors["range"], stored.loads["tether"], stored.events["wall"])
    assert [type(part).__name__ for part in parts] == ["Creep", "Differencer", "Drifting", "Spring", "Wall"]
    assert stored.guidance.lag == done.tuned.after["guidance.lag"] and sacjax.replay(tmp_path / "out", 3).matches


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pyramid(allocator=None), "takes 4 inputs.*`allocator`"),
        (lambda: pyramid(actuator=None), "`allocator` gives demands of shapes"),
        (lambda: two_actuators(allocator=None), "need an `allocator`"),
        (lambda: two_actuators(actuator=own.Jets()), "both given"),
        (lambda: pyramid(loads={"a": own.Spring(1.0)}), "`loads.a`: A part needs `body.position_N`"),
        (lambda: guided(actuator=own.Jets()), "`actuator`: A `Wrench` holds vectors of 3"),
        (lambda: guided(loads={"a": sacjax.Step(1.0)}), "`loads.a` is a Step. Give a `sacjax.AbstractLoad`"),
        (lambda: navigated(filter=None), "`sensors.range` would have no effect"),
        (
            lambda: pyramid(actuator=sacjax.ActuatorChain([own.Pyramid(MOMENTA), sacjax.Actuator(limit=1.0)])),
            "only the last stage",
        ),
        (
            lambda: dataclasses.replace(pyramid(), plant=sacjax.DoubleIntegrator(1.0, axes=3)),
            "responds only to `force_B`",
        ),
    ],
)
def test_parts_that_do_not_fit_are_refused(make, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.describe(make())
