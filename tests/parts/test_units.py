"""Numbers with units and attitudes in any form, wherever a user can write them; and the metrics `rms` and `mean`."""

import dataclasses
import json

import numpy as np
import pint
import pytest
from scipy.spatial.transform import Rotation

import sacjax

DEGREE = np.pi / 180


@pytest.mark.parametrize(
    ("name", "key", "written", "value"),
    [
        ("spheres", "actuator.limit", "40 mN", 0.04),
        ("spheres", "actuator.minimum_impulse", "2.2 mNs", 0.0022),
        ("spheres", "plant.mass", "20 lb", 9.0718474),
        ("spheres", "time.end", "2 min", 120),
        ("spheres", "command.size", "1e3mm", 1),
        ("spheres", "model.omega_n", "0.02 Hz", 0.04 * np.pi),
        ("spheres", "model.zeta", "90 %", 0.9),
        ("spheres", "law.alpha", "6 /min", 0.1),
        ("spheres", "sensors.acceleration.noise", "2 mm/s^2", 0.002),
        ("spheres", "filter.initial_rate", "3.6 km/h", 1),
        ("undock-pd", "law.kd", "2 N s/cm", 200),
        ("attitude", "plant.initial_omega", ["3000 rpm", 0.5, "-2 deg/s"], [100 * np.pi, 0.5, -2 * DEGREE]),
        ("attitude", "plant.initial_omega", "[1, 2, 3] arcsec/s", np.array([1, 2, 3]) * DEGREE / 3600),
        ("attitude", "plant.inertia", "[1e6, 1e6, 1e6] g cm²", [0.1] * 3),
        ("flexible", "command.size", "120°", 120 * DEGREE),
        ("docking", "disturbance.terms.1.value", ["1 mN"] * 3 + ["2 mN m"] * 3, [0.001] * 3 + [0.002] * 3),
        ("undock", "plant.mass", pint.Quantity(500, "g"), 0.5),
    ],
)
def test_a_unit_is_converted_in_a_file_and_by_key_and_is_stored_in_si(name, key, written, value):
    scenario = sacjax.load(name, {key: written, "tuning": None})
    np.testing.assert_allclose(sacjax.get_value(scenario.loop, key), value, rtol=1e-12)
    assert type(sacjax.get_value(scenario.loop, key) * np.ones((2, 1))) is np.ndarray
    np.testing.assert_allclose(sacjax.get_value(sacjax.load(scenario, {"name": "again"}).loop, key), value, rtol=1e-12)
    np.testing.assert_allclose(
        sacjax.get_value(sacjax.set_values(scenario.loop, {key: written}), key), value, rtol=1e-12
    )


def test_limits_dispersions_bounds_levels_and_jumps_take_the_unit_of_what_they_are_for():
    scenario = sacjax.load(
        "undock",
        {
            "requirements": {"peak_control": {"max": "110 mN"}, "ise": {"max": "1 cm^2 min"}},
            "dispersions": {
                "plant.mass, command.size": {"kind": "uniform", "low": ["4 kg", "90 cm"], "high": ["9000 g", 1.1]}
            },
            "tuning.parameters": {"model.omega_n": {"low": "1 deg/s", "high": "0.1 Hz"}},
            "metrics": {
                "settled": {"signal": "velocity_1", "reduce": "settling", "level": "1 mm/s", "after": "0.5 min"},
                "box": {"signal": "position", "reduce": "envelope", "upper": {"kind": "constant", "value": "105 cm"}},
            },
            "jumps": [{"time": "1 min", "plant": {"mass": "9700 g"}}],
            "baseline": {"kind": "pid", "kp": "1 mN/cm"},
        },
    )
    found = [
        scenario.requirements["peak_control"].max,
        scenario.requirements["ise"].max,
        *scenario.dispersions["plant.mass, command.size"].low,
        scenario.tuning.parameters["model.omega_n"].high,
        scenario.loop.metrics["settled"].level,
        scenario.loop.metrics["box"].upper.value,
        scenario.loop.jumps[0].plant["mass"],
        scenario.baseline.kp,
    ]
    np.testing.assert_allclose(found, [0.11, 0.006, 4, 0.9, 0.2 * np.pi, 0.001, 1.05, 9.7, 0.1])


