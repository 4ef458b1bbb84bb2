"""Each study in tuning/ runs, in a short form where the whole one is long."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import odeint
from scipy.io import savemat

STUDIES = Path(__file__).parents[2] / "tuning"
SHORT = {
    "campaign.cases": 8,
    "search": {"cases": 4, "starts": 1, "iterations": 1},
    "tuning.cases": 2,
    "tuning.validation": 2,
    "tuning.iterations": 2,
    "tuning.rounds": 0,
    "requirements.gain_margin": None,
    "requirements.phase_margin": None,
}
# For each study, the command that it runs and its further changes.
CHANGES = {
    "undocking": ("study", {}),
    "spheres": ("study", {}),
    "wheel-failure": ("study", {"baseline": None, "sampling.period": 2.0}),
    "mass-range": ("compare", {}),
    "four-laws": ("compare", {"laws.sac": None, "laws.mrac-rates": None}),
    "speed-against-fuel": ("tradeoff", {}),
}


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def run_study(name, out, *arguments):
    runpy.run_path(str(STUDIES / name / "study.py"))["main"](out, *arguments)
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")


def record(folder):
    return json.loads((folder / "results.json").read_text())


def test_each_study_has_its_page_and_its_figure_and_is_listed():
    names = {path.parent.name for path in STUDIES.glob("*/study.py")}
    assert names == {*CHANGES, "thruster-fit", "measured-logs"}
    for name in names:
        assert "(figure.png)" in (STUDIES / name / "README.md").read_text()
        assert f"({name}/README.md)" in (STUDIES / "README.md").read_text()


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.long
def test_a_design_study_runs(name, tmp_path):
    command, changes = CHANGES[name]
    run_study(name, tmp_path, SHORT | changes)
    assert record(tmp_path)["command"] == command


def test_the_thrusters_fit_finds_what_made_its_log(tmp_path):
    run_study("thruster-fit", tmp_path)
    summary = record(tmp_path)["summary"]
    for key, truth in (("plant.mass", 9.7), ("actuator.lag", 0.35)):
        assert abs(summary["estimates"][key] - truth) < 3 * summary["std"][key] < 0.05 * truth


@pytest.mark.long
def test_the_study_of_measured_logs_runs_on_logs_of_their_layout(tmp_path):
    rng = np.random.default_rng(0)
    t = np.arange(500) / 100
    for name, frequency in (("first", 2.0), ("second", 3.0)):
        volts = 3 * np.sin(frequency * t)

        def carriage(state, time, volts=volts):
            force = 35.15065188 * volts[min(int(100 * time), 499)]
            return [state[1], (force - 200 * state[1] - 20 * np.tanh(state[1] / 1e-4) + 3) / 95]

        position = odeint(carriage, [0, 0], t, hmax=0.005, rtol=1e-7)[:, 0] + rng.normal(0, 1e-5, len(t))
        savemat(tmp_path / f"{name}.mat", {"t": t, "vir": volts, "qm": position})
    rate = 3000 * (np.exp(-np.maximum(np.arange(200) - 59, 0) / 35) - 1) + rng.normal(0, 5, 200)
    np.savetxt(tmp_path / "wheel.csv", rate, header="wz", comments="")
    run_study("measured-logs", tmp_path, *(str(tmp_path / name) for name in ("first.mat", "second.mat", "wheel.csv")))
    assert record(tmp_path / "carriage")["summary"]["estimates"]["plant.mass"] == pytest.approx(95, rel=0.01)


@pytest.mark.long
def test_beat_published_compares_both_gains_on_the_same_cases():
    row = runpy.run_path(str(STUDIES / "beat_published.py"))["compare"]("undock")
    published_cost, published_passes, cost, passes = map(float, row.split("|")[2:6])
    assert cost < published_cost and published_passes < passes == 200
