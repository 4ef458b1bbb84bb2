"""The papers' systems against tight solutions by other methods: states to 1e-4, integrals and peaks to 0.1%."""

import numpy as np
import pytest

import sacjax
from sacjax.papers.claims import fly
from sacjax.papers.polson_giri import case
from sacjax.papers.samigulina import ORBIT, THRUST, lyapunov_function

pytestmark = pytest.mark.filterwarnings("ignore:.*triangle")

# RK4 at 0.05 s: mrp(100), 5% settling of the MRP, settling of omega, overshoot, peak torque, ISE, effort
ATTITUDE = {
    "zero 1 none": [-0.0548574, 0.0548574, 0.0274287, 144.991, 189.443, 0.0459879, 0.0439715, 4.75714, 0.0368982],
    "zero 1 free": [0.00913295, -0.00388629, -0.00283273, 189.517, 122.295, 0.0839544, 1.09210, 1.67497, 2.46832],
    "zero 1 derivative": [0.0714664, -0.0950259, -0.0393209, 215.862, 484.885, 0.372328, 0.608550, 2.09983, 4.35513],
    "zero 2 none": [-0.115657, 0.0589823, 0.0213304, 445.337, 490.170, 0.242036, 0.0439715, 6.38180, 0.0845411],
    "zero 2 free": [0.0635715, 0.0194057, -0.0312024, 464.826, 320.501, 0.429543, 1.14368, 2.64480, 4.54065],
    "zero 2 derivative": [-0.0000608887, 0.0496514, 0.0534041, 598.379, np.inf, 0.659860, 0.693950, 3.26683, 33.0307],
    "zero 3 free": [0.0636811, 0.0184710, -0.0314637, 463.486, 319.224, 0.408905, 1.09159, 2.41108, 2.71323],
    "zero 3 derivative": [0.0401969, 0.0522946, -0.0113627, 483.898, np.inf, 0.682690, 0.668468, 3.39668, 31.6043],
    "zero 3 free, J w kept": [0.00578403, 0.0108276, -0.0149336, 489.736, 360.412, 0.284807, 1.09159, 2.21324, 2.54976],
    "state 2 free": [-0.0554316, 0.0575147, 0.0204613, 531.348, 408.321, 0.274341, 0.0779163, 0.327278, 0.223364],
    "state 2 derivative": [-0.0615533, 0.0544537, 0.0296633, 307.889, 371.409, 0.148256, 0.117924, 0.0718603, 0.414848],
}
# DOP853: e(0.5), e(1), largest late error, 2% settling, ISE
ORBIT_ROWS = [
    [0.0242935, 0.00730099, 0.0105834, 0.00417681, -0.00175692, 0.00108332, 0.0274861, 0.723929, 0.0284003],
    [0.0165883, 0.0288962, -0.00106600, 0.000386244, 0.0115552, 0.0228607, 0.0338544, np.inf, 0.0288539],
    [0.00337566, 0.00147298, 0.000604927, 0.000787185, 0.000350401, 0.000115487, 0.00373238, 0.288550, 0.0111355],
    [0.0369760, 0.0198775, 0.00578033, 0.000323457, -0.000274650, -0.000357746, 0.0423763, 0.726694, 0.0239421],
    [0.000128419, -0.000422582, -0.00446907, -0.00199811, 0.00351107, 0.00165434, 0.00871032, 0.418340, 0.0241826],
]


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


