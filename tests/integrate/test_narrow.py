"""No step passes over a narrow feature, however it is written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sacjax
from sacjax.compiler.edges import EdgeValues
from sacjax.integrate import cubic, quartic
from sacjax.integrate.narrow import may_hide_feature

# Each shape, with its area.
SHAPES = [
    (lambda x: jnp.where((x > -1) & (x < 1), 1.0, 0.0), 2),
    (lambda x: jnp.clip(x + 2, 0, 1) - jnp.clip(x - 1, 0, 1), 3),
    (lambda x: jnp.maximum(1 - x**2, 0), 4 / 3),
    (lambda x: jax.nn.relu(1 - jnp.abs(x)), 1),
    (lambda x: jnp.exp(-(x**2)), np.sqrt(np.pi)),
    (lambda x: jnp.tanh(x + 2) - jnp.tanh(x - 2), 8),
    (lambda x: 1 - jnp.tanh(x) ** 2, 2),
    (lambda x: jnp.where(jnp.abs(x) < 1, 1.0, 0.0), 2),
]


@pytest.mark.parametrize("nodes", [quartic.NODES, cubic.NODES])
@pytest.mark.parametrize(
    ("distances", "hides"),
    [
        ([lambda s: s + 0.1], False),
        ([lambda s: s - 0.4], False),
        ([lambda s: s - 0.4, lambda s: 0.8 - 2 * s], False),
        ([lambda s: s - 0.4, lambda s: s - 0.41], True),
        ([lambda s: (s - 0.35) ** 2 - 1e-6], True),
        ([lambda s: (s - 0.35) ** 2 + 1], False),
        ([lambda s: 1e-10 * np.cos(9 * s)], False),
    ],
)
def test_a_step_may_cross_one_edge_once(nodes, distances, hides):
    at_nodes = [EdgeValues(np.array([each(s) for each in distances]), np.ones(len(distances))) for s in nodes]
    assert may_hide_feature(at_nodes, sacjax.Solver()) == hides


class Bumps(sacjax.AbstractPlant):
    """Its state gathers each shape that has a `weight`. The others lie beyond the run."""

    times: sacjax.Numeric = sacjax.numeric(default=(1e5,) * len(SHAPES))
    width: sacjax.Numeric = sacjax.numeric(default=1.0)
    weight: sacjax.Numeric = sacjax.numeric(default=1.0)

    def bump(self, t):
        return sum(shape((t - time) / self.width) for (shape, _), time in zip(SHAPES, self.times, strict=True))

    def initial_state(self):
        return jnp.zeros(1)

    def vector_field(self, t, state, control, disturbance):
        return control + self.weight * self.bump(t)

    def measure(self, t, state):
        return {"output": state}

    def signals(self, t, state, control):
        return {"bump": self.bump(t)}


@pytest.mark.parametrize("sampling", [None, 100.0])
def test_a_bump_of_any_shape_and_width_has_its_area_in_a_state_and_in_a_metric(sampling):
    rng = np.random.default_rng(0)
    count = 20 * len(SHAPES)
    shapes = np.arange(count) % len(SHAPES)
    cases = {
        "plant.times": np.where(shapes[:, None] == np.arange(len(SHAPES)), rng.uniform(500, 9500, (count, 1)), 1e5),
        "plant.width": 10 ** rng.uniform(-2.5, 1, count),
        "plant.weight": rng.integers(2, size=count).astype(float),
    }
    metrics = {"area": sacjax.Metric("bump", "integral"), "state": sacjax.Metric("output", "final")}
    loop = sacjax.ClosedLoop(Bumps(), sacjax.OpenLoop(0.0), sacjax.Time(1e4), sampling=sampling, metrics=metrics)
    found = sacjax.simulate_cases(loop, cases).metrics
    areas = cases["plant.width"] * np.array([area for _, area in SHAPES])[shapes]
    np.testing.assert_allclose(found["area"], areas, rtol=2e-3)
    np.testing.assert_allclose(found["state"], areas * cases["plant.weight"], rtol=2e-3)


@pytest.mark.long
def test_ten_days_at_geostationary_height_have_their_ten_eclipses():
    radius, end = 42164e3, 10 * 86400.0
    loop = sacjax.ClosedLoop(
        sacjax.RigidBody([900, 800, 600], shadow=True, orbit=sacjax.Orbit(radius)),
        sacjax.MRPFeedback(k=7, p=100),
        sacjax.Time(end),
        loads={"sun": sacjax.SolarPressure(area=10, centre_of_pressure=[0, 0.3, 0])},
        metrics={"impulse": sacjax.Metric("torque_3", "integral")},
    )
    impulse = abs(float(sacjax.simulate(loop, signals=False).metrics["impulse"]))
    eclipse = 2 * np.arcsin(6378137 / radius) / np.sqrt(3.986004415e14 / radius**3)
    assert end - impulse / (4.56e-6 * 1.3 * 10 * 0.3) == pytest.approx(10 * eclipse, rel=5e-3)
