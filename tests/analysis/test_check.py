"""Zeros and passivity against python-control; preconditions and compensators as a user meets them."""

import dataclasses
import json
import re

import control
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal
from scipy.optimize import linear_sum_assignment

import sacjax
from sacjax.analysis.structure import relative_degree, transmission_zeros

ROHRS = control.tf([458], [1, 31, 259, 229])
LIKE_UNDOCK = {"dispersions": {"plant.mass": {"kind": "grid", "values": [4.3]}}}


def assert_same_roots(found, expected):
    distances = np.abs(np.subtract.outer(found, expected))
    assert (
        len(found) == len(expected)
        and (distances[linear_sum_assignment(distances)] < 1e-6 * (1 + np.abs(expected).max(initial=0))).all()
    )


def assert_certified(found):
    """Checked from the definitions alone, and by the closed loop's frequency response."""
    (a, b, c), (ke, p, q, _) = found.system, found.certificate.values()
    closed = a - b @ ke @ c
    np.testing.assert_allclose(p @ closed + closed.T @ p, -q, atol=1e-9 * np.abs(q).max())
    np.testing.assert_allclose(p @ b, c.T, atol=1e-9 * np.abs(p).max() * np.abs(b).max())
    np.linalg.cholesky([p, q])
    system = control.feedback(found.system.to_control(), ke)
    response = system(1j * np.geomspace(1e-3, 1e3, 60), squeeze=False).transpose(2, 0, 1)
    assert system.poles().real.max() < 0 and np.linalg.eigvalsh(response + response.conj().mT).min() > 0


def test_random_systems_agree_with_python_control():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        states, inputs = rng.integers(2, 7), rng.integers(1, 3)
        a, b, root = (
            rng.normal(size=(states, states)) - np.eye(states),
            rng.normal(size=(states, inputs)),
            rng.normal(size=(states,) * 2),
        )
        found = sacjax.passivity(system := control.ss(a, b, b.T @ root @ root.T, 0))
        zeros = [zero for zero in system.zeros() if abs(zero) < 1e7]
        assert_same_roots(found.zeros, np.array(zeros))
        verdicts.append(found.aspr)
        assert found.aspr == all(zero.real < 0 for zero in zeros)
        assert_certified(found) if found.aspr else None
    assert 30 < sum(verdicts) < 140


def test_zeros_and_relative_degree_survive_any_change_of_state():
    rng = np.random.default_rng(1)
    for _ in range(60):
        zeros, poles = rng.normal(size=rng.integers(0, 3)), rng.normal(size=rng.integers(3, 6)) - 3
        turn = np.linalg.qr(rng.normal(size=(len(poles),) * 2))[0] * 10 ** rng.uniform(-2, 2, len(poles))
        system = control.ss(control.zpk(zeros, poles, 2.0))
        linear = sacjax.Linear(np.linalg.solve(turn, system.A @ turn), np.linalg.solve(turn, system.B), system.C @ turn)
        assert relative_degree(linear) == [len(poles) - len(zeros)]
        assert_same_roots(transmission_zeros(linear), zeros)


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (ROHRS, "relative degree is 3"),
        (control.tf([1, -1], [1, 2, 3]), "not minimum phase"),
        (control.tf([1, 0], [1, 2, 3]), "not minimum phase"),
        (control.tf([-1], [1, 1]), "not positive definite"),
        (control.ss(-np.eye(2), [[1, 5], [0, 1]], np.eye(2), 0), "not symmetric"),
        (control.ss(-np.eye(2), np.eye(2), [[1, 1]], 0), "2 inputs and 1 outputs"),
    ],
)
def test_what_is_not_aspr_gets_the_reason(system, reason):
    found = sacjax.passivity(system)
    assert not found.aspr and reason in found.reason


def test_relative_degree_and_zeros_survive_a_round_trip_through_coefficients():
    rng = np.random.default_rng(2)
    for _ in range(200):
        scale = 10 ** rng.uniform(-2, 1)
        zeros, poles = -scale * rng.uniform(0.1, 3, rng.integers(0, 3)), -scale * rng.uniform(0, 3, rng.integers(3, 6))
        system = control.ss(control.zpk(zeros, poles, 10 ** rng.uniform(-3, 2) * scale ** (len(poles) - len(zeros))))
        numerator, denominator = signal.ss2tf(system.A, system.B, system.C, system.D)
        found = sacjax.passivity(signal.StateSpace(*companion(numerator[0, 1:], denominator)))
        assert found.relative_degree == [len(poles) - len(zeros)]
        np.testing.assert_allclose(np.sort(found.zeros.real), np.sort(zeros), rtol=1e-3)
    for noise in (2.8e-14, -2.8e-14):
        found = sacjax.passivity(control.tf([noise, 1e-14, 10.0], [1, 100.01, 1, 0]))
        assert found.relative_degree == [3] and not len(found.zeros) and not found.cb.any()
    assert sacjax.passivity(control.tf([1e-4, 1], [1, 2, 1])).zeros == pytest.approx([-1e4])


def companion(numerator, denominator):
    a = np.eye(len(numerator), k=-1)
    a[0] = -denominator[1:]
    return a, np.eye(len(a), 1), numerator[None], [[0.0]]