def test_units_in_python_and_on_the_command_line(cli):
    actuator = sacjax.Actuator(limit="40 mN")
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator("2 kg"), sacjax.OpenLoop(1.0), sacjax.Time("1 s"), actuator=actuator
    )
    assert actuator.limit == 0.04
    np.testing.assert_allclose(
        sacjax.simulate_cases(loop, {"actuator.limit": ["1 mN", 0.5]}).metrics["fuel"], [0.001, 0.5]
    )
    drawn = sacjax.draw_cases(loop, {"plant.mass": sacjax.Uniform("1000 g", "2 kg")}, 50)["plant.mass"]
    assert 1 <= drawn.min() < drawn.max() <= 2
    with pytest.raises(sacjax.InputError, match="`actuator.limit` is in mN.*Give it in N m"):
        sacjax.ClosedLoop(sacjax.RigidBody([1, 1, 1]), sacjax.PID(1), sacjax.Time(1), actuator=actuator)

    code, out, _ = cli("init", "undock", "--set", "plant.mass=9700 g", "--json")
    assert code == 0 and json.loads(out)["plant"]["mass"] == pytest.approx(9.7)
    code, _, err = cli("run", "undock", "--set", "plant.mass=9.7 m")
    assert code == 2 and "`plant.mass` is in m, which has the wrong dimension. Give it in kg" in err


@pytest.mark.parametrize(
    ("name", "key", "written", "message"),
    [
        ("spheres", "actuator.limit", "40 mN m", "`actuator.limit` is in mN m, which has the wrong dimension"),
        ("spheres", "sampling.period", "10 Hz", "`sampling.period` is in Hz.*Give it in s"),
        ("spheres", "model.zeta", "50 deg", "`model.zeta` is in deg, but it has no unit"),
        ("spheres", "model.zeta", "6 dB", "`model.zeta` is in dB"),
        ("spheres", "law.alpha", "1 rpm", "`law.alpha` is in rpm"),
        ("spheres", "sensors.output.noise", "1 mm/s", "`sensors.output.noise` is in mm/s.*Give it in m,"),
        ("spheres", "requirements.fuel.max", "2 kg", "`requirements.fuel.max` is in kg.*Give it in N s"),
        ("spheres", 'dispersions."plant.mass".low', "4 N", '`dispersions."plant.mass".low` is in N'),
        ("spheres", 'tuning.parameters."model.omega_n".low', "0.01 m", '"model.omega_n".low` is in m'),
        ("spheres", "plant.mass", "4,3 kg", "`plant.mass` needs a number"),
        ("spheres", "plant.mass", "4 bricks", 'the unit "bricks", which is not known'),
        ("spheres", "plant.mass", "1 kg + 300 g", "not known"),
        ("spheres", "plant.mass", "1 kg**9**9**9**9", "not known"),
        ("spheres", "plant.mass", "-4 kg", "`plant.mass` must be positive"),
        ("spheres", "command.size", {"quaternion": [1, 0, 0, 0]}, "`command.size` is given an attitude"),
        ("attitude-sac", "command.size", ["0 deg", "0 deg", "120 deg"], "`command.size` is in deg, but it holds MRPs"),
        ("attitude-sac", "requirements.final_error.max", "0.1 deg", "MRPs, which are not angles"),
        ("attitude-sac", "plant.initial_mrp", [0.5] * 4, "Write a quaternion as"),
        ("attitude-sac", "plant.initial_mrp", {"quaternion": [1, 1, 0, 0]}, "a quaternion of norm 1.414"),
        ("attitude-sac", "plant.initial_mrp", {"euler_321": [30, 0, 0]}, "more than a whole turn"),
        ("attitude-sac", "plant.initial_mrp", {"euler_331": [1, 0, 0]}, "which is no attitude"),
        ("attitude-sac", "plant.initial_mrp", {"axis": [0, 0, 0], "angle": 1}, "zero length"),
        ("attitude-sac", "plant.initial_omega", {"euler_321": [1, 0, 0]}, "holds values in rad/s"),
        ("docking", "disturbance.terms.1.value", "1 mN", "give all 6 entries"),
        ("rohrs", "disturbance", {"kind": "constant", "value": "1 N"}, "none that is declared"),
    ],
)
def test_the_wrong_dimension_and_other_slips_are_refused_by_name(name, key, written, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.load(name, {key: written})


def turn(axis, angle):
    """The matrix from a frame's components to those of one turned about its axis number `axis`."""
    i, j = axis % 3, (axis + 1) % 3
    matrix = np.eye(3)
    matrix[[i, i, j, j], [i, j, i, j]] = np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)
    return matrix