@pytest.mark.parametrize("row", range(5))
def test_orbit(row):
    jacobian, printed = sacjax.linearise(ORBIT, THRUST)[0], sacjax.load("orbit").loop.model.a
    overrides = [
        {},
        {"plant.a": jacobian, "model.a": jacobian},
        {"law.damping": 20},
        {"law.damping": 20, "plant.a": jacobian, "plant.b": np.eye(3) / 2, "law.b": 0.5},
        {"model.a": printed - 20 * np.eye(3), "command.value": 20},
    ][row]
    result = fly("orbit", overrides | {"metrics.settles": settles("error", 0.02 * 0.717276)})
    assert_state(np.ravel(result.signals["error"][np.array([500, 1000])]), ORBIT_ROWS[row][:6], 0.717)
    np.testing.assert_allclose(
        [result.metrics[name] for name in ("late_error", "settles", "ise")], ORBIT_ROWS[row][6:], rtol=1e-3
    )
    if row in (0, 2):
        assert (np.diff(lyapunov_function(result)) < 0).all() == (row == 2)


def test_docking():
    result = fly("docking")
    seen = result.signals
    np.testing.assert_allclose(seen["wrench"][0], [-50.0567, 11.4509, 27.7577, -13.1020, 14.6640, -16.7860], rtol=1e-5)
    assert_state(
        seen["position"][np.array([40, 100])], [[-8.11583, 11.6259, 12.9300], [-1.67257, -2.99431, -1.39250]], 10
    )
    assert_state(
        seen["mrp"][np.array([40, 100])], [[0.200718, -0.199439, 0.244183], [0.0365434, -0.0438349, 0.0572494]], 0.3
    )
    bounds = [seen[f"{name}_bound"][-1, 0] for name in ("force", "mass", "torque", "inertia")]
    np.testing.assert_allclose(bounds, [0.284542, 0.00170886, 0.0389006, 4.67216e-5], rtol=1e-3)


@pytest.mark.parametrize(
    ("overrides", "expected", "tolerance"),
    [
        ({}, [0.0185853, 0.292237, 0.00271195, 58.3720, 25.8547], 1e-3),
        ({"plant.shadow": True}, [0.0160389, 0.289754, 0.00270914, 58.3720, 14.3622], 1e-3),
        # The reference for the chattering run is indicative only, and has three digits.
        ({"law.switching": "sign", "sampling.period": 0.1}, [0.0181, 0.296, None, 58.3720, 25.8547], 1e-2),
    ],
)
def test_docking_variants(overrides, expected, tolerance):
    result = fly("docking", overrides)
    found = [
        np.linalg.norm(result.signals[name][index])
        for name, index in (("mrp", 160), ("position", 200), ("position", 600))
    ]
    for value, reference in zip(
        [*found, result.metrics["peak_force"], result.metrics["peak_torque"]], expected, strict=True
    ):
        assert reference is None or value == pytest.approx(reference, rel=tolerance)


def test_xue():
    cases = {"plant.mass": [4.3, 8.6, 0.86, 4.3], "disturbance.amplitude": [0, 0, 0, 0.1]}
    scenario = sacjax.load("xue")
    result = sacjax.simulate_cases(scenario.loop, cases, signals=True)
    assert_state(result.signals["position"][:, 250, 0], [0.874448, 0.874467, 0.874434, 0.873960], 0.1)
    np.testing.assert_allclose(
        result.metrics["peak_error"], [1.32202e-4, 2.23684e-4, 3.97387e-5, 5.11035e-4], rtol=1e-3
    )
    loop = sacjax.ClosedLoop(**vars(scenario.loop) | {"law": scenario.baseline})
    for kd, crests in ((20, [1.000917, 1.001829, 1.000184, 1.081974]), (2, [1.027429, 1.057122, 1.005327, 1.486776])):
        assert_state(1 + sacjax.simulate_cases(loop, cases | {"law.kd": [kd] * 4}).metrics["overshoot"], crests, 1)


def test_reproduce_computes_its_verdicts_and_draws(tmp_path):
    verdicts = [claim.verdict for claim in sacjax.reproduce("samigulina", out=tmp_path).claims["samigulina"]]
    assert verdicts == ["fails", "fails", "conditional", "fails", "fails"]
    assert (tmp_path / "samigulina.png").read_bytes().startswith(b"\x89PNG")
