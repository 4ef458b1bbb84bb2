"""Work that a choice throws away is skipped, and that changes no result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from sacjax.compiler import lazy
from sacjax.compiler.build import build
from sacjax.compiler.kernel import Traced
from sacjax.compiler.placement import place

pytestmark = pytest.mark.filterwarnings("error")


def random_choices(seed):
    """A loop whose body has choices within choices, on flags that are themselves results of choices."""

    def step(_, y):
        rng = np.random.default_rng(seed)
        values = list(y)
        flags = [y[0] > 0]

        def pick(among):
            return among[-1 - min(int(rng.exponential(3)), len(among) - 1)]

        for _ in range(40):
            new = pick(values)
            for _ in range(rng.integers(4)):
                new = jnp.sin(new + 0.5 * pick(values))
            if rng.random() < 0.3:
                flags.append(pick(values) > rng.uniform(-0.5, 0.5))
            sides = (new, pick(values))
            values.append(jnp.where(pick(flags), *sides[:: rng.choice([-1, 1])]))
        return jnp.stack(values[-3:])

    return lambda y: lax.fori_loop(0, 4, step, y)


@pytest.mark.parametrize("seed", range(12))
def test_random_choices_give_the_same_bits_with_and_without_branches(seed, monkeypatch):
    fn = random_choices(seed)
    # Whole vectors of like cases let the branches be skipped, and the rest mix both sides.
    starts = np.random.default_rng(seed).normal(size=(24, 3))
    starts = np.vstack([np.repeat(starts[:6], 8, axis=0), starts])

    monkeypatch.setattr(lazy, "LEAST_COST", 20)
    body = Traced(fn, starts[0])
    program = build(body, (True,))
    assert len(lazy.LazyBranches(program).items) > len(place(program))
    (skipping,) = body.native((True,))(starts)

    monkeypatch.setattr(lazy, "LEAST_COST", np.inf)
    (plain,) = Traced(fn, starts[0]).native((True,))(starts)
    np.testing.assert_array_equal(skipping, plain)
    with jax.disable_jit():
        np.testing.assert_allclose(skipping[-1], fn(jnp.asarray(starts[-1])), rtol=1e-11, atol=1e-14)
