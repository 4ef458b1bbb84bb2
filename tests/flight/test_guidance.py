"""Guidance against geometry, and the laws that follow it."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sacjax

INERTIA = np.array([9.0, 7.0, 5.0])
ORBIT = sacjax.Orbit(1.0, 0.2, inclination=1.0, ascending_node=0.3, mu=1e-3)
TIGHT = sacjax.Solver(rtol=1e-9, atol=1e-12)
POINTING = {"pointing_error": sacjax.PointingError()}


def turns(mrps):
    return Rotation.from_mrp(np.array(mrps))


@pytest.mark.long
def test_a_slew_keeps_to_one_axis_and_its_limits_and_the_law_follows_it_exactly():
    start, goal = np.array([0.5, -0.4, 0.6]), np.array([-0.3, -0.1, -0.4])
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody(INERTIA, start, shadow=True),
        sacjax.MRPFeedback(1.0, 3.0, inertia=INERTIA),
        sacjax.Time(100.0, 1001),
        command=sacjax.Constant(goal),
        guidance=sacjax.InertialPointing(sacjax.Slew(0.04, 0.005)),
        monitors=POINTING,
        solver=TIGHT,
    )
    result = sacjax.simulate(loop)
    omega = result.signals["omega"]
    way = (turns(start).inv() * turns(goal)).as_rotvec()
    assert result.metrics["peak_error"] < 1e-8 and result.metrics["overshoot"] < 1e-8
    np.testing.assert_allclose(np.cross(omega, way), 0, atol=1e-8)
    assert 0.0395 < np.linalg.norm(omega, axis=1).max() <= 0.04
    assert 0.0049 < np.linalg.norm(np.diff(omega, axis=0), axis=1).max() / 0.1 <= 0.005
    # The pointing error is from the goal, and not from the moving target.
    angle = result.signals["pointing_error"][:, 0]
    assert angle[0] == pytest.approx(np.linalg.norm(way)) and angle[-1] < 1e-5


B = np.vstack([np.zeros((3, 3)), np.diag(1 / (4 * INERTIA))])
FIXED = sacjax.MRPFeedback(0.4, 1.4, inertia=INERTIA)
CONSTANT = {
    "features": sacjax.StateFeatures(),
    "feedback": "output_and_rate",
    "gamma_features": 0.01,
    "q": [1] * 3 + [3e3] * 3,
}
SAC = sacjax.SAC(1e6, 1.0, 1.0, 1e6, 1e3, 1e3, alpha=0.1)
FREE = {"nominal_inertia": INERTIA, "zeta": 1.0, "omega_n": 0.1, "gamma": 1e6, "retention": 0.9, "delay": 0.5}
ADAPTIVE = {
    "SAC": SAC,
    "MRAC": sacjax.MRAC(B, np.eye(6, k=3), **CONSTANT),
    "indirect MRAC, added": sacjax.AugmentedLaw(FIXED, sacjax.MRAC(B, method="indirect", nominal=False, **CONSTANT)),
    "derivative-free, added": sacjax.AugmentedLaw(FIXED, sacjax.DerivativeFreeAttitude(**FREE, nominal=False), 1.0),
}


def to_nadir(law, **changes):
    """The nadir frame turns twice, and so through both of its MRP's switches."""
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody(1.3 * INERTIA, [0.1, 0.2, -0.3], shadow=True, orbit=ORBIT),
        law,
        sacjax.Time(400.0, 401),
        model=sacjax.TrackingModel(1.0, 0.1),
        guidance=sacjax.NadirPointing(sacjax.Slew(0.05, 0.005)),
        sampling=sacjax.Sampling(0.1),
        monitors=POINTING,
    )
    return sacjax.simulate(dataclasses.replace(loop, **changes)).signals


