"""The search of a Pareto front, against fronts that are known in closed form."""

import numpy as np

from sacjax.tuning.pareto import Design, pareto_front, search_front


def test_the_front_holds_just_the_designs_that_none_beats():
    rng = np.random.default_rng(0)
    for _ in range(50):
        means = rng.random((12, 2))
        ok = rng.random(12) < rng.choice([0.0, 0.5, 1.0])
        counted = np.flatnonzero(ok) if ok.any() else np.arange(12)
        unbeaten = [place for place in counted if not (means[counted] < means[place]).all(1).any()]
        found = pareto_front([Design(each, np.zeros(1), meets) for each, meets in zip(means, ok, strict=True)])
        assert found == sorted(unbeaten, key=lambda place: means[place, 0])


def test_a_front_that_spans_decades_is_filled_evenly_in_its_logarithm():
    found = []

    def tune(weights, start):
        """Minimise the weighted sum of x and 1 / x, from 0.01 to 100."""
        first, second = weights
        x = np.clip(np.sqrt(second / max(first, 1e-300)), 0.01, 100)
        found.append(x)
        return Design(np.array([x, 1 / x]), np.array([x]), True)

    front = search_front(tune, 5)
    np.testing.assert_allclose(np.array(found)[front], [0.01, 0.1, 1, 10, 100], rtol=1e-12)


def test_the_search_stops_once_no_gap_can_be_filled():
    starts = []

    def tune(weights, start):
        """Only the two ends can be reached."""
        starts.append(start)
        means = np.array([0.0, 1.0]) if weights[0] >= weights[1] else np.array([1.0, 0.0])
        return Design(means, means, True)

    assert search_front(tune, 10) == [0, 1]
    np.testing.assert_array_equal(starts[2:], [[0.5, 0.5]])