@pytest.mark.long
def test_python_control_systems_go_in_and_come_out():
    loop = sacjax.ClosedLoop(
        ROHRS, sacjax.OpenLoop([1.0]), sacjax.Time(5, 51), control.tf(3, [1, 3]), sacjax.Constant(1)
    )
    result = sacjax.simulate(loop)
    np.testing.assert_allclose(
        result.signals["output"][:, 0], control.step_response(ROHRS, result.t).outputs, atol=1e-5
    )
    np.testing.assert_allclose(result.signals["model"][:, 0], 1 - np.exp(-3 * result.t), atol=1e-5)
    flexible = sacjax.linearise(sacjax.FlexibleBody(100.0, 1.5, 5.0, 0.0)).to_control()
    assert flexible(2j) == pytest.approx((1.5**2 - 4) / (-4 * (100 * (1.5**2 - 4) + 25 * 4)))
    with pytest.raises(sacjax.InputError, match="continuous"):
        dataclasses.replace(loop, plant=control.c2d(ROHRS, 0.1))


def missed(done):
    return [finding.name for finding in done.findings if not finding.holds]


def check(scenario):
    return sacjax.check(scenario, flown_margins=False)


@pytest.mark.long
def test_each_law_is_held_to_its_own_preconditions(cli):
    code, out, _ = cli("check", "undock", "--json")
    found = json.loads(out)
    assert (
        code == 0
        and found["plant"]["relative_degree"] == [2]
        and found["compensated"]["zeros"] == [pytest.approx([-0.1, 0])]
    )
    assert found["compensated"]["cb"] == [pytest.approx([1 / 4.3])] and {2, 12} < set(found["cases"]["plant.mass"])
    code, out, _ = cli("check", "orbit", "--no-flown-margins")
    assert code == 1 and re.search("Hurwitz reference model +MISSED", out) and "2.306" in out
    assert missed(check(sacjax.load("undock", {"law.alpha": None, "dispersions": None})))[0] == "ASPR"
    assert "|Omega1| < 1" in missed(check(sacjax.load("attitude", {"law.retention": 1.0, "dispersions": None})))
    assert missed(check("rohrs")) == ["the whole state is fed back", "the run finishes"]


@pytest.mark.long
def test_a_precondition_that_fails_only_within_the_range_is_found():
    slope = {"plant.slope": {"kind": "uniform", "low": -0.02, "high": 0.3}}
    done = check(sacjax.load("flexible", {"dispersions": slope, "time.end": 101.0}))
    (aspr,) = (finding for finding in done.findings if finding.name == "ASPR")
    slopes = done.cases["plant.slope"]
    plants = (sacjax.linearise(sacjax.FlexibleBody(100.0, 1.5, 5.0, slope=x)).to_control() for x in slopes)
    unstable = [
        control.feedback(control.tf(plant) * control.tf([400, 200], 1)).poles().real.max() > 0 for plant in plants
    ]
    assert 0 < len(aspr.failed) < 60 and aspr.failed == list(1 + np.flatnonzero(unstable))


@pytest.mark.long
def test_a_rate_too_slow_for_the_gains_is_reported():
    slow, fast = (
        sacjax.load("undock", {"sampling.period": period, "actuator.limit": 0.22, "dispersions": None})
        for period in (1.0, 0.05)
    )
    assert missed(check(slow)) == ["the sample rate suits the gains"] and check(fast).ok
    assert sacjax.run(slow).result.metrics["fuel"] > 10 * sacjax.run(fast).result.metrics["fuel"]


GAINS = {"kind": "sac", **{f"gamma_{a}{b}": 100.0 for a in "pi" for b in "exu"}}
PLANTS = {
    "double integrator": (
        "undock",
        {"law": GAINS, "disturbance": {"kind": "constant", "value": 0.01}, "dispersions": LIKE_UNDOCK["dispersions"]},
    ),
    "rohrs": ("rohrs", {"law": GAINS, "command": {"kind": "constant", "value": 1.0}, "plant.b.3.1": 458.0}),
    "flexible": ("flexible", {"law.feedforward": None, "law.gamma_pu": 1e5, "plant.slope": 0.1, "plant.damping": 0.02}),
}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.long
def test_a_feedforward_compensator_makes_the_plant_aspr_and_hides_the_offset_it_reports(plant, tmp_path):
    name, changes = PLANTS[plant]
    done = sacjax.compensate(sacjax.load(name, changes | {"tuning": None, "time.end": 3000.0}), out=tmp_path)
    scenario = sacjax.load(tmp_path / "compensated.toml")
    checked = check(scenario)
    assert done.ok and checked.ok
    for seen in checked.compensated[::8]:
        assert_certified(seen)
    hidden = {"double integrator": 0.01 * done.offsets["disturbance"], "rohrs": done.offsets["command"], "flexible": 0}
    assert sacjax.run(scenario).result.metrics["final_error"] == pytest.approx(hidden[plant], rel=0.02, abs=1e-6)


@pytest.mark.long
def test_a_blend_serves_a_sensor_on_the_hub_and_not_one_beyond_a_node():
    hub = sacjax.compensate("flexible", method="blend")
    assert hub.scenario.loop.law.feedforward is None and check(hub.scenario).ok and not any(hub.offsets.values())
    away = sacjax.compensate(sacjax.load("flexible", {"plant.slope": 0.25}), method="blend")
    assert not away.ok and away.scenario is None


class Dragged(sacjax.AbstractPlant):
    def initial_state(self):
        return jnp.zeros(2)

    def vector_field(self, t, v, control, disturbance):
        return control - jnp.linalg.norm(v) * v

    def measure(self, t, v):
        return {"output": v}


def test_quadratic_drag_can_be_linearised_at_rest():
    np.testing.assert_allclose(sacjax.linearise(Dragged()), [np.zeros((2, 2)), np.eye(2), np.eye(2)], atol=1e-90)
