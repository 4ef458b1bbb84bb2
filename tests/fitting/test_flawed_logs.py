"""Fitting logs as they really come: with gaps, bad readings and several clocks, or from a model that is wrong."""

import dataclasses

import numpy as np
import pytest
import synthetic_logs
from scipy.spatial.transform import Rotation
from synthetic_logs import write_log

import sacjax
from sacjax.files.readings import gaps_in
from sacjax.fitting.replay_model import make_replay_model
from sacjax.fitting.stale import is_stale
from sacjax.scenarios.logs import read_log

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MASS = 9.7
T = np.arange(600) / 10
FORCE = np.sign(np.sin(T / 2 + 0.01))
VELOCITY = np.append(0, np.cumsum(FORCE[:-1])) / 10 / MASS
POSITION = np.append(0, np.cumsum(VELOCITY[:-1] + VELOCITY[1:])) / 20


def noisy(values, seed=0, size=0.002):
    return values + np.random.default_rng(seed).normal(0, size, np.shape(values))


def tug(match=None, force="u", **bounds):
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(4.0), sacjax.PID(1.0, 5.0), sacjax.Time(60.0))
    bounds = {"plant.mass": sacjax.Bounds(1, 100)} | {
        f"plant.{name}": sacjax.Bounds(*own) for name, own in bounds.items()
    }
    return sacjax.Scenario(loop, fit=sacjax.Fitting(bounds, match or {"position": "x"}, {"force": force}))


@pytest.fixture
def fit(tmp_path):
    def call(columns, scenario=None, rows=slice(None), **options):
        write_log(tmp_path / "log.csv", {name: values[rows] for name, values in columns.items()})
        return sacjax.fit(scenario or tug(), tmp_path / "log.csv", **options)

    return call


def assert_sound(done, most_std):
    assert done.ok and not done.caveats
    assert done.std["plant.mass"] < most_std
    assert done.estimates["plant.mass"] == pytest.approx(MASS, abs=3 * done.std["plant.mass"])


def test_no_input_is_held_across_a_gap_and_the_gap_is_told(fit, tmp_path):
    done = fit({"t": T, "u": FORCE, "x": noisy(POSITION)}, rows=(T < 5.95) | (T >= 10), out=tmp_path / "out")
    assert_sound(done, 0.01)
    assert "`u`: 1 gap of up to 4.1 s, first at 5.9 s" in str(done)
    assert "starts again after each" in (tmp_path / "out/report.html").read_text()


def test_many_short_gaps_are_bridged_with_a_caveat_but_not_over_a_step(fit):
    is_kept = np.arange(600) % 7 != 6
    assert not is_kept[62] and FORCE[62] != FORCE[63]
    done = fit({"t": T, "u": FORCE, "x": noisy(POSITION)}, rows=is_kept)
    assert "`u` is interpolated across" in done.caveats[0] and "starts again" in str(done)
    assert done.estimates["plant.mass"] == pytest.approx(MASS, abs=3 * done.std["plant.mass"])


def test_a_closed_loop_says_that_it_holds_its_command(fit):
    scenario = tug()
    scenario = dataclasses.replace(scenario, fit=dataclasses.replace(scenario.fit, input={"command": "r"}))
    loop = dataclasses.replace(sacjax.set_values(scenario.loop, {"plant.mass": MASS}), command=sacjax.Constant(1.0))
    result = sacjax.simulate(dataclasses.replace(loop, time=sacjax.Time(59.9, 600)))
    done = fit({"t": T, "r": 1 + 0 * T, "x": noisy(result.signals["position"][:, 0])}, scenario, (T < 20) | (T > 24))
    assert any("`r` is held across 1 gap" in caveat for caveat in done.caveats)


def test_stale_readings_and_outliers_are_left_out(fit):
    x = np.repeat(noisy(POSITION)[::5], 5)
    x[[100, 255, 400]] += [1e6, -0.05, 3.0]
    done = fit({"t": T, "u": FORCE, "x": x})
    assert_sound(done, 0.002)
    assert not done.logs[0].used[[1, 100, 255, 400], 0].any() and done.logs[0].measured[100, 0] == x[100]
    assert done.logs[0].rms()[0] < 0.005


def test_a_frozen_frame_is_a_gap_in_its_input_too(fit):
    rows = np.where((T > 5) & (T < 9), 50, np.arange(600))
    assert_sound(fit({"t": T, "u": FORCE[rows], "x": noisy(POSITION)[rows]}), 0.01)


