"""The papers' systems against tight solutions by other methods: states to 1e-4, integrals and peaks to 0.1%.

The scripts in `references/` make those solutions, and say what each row holds.
"""

import importlib

import numpy as np
import pytest
from common import read

import sacjax
from sacjax.papers import ulrich
from sacjax.papers.claims import fly
from sacjax.papers.polson_giri import case
from sacjax.papers.samigulina import ORBIT, THRUST, lyapunov_function

pytestmark = pytest.mark.filterwarnings("ignore:.*triangle")

ATTITUDE, ORBITS, DOCKING = read("attitude"), read("orbit"), read("docking")


def assert_state(found, expected, size):
    np.testing.assert_allclose(found, expected, atol=1e-4 * size, rtol=0)


def settles(signal, level):
    return {"signal": signal, "reduce": "settling", "level": level}


@pytest.mark.parametrize("row", ATTITUDE)
def test_attitude(row):
    start, number, law = row.replace(",", "").split()[:3]
    overrides = case(int(number), "momentum" if "kept" in row else "rate") | {"model.start": start}
    overrides |= {"metrics.angle": settles("mrp", 0.015), "metrics.spin": settles("omega", 1e-3)}
    result = fly(
        "attitude" if law == "free" else "attitude-derivative", overrides | {"law.gamma": 100 * (law != "none")}
    )
    metrics = result.metrics
    assert_state(result.signals["mrp"][100], ATTITUDE[row][:3], 0.3)
    found = [
        metrics["angle"],
        metrics["spin"],
        metrics["crest"] / 0.2,
        metrics["peak_control"],
        metrics["ise"],
        metrics["effort"],
    ]
    np.testing.assert_allclose(found, ATTITUDE[row][3:], rtol=1e-3)


@pytest.mark.parametrize("row", ORBITS)
def test_orbit(row):
    jacobian, printed = sacjax.linearise(ORBIT, THRUST)[0], sacjax.load("orbit").loop.model.a
    overrides = {
        "published": {},
        "true Jacobian": {"plant.a": jacobian, "model.a": jacobian},
        "damped": {"law.damping": 20},
        "damped, on another plant": {"law.damping": 20, "plant.a": jacobian, "plant.b": np.eye(3) / 2, "law.b": 0.5},
        "stable model": {"model.a": printed - 20 * np.eye(3), "command.value": 20},
    }[row]
    result = fly("orbit", overrides | {"metrics.settles": settles("error", 0.02 * 0.717276)})
    assert_state(np.ravel(result.signals["error"][np.array([500, 1000])]), ORBITS[row][:6], 0.717)
    found = [result.metrics[name] for name in ("late_error", "settles", "ise")]
    np.testing.assert_allclose(found, ORBITS[row][6:], rtol=1e-3)
    if row in ("published", "damped"):
        assert (np.diff(lyapunov_function(result)) < 0).all() == (row == "damped")


@pytest.mark.long
def test_docking():
    seen = fly("docking").signals
    np.testing.assert_allclose(seen["wrench"][0], DOCKING["first wrench"], rtol=1e-5)
    assert_state(seen["position"][[40, 100]].ravel(), DOCKING["position at 20 and 50 s"], 10)
    assert_state(seen["mrp"][[40, 100]].ravel(), DOCKING["mrp at 20 and 50 s"], 0.3)
    bounds = [seen[f"{name}_bound"][-1, 0] for name in ("force", "mass", "torque", "inertia")]
    np.testing.assert_allclose(bounds, DOCKING["final bounds"], rtol=1e-3)


@pytest.mark.parametrize("row", ["boundary layer", "shadow start", "true sign"])
def test_docking_variants(row):
    changes = {"shadow start": {"plant.shadow": True}, "true sign": {"law.switching": "sign", "sampling.period": 0.1}}
    result = fly("docking", changes.get(row))
    samples = (("mrp", 160), ("position", 200), ("position", 600))
    found = [np.linalg.norm(result.signals[name][index]) for name, index in samples]
    found += [result.metrics["peak_force"], result.metrics["peak_torque"]]
    np.testing.assert_allclose(found, DOCKING[row], rtol=1e-3)


def test_xue():
    cases = {"plant.mass": [4.3, 8.6, 0.86, 4.3], "disturbance.amplitude": [0, 0, 0, 0.1]}
    position, error, *crests = np.transpose([row for name, row in read("proximity").items() if "xue" in name])
    scenario = sacjax.load("xue")
    result = sacjax.simulate_cases(scenario.loop, cases, signals=True)
    assert_state(result.signals["position"][:, 250, 0], position, 0.1)
    np.testing.assert_allclose(result.metrics["peak_error"], error, rtol=1e-3)
    loop = sacjax.ClosedLoop(**vars(scenario.loop) | {"law": scenario.baseline})
    for kd, crest in zip((20, 2), crests, strict=True):
        assert_state(1 + sacjax.simulate_cases(loop, cases | {"law.kd": [kd] * 4}).metrics["overshoot"], crest, 1)


# Each claim's verdict, in order. Those on published numbers follow from the tables of reference values.
VERDICTS = {
    "ulrich": ["holds"] * 4 + ["fails"] * 2 + ["holds", "fails", "fails", "holds"] + ["holds", "fails", "fails"],
    "xue": ["holds", "conditional", "conditional"],
    "polson-giri": ["holds", "fails", "holds", "conditional"],
    "samigulina": ["fails", "fails", "conditional", "fails", "fails"],
    "sun-huo": ["conditional", "conditional", "holds"],
}


@pytest.mark.parametrize("paper", VERDICTS)
@pytest.mark.long
def test_every_papers_claims_get_their_verdicts(paper):
    assert [claim.verdict for claim in sacjax.reproduce(paper).claims[paper]] == VERDICTS[paper]


def test_the_spheres_claim_is_not_tuned_towards_the_measured_overshoot(monkeypatch):
    def stop(space, tuning, requirements, seed):
        raise LookupError(sorted([*requirements, *tuning.cost]))

    monkeypatch.setattr(ulrich, "Training", stop)
    with pytest.raises(LookupError, match="late_error") as aimed_at:
        ulrich._experiment()
    assert "overshoot" not in aimed_at.value.args[0]


def test_reproduce_draws_and_reports(tmp_path):
    sacjax.reproduce("samigulina", out=tmp_path)
    assert (tmp_path / "samigulina.png").read_bytes().startswith(b"\x89PNG")
    assert "Of 5 claims, 0 hold and 4 fail." in sacjax.report(tmp_path).read_text()


@pytest.mark.long
@pytest.mark.parametrize("name", ["attitude", "docking", "orbit", "proximity"])
def test_each_table_of_reference_values_is_what_its_script_gives(name):
    table = importlib.import_module(name).table()
    assert list(table) == list(read(name))
    np.testing.assert_allclose(np.hstack(list(table.values())), np.hstack(list(read(name).values())), rtol=1e-5)
