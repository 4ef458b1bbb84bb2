"""Plants against inertial equations of motion, invariants and published cases."""

import dataclasses

import numpy as np
import pytest
from orbit import jacobian
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import sacjax


def coast(plant, control, end):
    loop = sacjax.ClosedLoop(
        plant, sacjax.OpenLoop(control), sacjax.Time(end, 11), solver=sacjax.Solver("nonstiff", 1e-10, 1e-12)
    )
    return sacjax.simulate(loop).signals


def final(field, start, end):
    return solve_ivp(field, (0, end), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


def test_a_tumble_through_a_shadow_switch_matches_basilisk_and_conserves():
    inertia = np.array([500, 200, 300])
    seen = coast(sacjax.RigidBody(inertia, initial_omega=[0.5, -0.4, 0.7], shadow=True), np.zeros(3), 10)
    np.testing.assert_allclose(seen["mrp"][-1], [0.373034285, -0.00239564413, 0.208570797], atol=1e-8)
    momentum = Rotation.from_mrp(np.array(seen["mrp"])).apply(np.array(inertia * seen["omega"]))
    np.testing.assert_allclose(momentum, np.tile([250, -80, 210], (11, 1)), rtol=1e-8)
    np.testing.assert_allclose(seen["omega"] ** 2 @ inertia, 304, rtol=1e-8)


def test_the_orbit_matches_cartesian_two_body_motion():
    def field(t, w):
        outward = w[:2] / np.hypot(*w[:2])
        return [*w[2:], *((0.11 - 1 / (w[:2] @ w[:2])) * outward + 0.94 * np.array([-outward[1], outward[0]]))]

    x, y, vx, vy = final(field, [0.75 / 1.49, 0, 0.1 / 0.75**0.5, 1.49 / 0.75**0.5], 1)
    h, r = x * vy - y * vx, np.hypot(x, y)
    plant = sacjax.OsculatingOrbit([0.75, 0.49, 0.1])
    np.testing.assert_allclose(
        coast(plant, [0.94, 0.11], 1)["output"][-1], [h * h, h * h / r - 1, h * (x * vx + y * vy) / r], rtol=1e-8
    )
    by_complex_step = jacobian()
    np.testing.assert_allclose(sacjax.linearise(plant, [0.94, 0.11])[0], by_complex_step, atol=1e-6)


def test_elliptic_relative_motion_matches_two_inertial_orbits():
    offset, drift, radius, speed = np.array([0.02, -0.03, 0.01]), np.array([0.01, 0, -0.02]), 0.7, (1.3 / 0.7) ** 0.5
    plant = sacjax.EllipticRelativeMotion(1, offset, drift, semi_major_axis=1, eccentricity=0.3, mu=1)
    start = np.array([radius, 0, 0, 0, speed, 0])
    apart = np.append(offset, drift + np.cross([0, 0, speed / radius], offset))
    target, chaser = (
        final(lambda t, w: [*w[3:], *(-w[:3] / np.linalg.norm(w[:3]) ** 3)], w, 4) for w in (start, start + apart)
    )
    expected = Rotation.from_rotvec([0, 0, -np.arctan2(target[1], target[0])]).apply(chaser[:3] - target[:3])
    np.testing.assert_allclose(coast(plant, np.zeros(3), 4)["position"][-1], expected, atol=1e-8)


def test_the_relative_docking_model_matches_two_inertial_rigid_bodies():
    plant = dataclasses.replace(sacjax.load("docking").loop.plant, initial_omega=[0.01, 0.03, -0.02])
    force, torque = np.array([1.0, -2, 0.5]), np.array([0.3, 0.1, -0.2])

    def body(inertia, force, torque):
        def field(t, w):
            axes, omega = w[:9].reshape(3, 3), w[9:12]  # The columns of `axes` are the body's axes.
            spin_up = np.linalg.solve(inertia, torque - np.cross(omega, inertia @ omega))
            return [*(axes @ np.cross(np.eye(3), omega)).ravel(), *spin_up, *w[15:], *(axes @ force / plant.mass)]

        return field

    axes = Rotation.from_mrp(plant.initial_mrp).as_matrix()
    spin = axes @ (plant.initial_omega - plant.initial_relative_omega)
    place, speed = (
        plant.hold_point + axes @ plant.initial_position,
        np.cross(spin, plant.hold_point) + axes @ plant.initial_velocity,
    )
    chaser = final(body(plant.inertia, force, torque), [*axes.ravel(), *plant.initial_omega, *place, *speed], 20)
    target = final(body(plant.target_inertia, np.zeros(3), 0), [*np.eye(3).ravel(), *spin, *np.zeros(6)], 20)
    chaser_axes, target_axes = chaser[:9].reshape(3, 3), target[:9].reshape(3, 3)
    seen = coast(plant, np.append(force, torque), 20)
    np.testing.assert_allclose(
        seen["position"][-1], (chaser[12:15] - target_axes @ plant.hold_point) @ chaser_axes, atol=1e-7
    )
    np.testing.assert_allclose(sacjax.mrp_to_matrix(seen["mrp"][-1]), chaser_axes.T @ target_axes, atol=1e-8)


def test_a_case_whose_entries_make_the_inertia_indefinite_is_named():
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody(np.eye(3)), sacjax.OpenLoop(np.zeros(3)), sacjax.Time(1), solver=sacjax.Solver("nonstiff")
    )
    codes = sacjax.simulate_cases(loop, {"plant.inertia.1.2": [0.1, 2.0]}).code
    assert [sacjax.STATUSES[code] for code in codes] == ["ok", "bad_input"]


def test_non_physical_input_is_refused_and_the_triangle_inequality_only_warns():
    for overrides, cause in (
        ({"plant.inertia": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"plant.inertia": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "positive definite"),
        ({"law.delay": -0.1}, "`law.delay` must be positive"),
    ):
        with pytest.raises(sacjax.InputError, match=cause):
            sacjax.load("attitude", overrides)
    with pytest.warns(UserWarning, match="triangle"):
        sacjax.RigidBody([350, 86, 87])