def test_a_converters_steps_are_not_stale_and_a_clocks_jitter_is_no_gap():
    assert not is_stale(np.round(20 * np.sin(T / 20))[:, None]).any()
    rng = np.random.default_rng(0)
    assert not gaps_in(noisy(T, size=0.008)).any()
    assert not gaps_in(np.append(T, 60 + np.arange(100))).any()
    assert gaps_in(np.cumsum(rng.exponential(size=1000))).mean() < 0.04


def test_channels_on_other_clocks_come_from_their_own_columns_and_files(tmp_path):
    """The position is read at its own times, which fall between the rows of the force."""
    t = 0.37 * np.arange(160) + 0.05
    row = (t * 10).astype(int)
    x = noisy(POSITION[row] + VELOCITY[row] * (t - T[row]) + FORCE[row] * (t - T[row]) ** 2 / (2 * MASS))
    (folder := tmp_path / "flight").mkdir()
    write_log(folder / "log_thrust_0.csv", {"timestamp": np.round(2e7 + 1e6 * T), "xyz[0]": FORCE})
    write_log(folder / "log_position_0.csv", {"timestamp": np.round(2.5e7 + 1e6 * t), "p[0]": x})
    position = sacjax.Columns("p[0]", file="*_position_0.csv", clock_offset=-5.0)
    assert_sound(sacjax.fit(tug({"position": position}, sacjax.Columns("xyz[0]", file="*thrust*")), folder), 0.002)

    padded = {name: np.append(own, np.full(440, np.nan)) for name, own in {"t2": t, "x": x}.items()}
    write_log(tmp_path / "log.csv", {"t": T, "u": FORCE} | padded)
    assert_sound(sacjax.fit(tug({"position": sacjax.Columns("x", time="t2")}), tmp_path / "log.csv"), 0.002)


def test_drag_that_the_model_lacks_is_said_first_and_the_interval_is_widened_to_hold_the_truth(fit):
    x = (T - MASS / 0.03 * (1 - np.exp(-0.03 * T / MASS))) / 0.03
    done = fit({"t": T, "u": 1 + 0 * T, "x": noisy(x)}, tug(initial_position=(-1, 1), initial_velocity=(-1, 1)))
    assert str(done).startswith("The model does not explain all of `position`")
    assert not done.summary()["explained"] and "does not explain" in repr(done).partition("\n")[0]
    assert done.estimates["plant.mass"] == pytest.approx(MASS, abs=1.96 * done.std["plant.mass"])


@pytest.mark.parametrize(("fault", "named"), [("lag", "a lag"), ("offset", "an offset"), ("cubic", "follows a signal")])
@pytest.mark.long
def test_the_omission_is_named(fit, fault, named):
    trial = synthetic_logs.wrong_model(fault)
    assert named in fit(trial.log(np.random.default_rng(1)), trial.scenario).caveats[0]


@pytest.mark.parametrize("name", ["correlated", "drifting", "unstable"])
@pytest.mark.long
def test_noise_that_is_coloured_or_fed_back_is_no_misfit(fit, name):
    trial = synthetic_logs.spring(0.95) if name == "correlated" else getattr(synthetic_logs, name)()
    assert fit(trial.log(np.random.default_rng(0)), trial.scenario).summary()["explained"]


@pytest.mark.parametrize("level", [0.0, 0.5])
def test_noise_alone_is_no_fit(fit, level):
    scenario = tug(mass=(1, 1e9), initial_position=(-1, 1))
    done = fit({"t": T, "u": FORCE, "x": noisy(level + 0 * T)}, scenario)
    assert not done.ok and "noise alone" in str(done).partition("\n")[0]


