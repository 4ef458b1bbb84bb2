import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import sacjax
from sacjax.ensembles.sensitivity import saltelli_points, sobol_indices
from sacjax.ensembles.space import nominal_among
from sacjax.ensembles.statistics import success_bound


@pytest.fixture(scope="module")
def loop():
    return sacjax.load("undock-pd").loop


@pytest.mark.parametrize(("rate", "counts"), [(0.99, (230, 388, 531)), (0.9973, (852, 1440, 1970))])
def test_published_run_counts(rate, counts):
    assert sacjax.Campaign(success=rate).count == counts[0]
    for failures, count in enumerate(counts):
        assert sacjax.Campaign(success=rate, failures=failures).count == count
        assert success_bound(count - 1 - failures, count - 1, 0.9) < rate <= success_bound(count - failures, count, 0.9)


@pytest.mark.parametrize(
    ("dispersion", "law"),
    [
        (sacjax.Uniform(2, 12), stats.uniform(2, 10)),
        (sacjax.LogUniform(2, 12), stats.loguniform(2, 12)),
        (sacjax.Normal(8, 0.5), stats.norm(8, 0.5)),
        (sacjax.Normal(5, 2, low=3), stats.truncnorm(-1, np.inf, 5, 2)),
    ],
)
def test_draws_follow_their_law_and_reach_the_simulation(loop, dispersion, law):
    masses = sacjax.draw_cases(loop, {"plant.mass": dispersion}, 2000)["plant.mass"]
    assert stats.kstest(masses, law.cdf).pvalue > 0.01
    # For this PD loop and a unit step, the integral of the squared error is kd / (2 kp) + m / (2 kd).
    result = sacjax.simulate_cases(loop, {"plant.mass": masses[:50]})
    np.testing.assert_allclose(result.metrics["ise_command"], 5 + masses[:50] / 3.44, rtol=1e-4)


def test_a_case_depends_on_seed_and_index_alone(loop):
    mass, both = {"plant.mass": sacjax.Uniform(2, 12)}, sacjax.load("undock-pd").dispersions
    few, many = (
        sacjax.draw_cases(loop, mass, 5)["plant.mass"],
        sacjax.draw_cases(loop, both, 900)["plant.mass"],
    )
    np.testing.assert_array_equal(few, many[:5])
    assert not np.isin(sacjax.draw_cases(loop, mass, 900, stream="training")["plant.mass"], many).any()


def test_a_drawn_negative_mass_is_refused(loop):
    with pytest.raises(sacjax.InputError, match=r"plant.mass.*positive"):
        sacjax.draw_cases(loop, {"plant.mass": sacjax.Normal(1, 1)}, 100)


def test_a_failed_case_counts_against_every_requirement():
    done = sacjax.sweep(sacjax.load("undock-pd", {"solver.state_limit": 0.5}), cases=10)
    assert done.verdict.statuses == {"diverged": 10} and not done.ok and done.verdict.bound == 0
    assert [row["passed"] for row in done.verdict.requirements.values()] == [0, 0, 0]


def test_choices_and_joint_normals_follow_their_law_and_reach_the_simulation(loop):
    correlated = sacjax.CorrelatedNormal([6, 1.8], [0.8, 0.05], [[1, -0.7], [-0.7, 1]])
    cases = sacjax.draw_cases(
        loop, {"plant.mass, law.kd": correlated, "law.kp": sacjax.Choice([0.15, 0.2], [1, 3])}, 4000
    )
    mass, kd, kp = cases.values()
    np.testing.assert_allclose(np.cov(mass, kd), [[0.64, -0.028], [-0.028, 0.0025]], rtol=0.08)
    assert stats.binomtest(int((kp == 0.2).sum()), 4000, 0.75).pvalue > 0.01
    found = sacjax.simulate_cases(loop, cases).metrics["ise_command"]
    np.testing.assert_allclose(found, kd / (2 * kp) + mass / (2 * kd), rtol=1e-4)


