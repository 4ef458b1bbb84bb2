import numpy as np
import pytest
from scipy import stats

import sacjax
from sacjax.ensembles.case_file import read_cases
from sacjax.ensembles.statistics import success_bound


@pytest.fixture(scope="module")
def loop():
    return sacjax.load("undock-pd").loop


@pytest.mark.parametrize(("rate", "counts"), [(0.99, (230, 388, 531)), (0.9973, (852, 1440, 1970))])
def test_published_run_counts(rate, counts):
    assert sacjax.Campaign(success=rate).count == counts[0]
    for failures, count in enumerate(counts):
        assert success_bound(count - 1 - failures, count - 1, 0.9) < rate <= success_bound(count - failures, count, 0.9)


@pytest.mark.parametrize(
    ("dispersion", "law"),
    [
        (sacjax.Uniform(2, 12), stats.uniform(2, 10)),
        (sacjax.LogUniform(2, 12), stats.loguniform(2, 12)),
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


@pytest.mark.parametrize(
    "data",
    [
        b"plant.mass,law.kp\n4.3,0.172\n1200,2e-1\n",
        "\ufeffMy cases\r\n\r\n Plant.Mass ;LAW.KP\r\n4,3;0,172\r\n;\r\n1200;2E-01\r\n".encode(),
        'case\t"plant.mass"\tlaw.kp\r0\t4.3\t.172\r1\t"1200"\t0.2'.encode("utf-16"),
    ],
)
def test_case_files_read_alike_however_saved(loop, tmp_path, data):
    (path := tmp_path / "cases.csv").write_bytes(data)
    assert {key: list(x) for key, x in read_cases(loop, path).items()} == {
        "plant.mass": [4.3, 1200],
        "law.kp": [0.172, 0.2],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plant.mass;law.kp\n1.200;1\n", "thousand"),
        ('plant.mass\n"1,200"\n', "thousand"),
        ("plant.mass,law.kp\n4,3,1\n", "row 2, column 3"),
        ("plant.mass,law.kp\n4.3\n", "row 2, column `law.kp`"),
        ("plant.mass\nnan\n", "not a finite number"),
        ("plant.mas\n4\n", "Did you mean `plant.mass`"),
        ("plant.mass\n4\n-1\n", "Case 1.*positive"),
        ("4,5\n", "no header"),
    ],
)
def test_doubtful_case_files_are_refused(loop, tmp_path, text, message):
    (path := tmp_path / "cases.csv").write_text(text)
    with pytest.raises(sacjax.InputError, match=message):
        read_cases(loop, path)
