"""The six-degree-of-freedom body, its orbit and its loads, against inertial equations and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import sacjax

INERTIA = np.array([[9.0, 1.0, -0.5], [1.0, 7.0, 0.3], [-0.5, 0.3, 5.0]])
CENTRE = np.array([0.02, -0.01, 0.03])
ORBIT = sacjax.Orbit(1.0, 0.3, inclination=0.7, ascending_node=0.4, periapsis=1.1, mean_anomaly=0.5, mu=1.0)
TIGHT = sacjax.Solver("nonstiff", 1e-10, 1e-12)
POSITIONS = np.array([[0.1, 0.0, 0.05], [0.0, -0.1, 0.0]])
DIRECTIONS = np.array([[0.0, 1.0, 0.0], [0.6, 0.0, 0.8]])
THRUSTS = np.array([0.02, 0.03])


def dcm(mrp):
    return Rotation.from_mrp(np.array(mrp)).as_matrix().T


def hill(position, velocity):
    normal = np.cross(position, velocity)
    rows = np.array([position, np.cross(normal, position), normal])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), normal / (position @ position)


def two_body(t, w):
    return [*w[3:], *(-w[:3] / np.linalg.norm(w[:3]) ** 3)]


def final(field, start, end):
    return solve_ivp(field, (0, end), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("eccentricity", [None, 0.3, 0.95])
def test_an_orbit_is_two_body_motion_with_its_elements(eccentricity):
    orbit = sacjax.Orbit(1.0, eccentricity, inclination=0.7, ascending_node=0.4, periapsis=1.1, mu=1.0)
    times = np.append(np.linspace(0, 7, 29), [1e-3, 0.02, 6.27])
    positions, velocities = jax.jit(jax.vmap(orbit))(times)
    start = np.append(positions[0], velocities[0])
    flown = solve_ivp(two_body, (0, 7), start, "DOP853", rtol=1e-13, atol=1e-13, dense_output=True).sol(times).T
    np.testing.assert_allclose(np.hstack([positions, velocities]), flown, atol=2e-7)
    axes = Rotation.from_euler("ZXZ", [0.4, 0.7, 1.1]).as_matrix()
    np.testing.assert_allclose(positions[0], (1 - (eccentricity or 0)) * axes[:, 0], atol=1e-14)
    np.testing.assert_allclose(hill(*start.reshape(2, 3))[0][2], axes[:, 2], atol=1e-14)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.long
def test_a_thrusting_body_in_orbit_matches_newton_and_euler_in_inertial_axes(relative):
    offset, drift, mrp, spin = [0.02, -0.03, 0.01], [0.01, 0, -0.02], [0.3, -0.5, 0.6], [0.4, -0.9, 0.8]
    plant = sacjax.Spacecraft(2.0, INERTIA / 100, CENTRE, offset, drift, mrp, spin, ORBIT, relative)
    thrusters = sacjax.ThrusterCluster(POSITIONS, 3 * DIRECTIONS, 1.0)
    loads = {"gravity": sacjax.GravityGradient()}
    law = sacjax.OpenLoop(THRUSTS)
    loop = sacjax.ClosedLoop(plant, law, sacjax.Time(3.0, 2), actuator=thrusters, loads=loads, solver=TIGHT)
    pose = sacjax.simulate(loop).signals["pose"][-1]

    def frame(origin):
        return hill(origin[:3], origin[3:]) if relative else (np.eye(3), np.zeros(3))

    def field(t, w):
        dcm_BN, omega = w[6:15].reshape(3, 3), w[15:]
        radius = dcm_BN @ w[:3]
        torque = THRUSTS @ np.cross(POSITIONS - CENTRE, DIRECTIONS)
        torque += 3 * np.cross(radius, INERTIA / 100 @ radius) / np.linalg.norm(radius) ** 5
        alpha = np.linalg.solve(INERTIA / 100, torque - np.cross(omega, INERTIA / 100 @ omega))
        motion = two_body(t, w[:6]) + np.append(np.zeros(3), dcm_BN.T @ (THRUSTS @ DIRECTIONS) / 2)
        return [*motion, *np.cross(dcm_BN.T, omega).T.ravel(), *alpha]

    origin = np.concatenate(ORBIT(0.0))
    dcm_FN, frame_rate = frame(origin)
    dcm_BN = dcm(mrp) @ dcm_FN
    omega = spin + dcm_BN @ frame_rate
    position = dcm_FN.T @ offset + dcm_BN.T @ CENTRE
    velocity = dcm_FN.T @ drift + np.cross(frame_rate, dcm_FN.T @ offset) + dcm_BN.T @ np.cross(omega, CENTRE)
    end = final(field, [*origin + np.append(position, velocity), *dcm_BN.ravel(), *omega], 3)
    origin = final(two_body, origin, 3)
    dcm_FN, dcm_BN = frame(origin)[0], end[6:15].reshape(3, 3)
    np.testing.assert_allclose(pose[:3], dcm_FN @ (end[:3] - dcm_BN.T @ CENTRE - origin[:3]), atol=1e-8)
    np.testing.assert_allclose(dcm(pose[3:]), dcm_BN @ dcm_FN.T, atol=1e-8)


@pytest.mark.long
def test_momentum_is_conserved_through_wheels_a_fault_and_a_jump_in_mass_properties():
    after = {"mass": 5.0, "inertia": 2 * INERTIA, "centre_of_mass": [0.3, 0.1, -0.2]}
    axes = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 2.0]])
    tilts = np.array([[0.02, 0, 0], [0, 0.01, 0], [0, 0, 0], [0.01, 0.01, -0.03]])
    wheels = sacjax.WheelArray(
        axes,
        torque_limit=0.3,
        speed_limit=20.0,
        spin_inertia=0.1,
        initial_speed=[5, -5, 10, 0],
        viscous_friction=1e-3,
        coulomb_friction=2e-3,
        misalignment=tilts,
        fault_time=[0, 0, 4, 0],
        fault_scale=[1, 1, 0, 1],
    )
    loop = sacjax.ClosedLoop(
        sacjax.Spacecraft(3.0, INERTIA, CENTRE, [1, 2, 3], [0.1, -0.2, 0.05], [0.1, 0.2, -0.3], [0.2, -0.3, 0.5]),
        sacjax.OpenLoop([1.0, -0.1, 0.1, 0.0]),
        sacjax.Time(20.0, 21),
        actuator=wheels,
        jumps=[sacjax.Jump(after, 7.5, "momentum")],
        solver=TIGHT,
    )
    seen = sacjax.simulate(loop).signals
    true_axes = Rotation.from_rotvec(tilts).apply(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    momenta = []
    for k in range(21):
        mass, inertia, centre = (3.0, INERTIA, CENTRE) if k < 7.5 else after.values()
        dcm_NB, omega = dcm(seen["mrp"][k]).T, seen["omega"][k]
        linear = mass * (seen["velocity"][k] + dcm_NB @ np.cross(omega, centre))
        spin = dcm_NB @ (inertia @ omega + seen["wheel_momentum"][k] @ true_axes)
        momenta.append([*linear, *spin + np.cross(seen["position"][k] + dcm_NB @ centre, linear)])
    np.testing.assert_allclose(momenta, np.tile(momenta[0], (21, 1)), atol=1e-8)

    speeds = seen["wheel_speed"]
    drive = (0.3 - 2e-3) / 1e-3  # The first wheel is held to its torque limit, and then to its speed limit.
    assert -20 < speeds[-1, 0] < -19.8 and np.diff(speeds[:, 0])[4] == pytest.approx(
        -(drive + speeds[4:6, 0].mean()) / 100, 1e-3
    )
    coasting = (speeds[4, 2] + 2) * np.exp(-0.01 * 16) - 2
    assert speeds[-1, 2] == pytest.approx(coasting, 1e-8)


def test_the_loads_match_their_closed_forms():
    radius, speed, mu = 7e6, 7500.0, 3.986e14
    turned = dict(mrp_BN=np.array([0, 0, np.tan(np.pi / 8)]), centre_of_mass_B=np.array([0, 0, 0.1]))  # B's x is N's y.
    body = sacjax.Body(position_N=np.array([radius, 0, 0]), velocity_N=np.array([0, speed, 0]), mu=mu, **turned)

    drag = sacjax.Drag(1e-12, 2.0, [0, 0, 0.6])(0.0, body)
    force = -1e-12 * 2.2 * (speed - 7.292115e-5 * radius) ** 2
    np.testing.assert_allclose(np.append(*drag), [force, 0, 0, 0, 0.5 * force, 0], atol=1e-18)

    def sunlight(sun):
        return np.append(*sacjax.SolarPressure(2.0, [0, 0, 0.6], sun)(0.0, body)) / (2.6 * 4.56e-6)

    limb = np.arcsin(6378137 / radius)
    np.testing.assert_allclose(sunlight([3, 0, 0]), [0, 1, 0, -0.5, 0, 0], atol=1e-14)
    assert not sunlight([-1, 0.5, 0]).any()
    assert np.linalg.norm(sunlight([-np.cos(limb), np.sin(limb), 0])[:3]) == pytest.approx(0.5)

    # Over the equator the field points north, and over the north pole it points down at twice the strength.
    dipole = sacjax.ResidualDipole([1.0, 0, 0], tilt=0.0)
    over_pole = sacjax.Body(position_N=np.array([0, 0, radius]), mu=mu, **turned)
    for place, field in ((body, 1), (over_pole, -2)):
        np.testing.assert_allclose(dipole(0.0, place).torque_B, [0, -field * 7.7e15 / radius**3, 0], atol=1e-18)


def test_a_load_that_needs_an_orbit_says_so():
    loop = sacjax.ClosedLoop(
        sacjax.Spacecraft(1.0, [1, 1, 1]),
        sacjax.OpenLoop(np.zeros(6)),
        sacjax.Time(1.0),
        loads={"g": sacjax.GravityGradient()},
    )
    with pytest.raises(sacjax.InputError, match="`loads.g`: It needs a body in orbit"):
        sacjax.describe(loop)


@pytest.mark.long
def test_a_torque_uses_fuel_only_through_its_moment_arm():
    def loop(**arm):
        law = sacjax.OpenLoop([3.0, 0, 0, 0, 0, -0.5])
        actuator = sacjax.Actuator(specific_impulse=200.0, **arm)
        return sacjax.ClosedLoop(sacjax.Spacecraft(10.0, [9, 9, 9]), law, sacjax.Time(2.0, 2), actuator=actuator)

    def thrust(loop):
        return sacjax.simulate(loop).signals["fuel_mass"][-1, 0] * 200 * 9.80665 / 2

    assert thrust(loop(moment_arm=0.25)) == pytest.approx(3 + 0.5 / 0.25)
    with pytest.warns(UserWarning, match="counts no fuel for the torques"):
        assert thrust(loop()) == pytest.approx(3)


def test_the_monitors_give_the_angles_that_scipy_does():
    rng = np.random.default_rng(0)
    axis = np.array([1.0, -2.0, 2.0]) / 3
    errors = Rotation.random(50, rng=rng)
    monitors = sacjax.PointingError(), sacjax.BoresightError(5 * axis), sacjax.RollError(axis)

    @jax.vmap
    def angles(mrp):
        return jnp.stack([monitor({"command_error": jnp.append(jnp.ones(3), mrp)}) for monitor in monitors])

    total, boresight, roll = jax.jit(angles)(errors.as_mrp()).T
    np.testing.assert_allclose(total, errors.magnitude())
    np.testing.assert_allclose(np.cos(boresight), errors.apply(axis) @ axis, atol=1e-14)
    swing = errors * Rotation.from_rotvec(-np.outer(roll, axis))
    np.testing.assert_allclose(swing.magnitude(), boresight)
    cone = sacjax.ConeAngle([0, -2, 0], apex=[0, 1, 0])
    assert cone({"position": np.array([3.0, -4.0, 4.0])}) == pytest.approx(np.pi / 4)
