"""Loads, sensors, actuators and the flight software share one environment."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sacjax

RADIUS, MU = 6878137.0, 3.986004415e14
INERTIA = np.array([0.10, 0.12, 0.05])
MARS = sacjax.Orbit(9000e3, mu=4.2828e13)


def orbiting(law, time, orbit=None, **changes):
    orbit = orbit or sacjax.Orbit(RADIUS, inclination=1.0)
    plant = sacjax.RigidBody(INERTIA, [0.1, 0.2, -0.3], [0.05, -0.04, 0.06], shadow=True, orbit=orbit)
    return sacjax.ClosedLoop(plant, law, time, **changes)


def field_N(t):
    angle = np.sqrt(MU / RADIUS**3) * t
    up = np.array([np.cos(angle), np.sin(angle) * np.cos(1.0), np.sin(angle) * np.sin(1.0)])
    south = -np.array([np.sin(0.164) * np.cos(7.292115e-5 * t), np.sin(0.164) * np.sin(7.292115e-5 * t), np.cos(0.164)])
    return 7.7e15 / RADIUS**3 * (3 * (south @ up) * up - south)


def test_b_dot_on_rods_matches_scipy():
    rods = {"rods": sacjax.Magnetorquers(moment_limit=0.2)}
    solver = sacjax.Solver(rtol=1e-10, atol=1e-12)
    loop = orbiting(
        sacjax.BDot(2e5), sacjax.Time(60, 61), sampling=1.0, actuators=rods, environment=sacjax.Planet(), solver=solver
    )
    signals = sacjax.simulate(loop).signals

    def rate(t, x, moment):
        omega, dcm = x[:3], x[3:].reshape(3, 3)
        torque = np.cross(moment, dcm @ field_N(t)) - np.cross(omega, INERTIA * omega)
        return np.append(torque / INERTIA, -np.cross(omega, dcm.T).T)

    x = np.append([0.05, -0.04, 0.06], sacjax.mrp_to_matrix([0.1, 0.2, -0.3]))
    last = x[3:].reshape(3, 3) @ field_N(0)
    for k in range(60):
        now = x[3:].reshape(3, 3) @ field_N(k)
        moment, last = np.clip(-2e5 * (now - last), -0.2, 0.2), now
        x = solve_ivp(rate, (k, k + 1), x, "DOP853", args=(moment,), rtol=1e-12, atol=1e-14).y[:, -1]
    assert np.abs(signals["demand"]).max() > 0.2
    np.testing.assert_allclose(signals["omega"][-1], x[:3], atol=1e-10)


@pytest.mark.long
def test_loads_take_from_the_environment_what_their_own_fields_would_give():
    sun, pole, rate = [1, -0.2, 0.3], 1.0, 1e-3
    lever = [0.1, 0, 0.2]
    own = {
        "air": sacjax.Drag(1e-12, 1, lever, planet_rate=rate),
        "field": sacjax.ResidualDipole(lever, pole_angle=pole, planet_rate=rate),
        "light": sacjax.SolarPressure(1, lever, sun),
    }
    bare = {
        "air": sacjax.Drag(1e-12, 1, lever),
        "field": sacjax.ResidualDipole(lever),
        "light": sacjax.SolarPressure(1, lever),
    }
    planet = sacjax.Planet(sun, rate=rate, pole_angle=pole)
    apart = orbiting(sacjax.MRPFeedback(1e-3, 1e-2), sacjax.Time(6000, 31), loads=own)
    together = dataclasses.replace(apart, loads=bare, environment=planet)
    expected, found = (sacjax.simulate(loop).signals for loop in (apart, together))
    assert (expected["load_light"] == 0).all(1).any()
    for name in own:
        np.testing.assert_allclose(found[f"load_{name}"], expected[f"load_{name}"], rtol=1e-6, atol=1e-15)
    with pytest.raises(sacjax.InputError, match="`loads.air.planet_rate` would have no effect"):
        sacjax.describe(dataclasses.replace(apart, environment=planet))


@pytest.mark.long
def test_the_flight_software_reads_its_own_model_of_the_world():
    class Steady(sacjax.AbstractEnvironment):
        def __call__(self, t, position_N):
            return sacjax.Ambient(magnetic_field_N=jnp.array([1e-5, 0, 0]) + 1e-12 * position_N)

    class Reads(sacjax.AbstractLaw):
        def __call__(self, t, state, measured, reference):
            return 0 * (measured["magnetic_field_N"] + measured["magnetic_field"]), state

    loop = orbiting(Reads(), sacjax.Time(2, 3), sampling=1.0, environment=sacjax.Planet(), onboard_environment=Steady())
    signals = sacjax.simulate(loop).signals
    np.testing.assert_allclose(signals["measured_magnetic_field_N"][0], [1e-5 + 1e-12 * RADIUS, 0, 0], atol=1e-18)
    np.testing.assert_allclose(
        signals["measured_magnetic_field"][1], sacjax.mrp_to_matrix(signals["mrp"][1]) @ field_N(1)
    )


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"loads": {"a": sacjax.SolarPressure(1, [0, 1, 0])}}, "loads.a.planet_radius"),
        ({"loads": {"a": sacjax.Drag(1e-12, 1, [0, 1, 0])}}, "loads.a.planet_rate"),
        ({"loads": {"a": sacjax.ResidualDipole([0, 1, 0])}}, "loads.a.strength"),
        ({"environment": sacjax.Planet(radius=3396e3)}, "for `environment.rate"),
    ],
)
def test_the_earths_values_are_doubted_at_another_planet(changes, key):
    with pytest.warns(UserWarning, match=key):
        sacjax.describe(orbiting(sacjax.OpenLoop([0, 0, 0]), 10, MARS, **changes))


def test_rods_without_a_field_name_what_is_missing():
    with pytest.raises(sacjax.InputError, match="`body.magnetic_field_N`.*`environment`"):
        sacjax.describe(orbiting(sacjax.OpenLoop([0, 0, 0]), 10, actuator=sacjax.Magnetorquers()))
