"""Appendages move with the hub as the textbook equations and the conservation laws say."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sacjax

INERTIA = np.array([[350.0, 3, 4], [3, 270, 10], [4, 10, 190]])
COUPLING = np.array([[6.5, 1.3, 2.2], [-1.3, 0.9, -1.7], [1.1, 2.5, -0.8]])
FREQUENCY = np.array([0.77, 1.1, 1.9])
OMEGA = np.array([0.05, -0.04, 0.03])
TIGHT = sacjax.Solver(rtol=1e-10, atol=1e-12)


class Slosh(sacjax.AbstractAppendage):
    """A mass on a spring, which slides along the body's x axis. The plant's own mass leaves it out."""

    def initial_state(self):
        return jnp.array([0.2, 0.0])

    def __call__(self, t, state, body, acceleration):
        along, omega = jnp.array([1.0, 0, 0]), body.omega_BN_B
        place = jnp.array([state[0], 0.3, -0.8])
        carried = acceleration.linear_B + jnp.cross(acceleration.angular_B, place)
        carried += jnp.cross(omega, jnp.cross(omega, place) + 2 * state[1] * along)
        sliding = -1.5 * state[0] - carried @ along
        force = -60 * (carried + sliding * along)
        return sacjax.Wrench(force, jnp.cross(place, force)), jnp.array([state[1], sliding])

    def signals(self, state):
        return {"state": state}


def flexible(plant, law, **changes):
    arrays = sacjax.FlexibleModes(COUPLING, FREQUENCY, damping=0.01, initial=[0.5, 0, -0.2])
    return sacjax.ClosedLoop(plant, law, sacjax.Time(20, 21), appendages={"arrays": arrays}, solver=TIGHT, **changes)


@pytest.mark.parametrize("body", ["rigid_body", "spacecraft"])
@pytest.mark.long
def test_modes_match_the_hybrid_coordinate_equations(body):
    torque = np.array([1, 2, -0.5])
    if body == "rigid_body":
        loop = flexible(sacjax.RigidBody(INERTIA, initial_omega=OMEGA), sacjax.OpenLoop(torque))
    else:
        loop = flexible(sacjax.Spacecraft(500, INERTIA, initial_omega=OMEGA), sacjax.OpenLoop([3, 0, 0, *torque]))

    def rate(t, x):
        omega, q, speed = np.split(x, 3)
        mass = np.block([[INERTIA, COUPLING.T], [COUPLING, np.eye(3)]])
        of_hub = torque - np.cross(omega, INERTIA @ omega + COUPLING.T @ speed)
        both = np.linalg.solve(mass, np.append(of_hub, -0.02 * FREQUENCY * speed - FREQUENCY**2 * q))
        return np.concatenate([both[:3], speed, both[3:]])

    result = sacjax.simulate(loop)
    first = np.concatenate([OMEGA, [0.5, 0, -0.2], np.zeros(3)])
    exact = solve_ivp(rate, (0, 20), first, "DOP853", result.t, rtol=1e-12, atol=1e-13).y.T
    np.testing.assert_allclose(result.signals["omega"], exact[:, :3], atol=1e-9)
    np.testing.assert_allclose(result.signals["arrays_modes"], exact[:, 3:6], atol=1e-8)


@pytest.mark.long
def test_a_users_slosh_on_a_free_spacecraft_conserves_momentum_and_energy():
    plant = sacjax.Spacecraft(200, INERTIA, initial_omega=OMEGA)
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop(np.zeros(6)), 30, appendages={"tank": Slosh()}, solver=TIGHT)
    signals = sacjax.simulate(loop).signals
    totals = []
    for x, v, mrp, w, (s, speed) in zip(
        *map(signals.get, "position velocity mrp omega tank_state".split()), strict=True
    ):
        dcm_NB = np.asarray(sacjax.mrp_to_matrix(mrp)).T
        place = np.array([s, 0.3, -0.8])
        own_x, own_v = x + dcm_NB @ place, v + dcm_NB @ (np.cross(w, place) + [speed, 0, 0])
        angular = dcm_NB @ INERTIA @ w + 200 * np.cross(x, v) + 60 * np.cross(own_x, own_v)
        energy = (w @ INERTIA @ w + 200 * v @ v + 60 * own_v @ own_v + 90 * s**2) / 2
        totals.append([*(200 * v + 60 * own_v), *angular, energy])
        if len(totals) == 100:
            break
    assert np.ptp(signals["tank_state"][:100, 0]) > 0.3
    assert np.ptp(totals, axis=0).max() < 1e-8


@pytest.mark.long
def test_the_gradient_by_a_modes_frequency_matches_differences():
    loop = flexible(sacjax.RigidBody(INERTIA, initial_omega=OMEGA, shadow=True), sacjax.MRPFeedback(20, 100))

    def effort(frequency):
        changed = sacjax.set_values(loop, {"appendages.arrays.frequency.1": frequency})
        return sacjax.simulate(changed, signals=False).metrics["effort"]

    assert jax.grad(effort)(0.77) == pytest.approx((effort(0.7701) - effort(0.7699)) / 2e-4, rel=1e-5)


@pytest.mark.long
def test_the_margins_of_a_notched_loop_on_a_flexible_body_match_python_control():
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody([100, 100, 100]),
        sacjax.PID(40, 160),
        100,
        command=[1e-6, 0, 0],
        actuator=sacjax.Actuator(lag=0.2),
        appendages={"boom": sacjax.FlexibleModes([[6, 0, 0]], 3.0, damping=0.02)},
        control_filters={"notch": sacjax.Notch([3.75, 100, 100], damping=0.4, depth=0.2)},
    )
    s = control.tf("s")
    hub = 1 / (100 * s**2 - 36 * s**4 / (s**2 + 0.12 * s + 9))
    notch = (s**2 + 0.6 * s + 3.75**2) / (s**2 + 3 * s + 3.75**2)
    _, phases, *_ = control.stability_margins((40 + 160 * s) / 4 * notch * hub / (0.2 * s + 1), returnall=True)
    margins = sacjax.margin_cases(loop, {"law.kp": [40.0]})
    assert margins["phase_margin"][0] == pytest.approx(np.radians(np.abs(phases).min()), rel=1e-4)


def test_appendages_that_take_all_of_the_inertia_are_refused_or_fail_their_case():
    boom = sacjax.FlexibleModes([[7, 0, 0]], 1.0)
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody([100] * 3), sacjax.OpenLoop([1, 0, 0]), 1, appendages={"a": boom, "b": boom}
    )
    assert list(sacjax.simulate_cases(loop, {"plant.inertia.1": [100, 97]}).ok) == [True, False]
    with pytest.raises(sacjax.InputError, match="no inertia"):
        sacjax.describe(sacjax.set_values(loop, {"plant.inertia.1": 97}))


def test_an_appendage_needs_a_rigid_body_and_a_reaction_that_is_linear():
    class Squared(Slosh):
        def __call__(self, t, state, body, acceleration):
            return sacjax.Wrench(torque_B=acceleration.angular_B**2), state

    for plant, message in [(sacjax.DoubleIntegrator(1, axes=3), "rigid body"), (sacjax.RigidBody([1] * 3), "linear")]:
        with pytest.raises(sacjax.InputError, match=message):
            sacjax.describe(sacjax.ClosedLoop(plant, sacjax.OpenLoop([0, 0, 0]), 1, appendages={"a": Squared()}))


@pytest.mark.long
def test_fit_finds_a_modes_frequency_from_the_control_after_its_filter(tmp_path):
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody([100, 100, 100]),
        sacjax.PID(40, 160),
        sacjax.Time(20, 81),
        command=[0.01, 0, 0],
        sampling=0.25,
        appendages={"boom": sacjax.FlexibleModes([[6, 0, 0]], 1.0)},
        control_filters={"notch": sacjax.Notch(5.0)},
    )
    result = sacjax.simulate(loop)
    table = np.column_stack([result.t, result.signals["demand"], result.signals["omega"][:, 0]])[:-1]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="t,x,y,z,rate", comments="")
    (tmp_path / "fit.toml").write_text(
        sacjax.to_toml(sacjax.set_values(loop, {"appendages.boom.frequency": 1.05}))
        + """
[fit]
input.demand = ["x", "y", "z"]
match.omega_1 = "rate"
parameters."appendages.boom.frequency" = { low = 0.5, high = 2 }
"""
    )
    fitted = sacjax.fit(tmp_path / "fit.toml", tmp_path / "log.csv")
    assert fitted.scenario.loop.appendages["boom"].frequency == pytest.approx(1.0, rel=1e-5)
