"""The standard allocator against linear and quadratic programming, and the layouts that are refused."""

import dataclasses
import tomllib

import jax
import numpy as np
import pytest
from scipy.optimize import linprog, nnls

import sacjax
from sacjax.loop.assembly import controller_of
from sacjax.scenarios.catalogue import FOLDER

PYRAMID = np.array([[1, 1, 2**0.5], [-1, 1, 2**0.5], [-1, -1, 2**0.5], [1, -1, 2**0.5]]) / 2
CORNERS = np.array([[x, y, z] for x in (1, -1) for y in (1, -1) for z in (1, -1)], float)
# Three thrusters at each corner of a cube.
CUBE = np.repeat(CORNERS, 3, 0), np.array([-corner * axis for corner in CORNERS for axis in np.eye(3)])
BODY = sacjax.RigidBody([9, 8, 6], shadow=True)
CRAFT = sacjax.Spacecraft(10.0, [9, 8, 6])


def loop_of(plant, actuator, **settings):
    hardware = {"actuators" if isinstance(actuator, dict) else "actuator": actuator}
    law = sacjax.PID(1.0, 1.0)
    return sacjax.ClosedLoop(plant, law, sacjax.Time(1.0), allocator=sacjax.Allocator(**settings), **hardware)


def allocate(loop, controls, **measured):
    allocator = controller_of(loop).allocator
    measured = {"omega": np.zeros(3), "output": np.zeros(controls.shape[1])} | measured
    for actuator in loop.installed_actuators().values():
        measured = actuator.measure(actuator.initial_state(actuator.demand_size(0))) | measured
    demands = jax.jit(jax.vmap(lambda control: allocator(0.0, control, measured)))(controls)
    demands = jax.tree.map(np.asarray, demands)
    return demands.get("actuator", demands)


def controls(size, count=200):
    rng = np.random.default_rng(0)
    random = rng.normal(size=(count, size)) * 10 ** rng.uniform(-2, 0.7, (count, 1))
    return np.vstack([np.eye(size), -np.eye(size) / 100, random])


def shares_met(made, wanted, tolerance):
    """Check that what is made has the direction of what is wanted, and return its share of that."""
    shares = (made * wanted).sum(1) / (wanted * wanted).sum(1)
    assert (np.linalg.norm(made / shares[:, None] - wanted, axis=1) <= tolerance * np.linalg.norm(wanted, axis=1)).all()
    return shares


def effects_of(positions, directions, centre=0.0):
    return np.hstack([directions, np.cross(positions - centre, directions)])


@pytest.mark.parametrize("axes", [np.eye(3), PYRAMID, np.random.default_rng(1).normal(size=(6, 3))], ids=len)
def test_wheels_keep_the_direction_and_reach_as_far_as_any_allocation(axes):
    wanted = controls(3)
    demands = allocate(loop_of(BODY, sacjax.WheelArray(3 * axes, torque_limit=0.5)), wanted)
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    shares = shares_met(demands @ axes, wanted, 1e-9)
    assert np.abs(demands).max() <= 0.5 + 1e-12 and (shares < 0.9).any()
    least = wanted @ np.linalg.pinv(axes)
    free = np.abs(least).max(1) <= 0.5
    np.testing.assert_allclose(demands[free], least[free], atol=1e-12)

    def best(torque):
        bounds = [(-0.5, 0.5)] * len(axes) + [(0, 1)]
        return linprog(-np.eye(len(bounds))[-1], A_eq=np.vstack([axes, -torque]).T, b_eq=np.zeros(3), bounds=bounds).x[
            -1
        ]

    ratios = shares[~free] / [best(torque) for torque in wanted[~free]]
    assert ratios.min() > 1 - 1e-6


@pytest.mark.long
def test_wheels_go_round_a_failed_wheel_and_a_full_one_and_steer_their_momenta_at_no_torque():
    wheels = sacjax.WheelArray(PYRAMID, torque_limit=5.0, momentum_limit=10.0)
    wanted = controls(3)[:40] / 10
    momentum = np.array([9.95, 1.0, 2.0, -3.0])

    told = allocate(loop_of(BODY, wheels), wanted, wheel_momentum=np.zeros(4), wheel_health=np.array([1, 0, 0.5, 1]))
    np.testing.assert_allclose(told * [1, 0, 0.5, 1] @ PYRAMID, wanted, atol=1e-9)
    assert not told[:, 1].any()

    full = allocate(loop_of(BODY, wheels), wanted, wheel_momentum=momentum)
    np.testing.assert_allclose(full @ PYRAMID, wanted, atol=1e-9)
    assert full[:, 0].min() == 0

    steered = allocate(loop_of(BODY, wheels, null_gain=0.1), np.zeros((1, 3)), wheel_momentum=momentum)
    null = np.array([1, -1, 1, -1]) / 2
    np.testing.assert_allclose(steered[0], 0.1 * null * (null @ momentum), atol=1e-12)


