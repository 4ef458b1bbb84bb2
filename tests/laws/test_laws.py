"""Every law's gradient against finite differences, and SAC on the three-axis plants."""

import numpy as np
import pytest

import sacjax

JUMP = [{"time": 20.0, "keep": "momentum", "plant": {"inertia": [160, 86, 87]}}]
SHORT = {"metrics": None, "requirements": None, "solver.rtol": 1e-9, "solver.atol": 1e-12}


def cost(result, loop):
    return result.metrics["ise"] + result.metrics["effort"]


@pytest.mark.parametrize(
    ("name", "overrides", "keys"),
    [
        (
            "attitude",
            {"time.end": 30.03, "jumps": JUMP, "solver.delay_steps": 4},
            ["law.gamma", "law.retention", "law.delay", "jumps.1.time"],
        ),
        ("attitude", {"time.end": 3.03, "solver.delay_steps": 40}, ["law.gamma", "law.retention", "law.delay"]),
        (
            "attitude-derivative",
            {"time.end": 30.0, "jumps": JUMP},
            ["law.gamma", "jumps.1.time", "jumps.1.plant.inertia.1"],
        ),
        ("orbit-damped", {}, ["law.gamma_state", "law.damping"]),
        ("docking", {"time.end": 30.0}, ["law.k1", "law.lambda2", "law.gamma.2", "plant.inertia.1.2"]),
        ("undock-pd", {"time.end": 20.1, "sampling.period": 0.7}, ["law.kp", "sampling.period"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("error:The loop uses")
def test_gradients_match_finite_differences(name, overrides, keys):
    loop = sacjax.load(name, SHORT | overrides).loop
    point = np.array([sacjax.get_value(loop, key) for key in keys])
    nudges = 1e-4 * np.vstack([np.zeros(len(keys)), np.eye(len(keys)), -np.eye(len(keys))])
    values, slopes, result = sacjax.gradient_cases(
        cost, loop, dict(zip(keys, (point * (1 + nudges)).T, strict=True)), {}, per_case=True
    )
    up, down = np.split(values[1:], 2)
    assert result.ok.all()
    np.testing.assert_allclose(
        [slopes[key][0] for key in keys] * point, (up - down) / 2e-4, rtol=2e-3, atol=1e-6 * values[0]
    )


@pytest.mark.parametrize("name", ["approach-circular", "approach-elliptic", "attitude-sac"])
def test_one_sac_law_flies_each_three_axis_plant(name):
    assert sacjax.sweep(name, cases=8).verdict.passed == 8
