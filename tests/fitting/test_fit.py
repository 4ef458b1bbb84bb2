"""Fitting logs that SciPy made: the estimates, their standard errors, and what the data cannot tell."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.fft
import synthetic_logs
from scipy import optimize, signal
from synthetic_logs import write_log

import sacjax
from sacjax.fitting.noise import noise_powers

MASS = """format = 1
plant = { kind = "double_integrator", mass = 4.0, initial_position = 0.5 }
actuator = { scale = 1.0 }
law = { kind = "pid", kp = 1.0, kd = 5.0 }
time = { end = 60.0 }
requirements = { peak_error = { max = 2.0 } }
dispersions."plant.mass" = { kind = "uniform", low = 1.0, high = 50.0 }

[fit]
input = { force = { columns = "u", scale = -2.0 } }
match = { position = "x" }
parameters."plant.mass" = { low = "1 kg", high = 100 }
parameters."plant.initial_position" = { low = -5, high = 5 }
"""


def pushed_mass(path, seed, start=0.0, mass=10.0):
    """The force is held between rows, so the motion is a sum of parabolas. The log has it in mN, halved and negated."""
    t = 0.25 * np.arange(200)
    force = np.cos(0.3 * t + seed)
    velocity = np.append(0, np.cumsum(force[:-1])) * 0.25 / mass
    position = start + np.append(0, np.cumsum(velocity[:-1] + velocity[1:])) * 0.125
    noise = np.random.default_rng(seed).normal(0, 0.01, len(t))
    write_log(path, {"time": t + 100, "u [mN]": -500 * force, "x [cm]": 100 * (position + noise)})
    return path


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "mass.toml").write_text(MASS)
    return tmp_path / "mass.toml"


def fitted(trial, tmp_path):
    write_log(tmp_path / "log.csv", columns := trial.log(np.random.default_rng(0)))
    done = sacjax.fit(trial.scenario, tmp_path / "log.csv")
    assert done.ok
    for key, truth in trial.truth.items():
        assert (np.abs(done.estimates[key] - truth) < 3.5 * done.std[key]).all()
    return done, columns


@pytest.mark.long
def test_with_white_noise_the_estimates_and_their_errors_are_scipys(tmp_path):
    done, log = fitted(synthetic_logs.spring(), tmp_path)

    def response(t, a21, a22, b2, *initial):
        system = ([[0, 1], [a21, a22]], [[0], [b2]], [[1, 0]], [[0]])
        return signal.lsim(system, log["u"], t, initial, interp=False)[1]

    values, covariance = optimize.curve_fit(response, log["t"], log["x"], [-2, -0.2, 0.5, 0.3, 0.1])
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((np.hstack(list(done.estimates.values())) - values) / std, 0, atol=0.01)
    np.testing.assert_allclose(np.hstack(list(done.std.values())), std, rtol=0.02)
    np.testing.assert_allclose(done.correlation, covariance / np.outer(std, std), atol=0.01)


@pytest.mark.long
def test_an_unstable_plant_is_fitted_without_the_bias_of_its_feedback(tmp_path):
    """Plain least squares is 30% off here, since the logged control holds the readings' noise."""
    done, _ = fitted(synthetic_logs.unstable(6000), tmp_path)
    assert done.logs[0].window < 5
    assert done.estimates["plant.b.2.1"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.long
def test_a_full_inertia_tensor_comes_from_wheel_telemetry(tmp_path):
    done, _ = fitted(synthetic_logs.wheel_telemetry(300), tmp_path)
    assert done.std["plant.inertia"].max() < 0.1
    cases = sacjax.draw_cases(done.scenario.loop, done.scenario.dispersions, 4000)
    assert cases["plant.inertia.1.3"].std() == pytest.approx(done.std["plant.inertia"][0, 2], rel=0.05)


@pytest.mark.parametrize("memory", [0.0, 0.95, 1.0])
def test_intervals_cover_the_truth_whether_the_noise_is_white_steady_or_drifts(memory):
    rng = np.random.default_rng(2)
    t = np.linspace(0, 1, 500)
    derivatives = scipy.fft.dct(np.column_stack([t, np.sin(40 * t)]), norm="ortho", axis=0)
    influence = np.linalg.pinv(derivatives)
    ratios = []
    for _ in range(100):
        noise = scipy.fft.dct(signal.lfilter([1], [1, -memory], rng.normal(size=len(t))), norm="ortho")
        errors = influence @ noise
        ratios.append(errors / np.sqrt(influence**2 @ noise_powers(noise - derivatives @ errors, derivatives)))
    assert 0.9 <= np.mean(np.abs(ratios) < 1.96) <= 0.99


def test_several_logs_have_their_own_starts_and_the_fitted_scenario_is_ready_to_sweep(cli, scenario, tmp_path):
    logs = [str(pushed_mass(tmp_path / f"{seed}.csv", seed, start=seed - 2.0)) for seed in (1, 2, 3)]
    code, out, _ = cli("fit", str(scenario), *logs[:2], "--validate", logs[2], "--json", "--out", "out")
    done = json.loads(out)
    assert code == 0 and not done["caveats"]
    assert done["estimates"]["plant.mass"] == pytest.approx(10, abs=3 * done["std"]["plant.mass"])
    assert done["estimates"]["plant.initial_position"] == pytest.approx([-1, 0], abs=0.005)
    assert done["logs"][2]["held_out"] and done["logs"][2]["rms"]["position"] == pytest.approx(0.01, rel=0.25)
    assert len(sacjax.load_results(tmp_path / "out")["position.fitted"]) == 600

    after = sacjax.load(tmp_path / "out/fitted.toml")
    assert after.loop.plant.initial_position == 0.5
    masses = sacjax.draw_cases(after.loop, after.dispersions, 4000)["plant.mass"]
    assert masses.std() == pytest.approx(done["std"]["plant.mass"], rel=0.05)


def test_logs_that_disagree_widen_the_errors(scenario, tmp_path):
    done = sacjax.fit(scenario, [pushed_mass(tmp_path / f"{mass}.csv", 1, mass=mass) for mass in (10.0, 10.5)])
    assert done.std["plant.mass"] > 0.2 and "logs disagree" in done.caveats[0]


def test_an_alias_is_not_passed(tmp_path):
    trial = synthetic_logs.spring()
    write_log(tmp_path / "log.csv", trial.log(np.random.default_rng(0)))
    stiffness = (2 * np.pi / 0.1 - np.sqrt(2)) ** 2
    loop = sacjax.set_values(trial.scenario.loop, {"plant.a.2.1": -stiffness, "plant.b.2.1": stiffness / 4})
    bounds = {"plant.a.2.1": sacjax.Bounds(-5000, 0), "plant.b.2.1": sacjax.Bounds(0.1, 5000)}
    fitting = dataclasses.replace(trial.scenario.fit, parameters=trial.scenario.fit.parameters | bounds)
    assert "alias" in " ".join(sacjax.fit(sacjax.Scenario(loop, fit=fitting), tmp_path / "log.csv").faults)


@pytest.mark.parametrize("low", [0.5, 0.0])
def test_mass_and_thrust_scale_get_no_false_precision(scenario, tmp_path, low):
    both = sacjax.load(scenario, {'fit.parameters."actuator.scale"': {"low": low, "high": 2}})
    done = sacjax.fit(both, pushed_mass(tmp_path / "log.csv", 1))
    assert np.isinf([done.std["plant.mass"], done.std["actuator.scale"]]).all()
    assert np.isfinite(done.std["plant.initial_position"])
    ((names, ((text, value, std),)),) = done.inseparable
    assert (names, text) == (["plant.mass", "actuator.scale"], "plant.mass / actuator.scale")
    assert value == pytest.approx(10, abs=3 * std) and "cannot separate" in done.caveats[0]

    after = sacjax.load(done.scenario, {"name": "stored"})
    cases = sacjax.draw_cases(after.loop, after.dispersions, 4000)
    assert (cases["plant.mass"] / cases["actuator.scale"]).std() == pytest.approx(std, rel=0.1)
    assert np.quantile(cases["actuator.scale"], [0.006, 0.994]) == pytest.approx([low or 0.1, 2], rel=0.2)


def test_a_wrong_sign_or_another_spacecraft_is_not_passed(scenario, tmp_path):
    log = pushed_mass(tmp_path / "log.csv", 1)
    assert not sacjax.fit(sacjax.load(scenario, {"fit.input.force.scale": 2.0}), log).ok
    narrow = sacjax.fit(sacjax.load(scenario, {'fit.parameters."plant.mass".high': 9.7}), log, out=tmp_path / "out")
    assert "beyond its bounds" in narrow.faults[0] and not (tmp_path / "out/fitted.toml").exists()
    done = sacjax.fit(scenario, log, validate=pushed_mass(tmp_path / "other.csv", 2, mass=20.0))
    assert not done.ok and "does not explain `position` in other.csv" in done.caveats[0]


@pytest.mark.long
def test_a_closed_loop_is_fitted_to_its_command_over_picked_rows(tmp_path):
    t = 0.05 * np.arange(1500)
    command = np.sign(np.sin(0.2 * t + 0.01))
    # With a period of 0.1 s the law acts at every other row.
    a, b, *_ = signal.cont2discrete((np.array([[0, 1], [0, 0]]), np.array([[0], [1 / 7]]), np.eye(2), 0), 0.05)
    states = [np.zeros(2)]
    for row, wanted in enumerate(command[:-1]):
        if row % 2 == 0:
            force = 2 * (wanted - states[-1][0]) - 5 * states[-1][1]
        states.append(a @ states[-1] + b[:, 0] * force)
    rows = [f"{r},{x!r}" for r, x in zip(command, np.array(states)[:, 0].tolist(), strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["r,x", "0,nan", *rows, "0,nan"]))
    loop = sacjax.ClosedLoop(
        sacjax.DoubleIntegrator(3.0),
        sacjax.PID(2.0, 5.0, derivative="reference"),
        sacjax.Time(5.0),
        sampling=sacjax.Sampling(0.1),
    )
    bounds = {"plant.mass": sacjax.Bounds(1, 50)}
    fitting = sacjax.Fitting(bounds, {"position": "x"}, {"command": "r"}, period=0.05, first_row=2, last_row=1501)
    done = sacjax.fit(sacjax.Scenario(loop, fit=fitting), tmp_path / "log.csv")
    assert done.ok and done.estimates["plant.mass"] == pytest.approx(7, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit.match": {"positon": "x"}}, "names nothing.*position"),
        ({"fit.match.position": ["x", "u"]}, "2 columns for 1 entries"),
        ({"fit.match.position": "y"}, "no column `y`"),
        ({"fit.match.position": "u"}, "is in mN, which has the wrong dimension"),
        ({'fit.parameters."law.kp"': {"low": 0.1, "high": 5}}, "plays no part"),
        ({'fit.parameters."plant.mass".low': 5}, "starts at 4, outside"),
        ({"fit.last_row": 900}, "no row 900"),
        ({"fit.first_row": 195}, "6 rows to fit"),
        ({"fit.window": 0.3}, "`fit.window` leaves"),
    ],
)
def test_bad_input_is_named(scenario, tmp_path, changes, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.fit(sacjax.load(scenario, changes), pushed_mass(tmp_path / "log.csv", 1))
