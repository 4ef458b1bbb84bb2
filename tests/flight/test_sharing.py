"""Allocation at the limits, against linear programming and bounded least squares, and of a user's actuator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

import sacjax
from sacjax.flight.devices import devices_of
from sacjax.flight.sharing import within_limits

OPPOSED = np.vstack([np.eye(3), -np.eye(3)])
BODY = sacjax.RigidBody([9, 8, 6], shadow=True)


def shared(effects, lower, upper, wanted, keep_direction=True):
    effectiveness = sacjax.Effectiveness(force_B=effects, lower=lower, upper=upper, rating=upper)
    devices = devices_of(effectiveness, len(effects), np.zeros(3), sacjax.Wrench(wanted), clip=False)
    return within_limits(devices, wanted, 12, keep_direction=keep_direction)


def reach(effects, lower, upper, direction):
    bounds = [*zip(lower, upper, strict=True), (0, None)]
    cost = -np.eye(len(bounds))[-1]
    return linprog(cost, A_eq=np.vstack([effects, -direction]).T, b_eq=np.zeros(3), bounds=bounds).x[-1]


@pytest.mark.parametrize("one_sided", [False, True])
def test_unequal_devices_meet_what_can_be_met_and_otherwise_come_nearest(one_sided):
    rng = np.random.default_rng(0)
    share = jax.jit(shared, static_argnums=4)
    for _ in range(40):
        effects = np.vstack([OPPOSED + 0.2 * rng.normal(size=(6, 3)), rng.normal(size=(2, 3))])
        upper = 10 ** rng.uniform(0, 1.5, 8)
        lower = 0 * upper if one_sided else -upper
        direction = rng.normal(size=3)
        most = direction * reach(effects, lower, upper, direction)
        tolerance = 1e-5 * np.linalg.norm(most)

        demands = np.asarray(share(effects, lower, upper, 0.99 * most, True))
        assert (demands >= lower - 1e-12).all()
        assert (demands <= upper + 1e-12).all()
        np.testing.assert_allclose(demands @ effects, 0.99 * most, atol=tolerance)
        nearest = lsq_linear(effects.T, 2 * most, (lower, upper), method="bvls").x
        made = share(effects, lower, upper, 2 * most, False) @ effects
        np.testing.assert_allclose(made, nearest @ effects, atol=tolerance)


def test_the_sound_axes_go_on_working_however_little_is_left_of_another():
    share = jax.jit(shared)
    for lean in [0.0, *np.geomspace(1e-9, 0.1, 40)]:
        effects = OPPOSED * np.array([0, 1, 1, 1, 1, 1])[:, None]
        effects[[1, 4], 0] = lean
        made = share(effects, np.zeros(6), np.ones(6), np.full(3, 0.05)) @ effects
        np.testing.assert_allclose(made[1:], 0.05, atol=3e-3)
        assert made[0] == pytest.approx(min(1.95 * lean, 0.05), abs=2e-4)


@pytest.mark.long
def test_derivatives_match_differences_within_the_limits_beyond_them_and_without_an_axis():
    def made(wanted, effects, upper):
        return shared(effects, -upper, upper, wanted) @ effects

    value = jax.jit(made)
    jacobians = jax.jit(jax.jacrev(made, (0, 1, 2)))
    rng = np.random.default_rng(1)
    sound = rng.normal(size=(4, 3))
    for size, effects in ((0.0, sound), (0.2, sound), (9.0, sound), (3.0, sound * [1, 1, 0.02])):
        point = size * rng.normal(size=3), effects, np.array([1, 2, 1.5, 1])
        steps = [1e-5 * rng.normal(size=each.shape) for each in point]
        ahead = value(*(each + step for each, step in zip(point, steps, strict=True)))
        behind = value(*(each - step for each, step in zip(point, steps, strict=True)))
        change = sum(np.tensordot(j, step, step.ndim) for j, step in zip(jacobians(*point), steps, strict=True))
        np.testing.assert_allclose(change, (ahead - behind) / 2, atol=1e-7)


@pytest.mark.long
def test_thrusters_that_are_just_about_to_fire_keep_their_derivative():
    jacobian = jax.jit(jax.jacfwd(lambda wanted: shared(OPPOSED, np.zeros(6), np.ones(6), wanted) @ OPPOSED))
    for wanted in ([0.0, 0, 0], [0.5, 0, 0]):
        np.testing.assert_allclose(jacobian(np.array(wanted)), np.eye(3), atol=1e-6)


class Rods(sacjax.AbstractActuator):
    def __call__(self, t, state, demand, body):
        return sacjax.Wrench(torque_B=jnp.cross(demand, body.measured["field"])), state

    def effectiveness_at(self, measured):
        most = jnp.full(3, 2.0)
        return sacjax.Effectiveness(
            torque_B=jnp.cross(jnp.eye(3), measured["field"]), lower=-most, upper=most, rating=most
        )


def installation_of(actuators):
    loop = sacjax.ClosedLoop(BODY, sacjax.PID(1.0, 1.0), sacjax.Time(1.0))
    return loop.installation("allocator")._replace(actuators=actuators)


def allocate(actuators, torque, **measured):
    installation = installation_of(actuators)
    sacjax.Allocator().check_in_loop(installation)
    allocator = sacjax.Allocator().installed_in(installation)
    return jax.jit(lambda control: allocator(0.0, control, {"omega": np.zeros(3)} | measured))(np.array(torque))


def test_rods_alone_make_the_torque_across_the_field():
    field = np.array([1, 2, 2]) * 1e-5
    torque = np.array([1e-5, 0, 0])
    dipole = allocate({"rods": Rods()}, torque, field=field)["rods"]
    np.testing.assert_allclose(dipole, np.cross(field, torque) / (field @ field), atol=1e-6)


def test_rods_add_to_what_wheels_can_make():
    field = np.array([0, 0, 5e-5])
    actuators = {"rods": Rods(), "wheels": sacjax.WheelArray(np.eye(3), torque_limit=1e-3)}
    demands = allocate(actuators, [1.09e-3, 0, 5e-4], field=field, wheel_momentum=np.zeros(3))
    np.testing.assert_allclose(demands["wheels"] + np.cross(demands["rods"], field), [1.09e-3, 0, 5e-4], atol=1e-9)
    assert np.abs(demands["wheels"]).max() <= 1e-3


@pytest.mark.long
def test_thrusters_make_only_the_torque_that_the_wheels_cannot():
    positions = np.roll(np.abs(OPPOSED), 1, axis=1)
    actuators = {
        "jets": sacjax.ThrusterCluster(positions, OPPOSED, 5.0),
        "wheels": sacjax.WheelArray(np.eye(3), torque_limit=1.0),
    }
    demands = allocate(actuators, [3.0, 0, 0], wheel_momentum=np.zeros(3))
    np.testing.assert_allclose(demands["wheels"], [1, 0, 0], atol=1e-6)
    np.testing.assert_allclose(demands["jets"] @ np.cross(positions, OPPOSED), [2, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    "actuator",
    [
        sacjax.WheelArray(np.eye(3), momentum_limit=0.015, spin_inertia=2.4e-5, initial_speed=2000),
        sacjax.WheelArray(np.eye(3), speed_limit=600, spin_inertia=2.4e-5, initial_momentum=[0, -0.048, 0]),
        sacjax.Actuator(momentum_limit=0.015, initial_momentum=0.048),
    ],
)
def test_wheels_that_start_beyond_a_limit_get_a_warning(actuator):
    with pytest.warns(UserWarning, match="with 0.048 N m s, but its"):
        actuator.check_in_loop(installation_of({"actuator": actuator}))