@pytest.mark.parametrize("layout", ["free-flyer", "final-approach", "cube, one failed"])
@pytest.mark.long
def test_thrusters_only_push_keep_the_direction_and_have_the_least_norm(layout):
    if layout.startswith("cube"):
        cluster, health = sacjax.ThrusterCluster(*CUBE, 1.0), np.arange(24) != 5
    else:
        text = (FOLDER / f"{layout}.toml").read_text()
        table = tomllib.loads(text)["actuator"]
        cluster, health = sacjax.ThrusterCluster(table["positions"], table["directions"], 1.0), np.ones(12, bool)
    centre = cluster.positions.mean(0) + 0.01
    effects = effects_of(cluster.positions, cluster.directions, centre) * health[:, None]
    wanted = controls(6)
    quarter_turn = np.array([0, 0, 0, 0, 0, np.tan(np.pi / 8)])
    loop = loop_of(CRAFT, cluster, centre_of_mass=centre)
    forces = allocate(loop, wanted, output=quarter_turn, thruster_health=1.0 * health)

    in_body_axes = wanted[:, [1, 0, 2, 3, 4, 5]] * [1, -1, 1, 1, 1, 1]
    shares = shares_met(forces @ effects, in_body_axes, 1e-4)
    assert forces.min() >= 0 and forces.max() == pytest.approx(1) and (shares < 0.9).any()
    np.testing.assert_allclose(shares[forces.max(1) < 0.999], 1, rtol=1e-4)
    within = forces.max(1) < 0.999
    for force, wrench in zip(forces[within], in_body_axes[within], strict=True):
        least, _ = nnls(np.vstack([1e6 * effects.T, np.eye(len(force))]), np.append(1e6 * wrench, 0 * force))
        np.testing.assert_allclose(force, least, atol=1e-3 * least.max())


@pytest.mark.long
def test_with_both_the_wheels_make_the_torque_and_the_thrusters_the_force():
    both = {"wheels": sacjax.WheelArray(PYRAMID), "jets": sacjax.ThrusterCluster(*CUBE, 100.0)}
    wanted = controls(6, 5)
    demands = allocate(loop_of(CRAFT, both), wanted)
    np.testing.assert_allclose(demands["wheels"] @ PYRAMID, wanted[:, 3:], atol=1e-9)
    np.testing.assert_allclose(demands["jets"] @ effects_of(*CUBE), wanted * [1, 1, 1, 0, 0, 0], atol=1e-4)


REFUSED = {
    r"cannot make torque about \[0.0, 0.0, 1.0\]": lambda: loop_of(
        BODY, sacjax.WheelArray([[1, 0, 0], [0, 1, 0], [1, 1, 0]])
    ),
    "cannot make torque about": lambda: loop_of(BODY, sacjax.WheelArray([[1, 0, 0], [0, 1, 1]])),
    "axes.2` has zero length": lambda: sacjax.WheelArray([[1, 0, 0], [0, 0, 0], [0, 0, 1]]),
    "directions.1` has zero length": lambda: sacjax.ThrusterCluster([[1, 0, 0]], [[0, 0, 0]], 1.0),
    r"cannot make a pure torque about \+z, torque about -z\.": lambda: loop_of(
        BODY, sacjax.ThrusterCluster(CUBE[0][2::3], CUBE[1][2::3], 1.0)
    ),
    r"cannot make a pure force along -x\.": lambda: loop_of(
        CRAFT, sacjax.ThrusterCluster(*(rows[CUBE[1][:, 0] >= 0] for rows in CUBE), 1.0)
    ),
    "Add `allocator = {}`": lambda: dataclasses.replace(loop_of(BODY, sacjax.WheelArray(np.eye(3))), allocator=None),
    "does not tell it what each demand does": lambda: loop_of(BODY, sacjax.Actuator(limit=1.0)),
    "needs four wheels": lambda: loop_of(BODY, sacjax.WheelArray(np.eye(3)), null_gain=0.1),
    "`WheelArray.speed_limit` needs `spin_inertia`": lambda: sacjax.WheelArray(np.eye(3), speed_limit=1.0),
    "without a `null_gain`": lambda: loop_of(BODY, sacjax.WheelArray(PYRAMID), preferred_momentum=0.1),
    "beyond the `momentum_limit`": lambda: sacjax.WheelArray(PYRAMID, momentum_limit=1.0, initial_momentum=-2.0),
    "never fires": lambda: sacjax.load("final-approach", {"actuator.minimum_impulse": 1e3}).loop,
    "Swap them": lambda: sacjax.load("cubesat", {"filter.gyro": "star_tracker", "filter.tracker": "gyro"}).loop,
    "perigee inside the Earth": lambda: sacjax.Orbit(6.9e6, 0.1),
    "plant.shadow = true": lambda: sacjax.ClosedLoop(
        sacjax.RigidBody([1, 1, 1]), sacjax.MRPFeedback(1, 1), sacjax.Time(1)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_work_is_refused_with_the_cause(message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.describe(REFUSED[message]())


def test_dispersing_the_design_warns_that_the_allocator_knows_it():
    loop = loop_of(BODY, sacjax.WheelArray(PYRAMID))
    with pytest.warns(UserWarning, match="disperse `actuator.misalignment`"):
        sacjax.draw_cases(loop, {"actuator.axes.1.1": sacjax.Uniform(0.4, 0.6)}, 2)