@pytest.mark.long
def test_nadir_pointing_is_exact_with_the_right_inertia_and_an_integral_takes_out_a_torque():
    law = sacjax.MRPFeedback(4.0, 9.0, ki=0.01, integral_limit=10.0, inertia=1.3 * INERTIA)
    seen = to_nadir(law, sampling=None, model=None, solver=TIGHT, disturbance=sacjax.Constant([0.01, -0.02, 0.01]))
    for t in (330, 400):
        position, velocity = ORBIT(float(t))
        _, y, z = turns(seen["mrp"][t]).as_matrix().T
        normal = np.cross(position, velocity)
        np.testing.assert_allclose(
            [y, z], [-normal / np.linalg.norm(normal), -position / np.linalg.norm(position)], atol=2e-4
        )


@pytest.fixture(scope="module")
def unadapted():
    return to_nadir(FIXED)["pointing_error"][200:].max()


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.long
def test_each_adaptive_law_tracks_a_turning_target_better_than_the_fixed_law(name, unadapted):
    assert to_nadir(ADAPTIVE[name])["pointing_error"][200:].max() < unadapted / 2


@pytest.mark.long
def test_an_approach_is_straight_at_its_speed_and_stops_or_passes_through():
    def fly(stop):
        loop = sacjax.ClosedLoop(
            sacjax.DoubleIntegrator(1.0, [3.0, -4.0, 0.0], axes=3),
            sacjax.PID(100.0, 20.0, derivative="reference"),
            sacjax.Time(80.0, 81),
            command=sacjax.Constant([0.0, 0.0, 0.0]),
            guidance=sacjax.Approach(0.1, 0.02, stop),
        )
        return sacjax.simulate(loop).signals

    stopping, passing = fly(True), fly(False)
    for seen in (stopping, passing):
        np.testing.assert_allclose(np.cross(seen["position"], [3, -4, 0]), 0, atol=1e-9)
        np.testing.assert_allclose(seen["velocity"][25], [-0.06, 0.08, 0], atol=1e-5)
    np.testing.assert_allclose(stopping["position"][-1], 0, atol=1e-4)
    np.testing.assert_allclose(passing["velocity"][-1], [-0.06, 0.08, 0], atol=1e-6)


def test_a_passing_approach_holds_its_start_and_its_signal_starts_where_the_software_does():
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0, 2.0),
        sacjax.PID(1.0, 2.0, derivative="reference"),
        sacjax.Time(80.0, 81),
        command=sacjax.Constant(2.0),
        sampling=sacjax.Sampling(0.1),
        sensors={"output": sacjax.Sensor(bias=0.01)},
        guidance=sacjax.Approach(0.1, 0.02, stop=False),
    )
    np.testing.assert_allclose(sacjax.simulate(loop).signals["guidance"][[0, -1], 0], [2.01, 2.0], atol=1e-6)


def test_a_slew_that_settles_faster_than_it_is_sampled_is_refused():
    with pytest.raises(sacjax.InputError, match="`guidance.slew` settles faster than it is sampled"):
        to_nadir(FIXED, guidance=sacjax.NadirPointing(sacjax.Slew(0.05, 5.0)))


def test_anti_windup_cuts_the_overshoot_and_negative_gains_suit_a_reversed_plant():
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(1.0),
        sacjax.PID(1.0, 2.0, 0.2, anti_windup=0.3),
        sacjax.Time(100.0),
        command=sacjax.Step(3.0),
        actuator=sacjax.Actuator(limit=0.3, scale=1.0),
    )
    signs = np.array([1.0, -1.0, 1.0])
    cases = {"law.kp": signs, "law.kd": 2 * signs, "law.ki": 0.2 * signs, "actuator.scale": signs}
    overshoot = sacjax.simulate_cases(loop, cases | {"law.anti_windup": [0.3, 0.3, 1e3]}).metrics["overshoot"]
    assert overshoot[1] == pytest.approx(overshoot[0], 1e-9) and overshoot[0] < overshoot[2] / 3