@pytest.mark.parametrize("shadow", [True, False])
@pytest.mark.long
def test_attitude_alone_is_fitted_through_many_turns_from_a_poor_guess(fit, shadow):
    t = np.arange(300) / 5
    turn = Rotation.from_rotvec([2.0, 1.0, -1.5]) * Rotation.from_rotvec(np.outer(0.8 * t + t**2 / 180, [0, 0, 1]))
    quaternions = (turn * Rotation.from_rotvec(noisy(np.zeros((300, 3)), size=2e-4))).as_quat(canonical=True)
    quaternions[[40, 41, 200]] = [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]]
    bounds = {
        "plant.inertia.3": sacjax.Bounds(3, 40),
        "plant.initial_mrp": sacjax.Bounds(-1, 1),
        "plant.initial_omega": sacjax.Bounds(-2, 2),
    }
    match = {"mrp": sacjax.Columns(["x", "y", "z", "w"], form="quaternion_xyzw")}
    loop = sacjax.ClosedLoop(sacjax.RigidBody([20.0, 24.0, 30.0], shadow=shadow), sacjax.PID(1.0), sacjax.Time(9.0))
    scenario = sacjax.Scenario(loop, fit=sacjax.Fitting(bounds, match, {"torque": ["a", "b", "c"]}))
    done = fit(
        {"t": t, "a": 0 * t, "b": 0 * t, "c": 0 * t + 0.2} | dict(zip("xyzw", quaternions.T, strict=True)), scenario
    )
    assert done.ok and not done.caveats
    assert done.estimates["plant.inertia.3"] == pytest.approx(18, rel=1e-4)
    assert "no unit quaternion" in str(done) and not done.logs[0].used[200].any()


def test_a_scale_that_converts_the_unit_in_a_name_is_not_applied_twice(fit):
    scenario = tug(force=sacjax.Columns("force_mN_x", scale=1e-3))
    with pytest.warns(UserWarning, match="is taken to convert"):
        assert_sound(fit({"t": T, "force_mN_x": 1000 * FORCE, "x": noisy(POSITION)}, scenario), 0.001)


def test_a_coarse_converter_is_no_misfit_and_rest_is_no_gap(fit):
    assert fit({"t": T, "u": FORCE, "x": np.round(POSITION, 1)}).summary()["explained"]
    at_rest = {name: np.append(np.zeros(100), values[:500]) for name, values in {"u": FORCE, "x": POSITION}.items()}
    assert "gap" not in str(fit({"t": T} | at_rest))


def test_rounded_times_are_warned_of(fit):
    with pytest.warns(UserWarning, match="rounded to 0.01 s"):
        fit({"t": np.round(T / 3.2, 2), "u": FORCE, "x": noisy(POSITION / 3.2**2)})


def test_a_held_out_log_of_noise_fails(fit, tmp_path):
    write_log(tmp_path / "noise.csv", {"t": T, "u": FORCE, "x": noisy(0 * T, size=8.0)})
    assert not fit({"t": T, "u": FORCE, "x": noisy(POSITION)}, validate=tmp_path / "noise.csv").ok


def test_an_eighth_of_the_readings_may_be_outliers(fit):
    is_outlier = np.random.default_rng(1).random(600) < 0.125
    done = fit({"t": T, "u": FORCE, "x": noisy(POSITION) + 2 * is_outlier})
    assert not done.logs[0].used[is_outlier].any() and "outlying" in done.caveats[0]
    assert done.estimates["plant.mass"] == pytest.approx(MASS, abs=0.001)


def test_an_idle_axis_that_flickers_by_one_count_is_explained():
    flicker = 0.01 * (np.arange(600) % 97 == 5)[:, None]
    assert not sacjax.FittedLog("log", False, None, ["x"], ["m"], T, flicker, 0 * flicker).unexplained()


def test_a_log_takes_its_attitude_from_a_ccsds_message_on_the_same_calendar(tmp_path):
    stamps = [f"2026-03-01T00:00:{second:02}" for second in range(40)]
    (tmp_path / "u.csv").write_text("time,a,b,c\n" + "".join(f"{stamp},0,0,1\n" for stamp in stamps))
    keywords = "REF_FRAME_A = ICRF\nREF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\nATTITUDE_TYPE = QUATERNION\n"
    rows = "".join(f"{stamp} 0 0 {np.sin(n / 50)} {np.cos(n / 50)}\n" for n, stamp in enumerate(stamps[5:], 5))
    (tmp_path / "a.aem").write_text(f"CCSDS_AEM_VERS = 2.0\nMETA_START\n{keywords}META_STOP\n{rows}")
    match = {"mrp": sacjax.Columns(["qw", "qx", "qy", "qz"], form="quaternion", file="*.aem")}
    fitting = sacjax.Fitting({"plant.inertia.3": sacjax.Bounds(1, 50)}, match, {"torque": ["a", "b", "c"]})
    loop = sacjax.ClosedLoop(sacjax.RigidBody([20.0, 24.0, 30.0]), sacjax.PID(1.0), sacjax.Time(9.0))
    log = read_log(tmp_path / "u.csv", fitting, make_replay_model(loop, fitting))
    np.testing.assert_allclose(log.measured[:, 2], np.where(log.times < 5, np.nan, np.tan(log.times / 100)))