def test_every_form_of_an_attitude_gives_the_same_matrix():
    def matrix(attitude):
        return sacjax.mrp_to_matrix(sacjax.RigidBody([1, 1, 1], attitude).initial_mrp)

    rng = np.random.default_rng(0)
    for sequence in "321 313 123 121 232 213 131 132 212 231 312 323".split():
        angles = rng.uniform(-3, 3, 3)
        first, second, third = (turn(int(axis), angle) for axis, angle in zip(sequence, angles, strict=True))
        exact = third @ second @ first
        rotation = Rotation.from_matrix(exact.T)
        x, y, z, w = rotation.as_quat()
        for attitude in (
            {f"euler_{sequence}": [f"{angle / DEGREE} deg" for angle in angles]},
            {"quaternion": [-w, -x, -y, -z]},
            {"quaternion_xyzw": [x, y, z, w]},
            {"axis": rotation.as_rotvec(), "angle": rotation.magnitude()},
            rotation,
        ):
            np.testing.assert_allclose(matrix(attitude), exact, atol=1e-12)


def test_an_attitude_serves_as_a_command_a_row_a_choice_and_part_of_a_pose():
    quarter = {"euler_321": ["90 deg", 0, 0]}
    mrp = [0, 0, np.tan(np.pi / 8)]
    table = {"kind": "table", "times": [0, 9], "values": [{"quaternion": [1, 0, 0, 0]}, quarter]}
    choice = {"plant.initial_mrp": {"kind": "choice", "values": [quarter]}}
    scenario = sacjax.load("attitude-sac", {"command": table, "dispersions": choice})
    np.testing.assert_allclose(scenario.loop.command.values, [[0, 0, 0], mrp], atol=1e-15)
    np.testing.assert_allclose(scenario.dispersions["plant.initial_mrp"].values, [mrp], atol=1e-15)
    pose = sacjax.load("docking", {"command": {"kind": "constant", "value": ["50 cm", 0, 0, quarter]}})
    np.testing.assert_allclose(pose.loop.command.value, [0.5, 0, 0, *mrp], atol=1e-15)
    with pytest.raises(sacjax.InputError, match="rows 1 and 2.*long way"):
        sacjax.Table([0, 9], [{"euler_321": ["100 deg", 0, 0]}, {"euler_321": ["-100 deg", 0, 0]}])


class Heater(sacjax.AbstractLoad):
    height: sacjax.Numeric = sacjax.numeric("not in SI", "km")
    rate: sacjax.Numeric = sacjax.numeric("in turns", "Hz")
    push: sacjax.Numeric = sacjax.numeric("in the control's unit", "{u}")

    def __call__(self, t, body):
        return self.push[None]


def test_a_field_of_ones_own_gets_the_unit_that_it_declares():
    load = Heater("400000 m", "2 kHz", "3 mN")
    loop = dataclasses.replace(sacjax.load("undock").loop, loads={"heater": load})
    assert dataclasses.astuple(loop.loads["heater"]) == pytest.approx((400, 2000, 0.003))


def test_rms_and_mean_match_a_sine_and_a_metric_states_its_unit():
    def in_degrees(t, signals):
        return signals["command"] / DEGREE

    metrics = {
        "rms": sacjax.Metric("command", "rms"),
        "mean": sacjax.Metric("command_1", "mean", after=1.0, before=3.0),
        "shown": sacjax.Metric(in_degrees, "rms", unit="deg"),
    }
    plant = sacjax.FlexibleBody(100.0, 1.5, 5.0)
    command = sacjax.Sine("2 rad", "0.25 Hz", "-90 deg")
    loop = sacjax.ClosedLoop(plant, sacjax.PID(1.0), sacjax.Time(8.0), command=command, metrics=metrics)
    done = sacjax.run(sacjax.Scenario(loop, requirements={"shown": sacjax.Requirement(max="1.5 rad")}))
    found = [done.result.metrics[name] for name in metrics]
    np.testing.assert_allclose(found, [np.sqrt(2), 4 / np.pi, np.sqrt(2) / DEGREE], rtol=1e-6)
    assert done.ok and done.scenario.requirements["shown"].max == pytest.approx(1.5 / DEGREE)
    assert [sacjax.describe(loop).units[name] for name in metrics] == ["rad", "rad", "deg"]
    with pytest.raises(sacjax.InputError, match='`metrics.tilt.unit` is "deg", but the values are in rad'):
        sacjax.describe(dataclasses.replace(loop, metrics={"tilt": sacjax.Metric("angle", unit="deg")}))