def test_attitudes_directions_and_inertias_are_even_physical_and_reach_the_simulation():
    body = sacjax.RigidBody([1.0, 10.0, 10.9], [0.2, -0.3, 0.1], [0.0, 0.3, 0.4])
    loop = sacjax.ClosedLoop(body, sacjax.OpenLoop([0.1, 0, 0]), sacjax.Time(1e-3, 2))
    dispersions = {
        "plant.inertia": sacjax.RandomInertia(0.3, 0.2),
        "plant.initial_mrp": sacjax.RandomAttitude(2.0),
        "plant.initial_omega": sacjax.RandomDirection(0.5),
    }
    inertia, mrp, omega = (cases := sacjax.draw_cases(loop, dispersions, 3000)).values()
    moments = np.linalg.eigvalsh(inertia)
    assert (2 * moments[:, 2] <= moments.sum(1)).all() and 0.25 < np.abs(moments[:, 0] - 1).max() <= 0.3
    turns = (Rotation.from_mrp(body.initial_mrp).inv() * Rotation.from_mrp(mrp)).as_rotvec()
    angles, cosines = np.linalg.norm(turns, axis=1), omega @ body.initial_omega / 0.25
    assert stats.kstest(angles, lambda a: (a - np.sin(a)) / (2 - np.sin(2))).pvalue > 0.01
    assert stats.kstest(turns[:, 0] / angles, stats.uniform(-1, 2).cdf).pvalue > 0.01
    assert stats.kstest(cosines, stats.uniform(np.cos(0.5), 1 - np.cos(0.5)).cdf).pvalue > 0.01
    signals = sacjax.simulate_cases(loop, cases, signals=True).signals
    np.testing.assert_allclose([signals["mrp"][:, 0], signals["omega"][:, 0]], [mrp, omega], atol=1e-14)
    torque = [0.1, 0, 0] - np.cross(omega, np.einsum("kij,kj->ki", inertia, omega))
    euler = np.linalg.solve(inertia, torque[..., None])[..., 0]
    np.testing.assert_allclose((signals["omega"][:, 1] - omega) / 1e-3, euler, atol=2e-4)


@pytest.mark.parametrize("method", ["latin_hypercube", "sobol"])
def test_even_designs_fill_every_stratum_ignore_the_count_and_claim_no_bound(method):
    scenario = sacjax.load("undock-pd", {"campaign.method": method})
    few, many = (sacjax.sweep(scenario, cases=count) for count in (37, 128))
    np.testing.assert_array_equal(few.cases["plant.mass"], many.cases["plant.mass"][:37])
    assert sorted(((many.cases["plant.mass"] - 2) * 12.8).astype(int)) == list(range(128))
    assert abs(np.corrcoef(*many.cases.values())[0, 1]) < 0.25
    assert many.verdict.bound is None and all(row["bound"] is None for row in many.verdict.requirements.values())


def test_each_requirement_gets_the_exact_binomial_bound():
    row = sacjax.sweep("undock-pd", cases=200).verdict.requirements["overshoot"]
    exact = stats.binomtest(row["passed"], 200, alternative="greater").proportion_ci(0.9).low
    assert 0 < row["passed"] < 200 and row["bound"] == pytest.approx(exact)


def test_sobol_indices_of_the_ishigami_function():
    blocks = {name: slice(i, i + 1) for i, name in enumerate("xyz")}
    x, y, z = np.pi * (2 * saltelli_points(blocks, 4096, 0).T - 1)
    found = sobol_indices(list(blocks), np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x) + 1e6)
    exact = [[0.3139, 0.5576], [0.4424, 0.4424], [0, 0.2437]]
    np.testing.assert_allclose([[row["first"], row["total"]] for row in found.values()], exact, atol=0.01)
    assert sobol_indices(list(blocks), np.where(x > 3, np.nan, x)) is None


@pytest.mark.parametrize(
    ("dispersions", "message"),
    [
        ({"plant.mass": sacjax.RandomDirection()}, "3-vector"),
        ({"plant.mass": sacjax.Uniform([1, 2], 3)}, "shape"),
        ({"plant.mass, law.kp": sacjax.Choice([1, 2])}, "joins 2 keys"),
        ({"plant.mass, law.kp": sacjax.Uniform(1, 2), "law.kp": sacjax.Uniform(1, 2)}, "same value"),
    ],
)
def test_a_dispersion_that_does_not_suit_its_field_is_refused(loop, dispersions, message):
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.draw_cases(loop, dispersions, 3)


def test_the_nominal_case_takes_the_shapes_of_the_others_where_that_has_one_meaning():
    scenario = sacjax.load("wheel-slew")
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, 1)
    nominal = nominal_among(scenario.loop, cases)
    np.testing.assert_array_equal(nominal["plant.inertia"][0], np.diag([900.0, 800.0, 600.0]))
    assert {key: value.shape for key, value in nominal.items()} == {key: value.shape for key, value in cases.items()}
    # A number that is not zero could stand for a diagonal, or for every entry.
    assert nominal_among(scenario.loop, {"actuator.scale": np.ones((1, 3, 3))}) is None
