"""Draw cases from dispersions."""

import hashlib
import itertools
import math
import warnings
from collections.abc import Mapping

import jax
import numpy as np

from ..compiler.store import stored
from ..errors import InputError, suggest
from ..loop.closed_loop import ClosedLoop, check_loop
from ..parts.fields import numeric, option
from ..parts.keys import get_value
from ..parts.part import Part
from ..parts.values import Numeric, check_count, check_members
from .dispersions import AbstractDispersion, Grid
from .space import Cases, Dispersions, Space, check_cases

__all__ = ["Campaign", "draw_cases"]

MAX_CASES = 2_000_000
MAX_NUMBERS = 100_000_000
MAX_CORNER_KEYS = 5
METHODS = ("random", "latin_hypercube", "sobol")


class Campaign(Part):
    """What a Monte Carlo run must show. Without `cases`, it runs the fewest that can show it with `failures`."""

    cases: int | None = option("number of cases", default=None)
    seed: int = option("seed of every draw", default=0)
    success: Numeric = numeric("success rate to show", default=0.9973, domain="positive", shape=())
    confidence: Numeric = numeric("confidence to show it with", default=0.9, domain="positive", shape=())
    failures: int = option("failures to allow for in the number of cases", default=0)
    method: str = option("random, latin_hypercube or sobol", default="random", choices=METHODS)

    def __check_init__(self) -> None:
        check_count("Campaign.seed", self.seed, 0, 2**63 - 1)
        check_count("Campaign.failures", self.failures, 0, MAX_CASES)
        for name in ("success", "confidence"):
            if (value := getattr(self, name)) >= 1:
                raise InputError(f"`Campaign.{name}` is {value}. Give a fraction below 1, such as 0.9.")
        if self.cases is None and self.count > MAX_CASES:
            raise InputError(f"`Campaign.success` needs over {MAX_CASES:,} cases, the limit. Ask for less.")
        check_count("Campaign.cases", self.count, 1, MAX_CASES)

    @property
    def count(self) -> int:
        if self.cases is not None:
            return self.cases
        if not self.failures:
            return math.ceil(math.log1p(-self.confidence) / math.log(self.success))
        from scipy.stats import nbinom

        return int(min(nbinom.ppf(self.confidence, self.failures + 1, 1 - self.success), 1e9)) + self.failures + 1


def is_drawn(space: Space) -> bool:
    """Whether cases are drawn, and not the fixed list that grids make."""
    return not all(isinstance(dispersion, Grid) for dispersion in space.dispersions.values())


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")])


def _nested_strata(rng: np.random.Generator, count: int) -> np.ndarray:
    """Numbers of which the first 2^m, for every m, have one in each of 2^m equal strata."""
    u = rng.random(1)
    while (n := len(u)) < count:
        empty = (2 * n * u).astype(int) ^ 1
        u = np.append(u, (rng.permutation(empty) + rng.random(n)) / (2 * n))
    return u[:count]


def sobol_points(size: int, count: int, seed: int, stream: str) -> np.ndarray:
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # About counts other than powers of 2.
        return qmc.Sobol(size, bits=32, rng=_generator(seed, stream)).random(count) + 2.0**-33


def draw_points(space: Space, count: int, seed: int, stream: str, method: str = "random") -> np.ndarray:
    """Points of the unit cube. Row K does not depend on `count`."""
    check_count("cases", count, 1, MAX_CASES)
    check_count("seed", seed, 0, 2**64 - 1)
    if method not in METHODS:
        raise InputError(f"`method` cannot be {method!r}. {suggest(str(method), METHODS)}")
    if count * space.size > MAX_NUMBERS:
        raise InputError(f"{count:,} cases of {space.size} values pass the limit of {MAX_NUMBERS:,}. Run fewer.")
    if method == "sobol":
        return sobol_points(space.size, count, seed, stream)
    points = np.empty((count, space.size))
    for name, block in space.blocks.items():
        if method == "random":
            points[:, block] = _generator(seed, f"{stream} {name}").random(points[:, block].shape)
        else:
            for i, column in enumerate(points[:, block].T):
                column[:] = _nested_strata(_generator(seed, f"{stream} {name} {i}"), count)
    return points


def grid_points(space: Space) -> np.ndarray:
    axes = [grid.centres() for grid in space.dispersions.values() if isinstance(grid, Grid)]
    if (count := math.prod(map(len, axes))) > MAX_CASES:
        raise InputError(f"`dispersions` make a grid of {count:,} cases. Thin it to {MAX_CASES:,} at most.")
    return np.array(list(itertools.product(*axes)))


def corner_points(space: Space) -> np.ndarray:
    """Every combination of each dispersion's two ends, or none if there are too many."""
    ends, blocks = space.extent(), list(space.blocks.values())
    if len(blocks) > MAX_CORNER_KEYS:
        return ends[:0]
    corners = itertools.product((0, 1), repeat=len(blocks))
    return np.array([np.hstack([ends[side, block] for side, block in zip(c, blocks, strict=True)]) for c in corners])


def draw_cases(
    loop: ClosedLoop,
    dispersions: Dispersions,
    count: int,
    *,
    seed: int = 0,
    method: str = "random",
    stream: str = "verification",
) -> Cases:
    """Draw `count` cases, or return every combination if all dispersions are grids.

    Case K does not depend on `count`. Tuning draws from the stream `training`, so it never sees a case of
    `verification`.

    Examples:
        >>> loop = sacjax.load("undock-pd").loop
        >>> masses = sacjax.draw_cases(loop, {"plant.mass": sacjax.Uniform(2, 12)}, 500)["plant.mass"]
        >>> masses.shape, bool(2 <= masses.min() < masses.max() <= 12)
        ((500,), True)
    """
    check_loop(loop)
    check_members(
        "dispersions", dict(dispersions) if isinstance(dispersions, Mapping) else dispersions, AbstractDispersion
    )
    return _drawn(Space(loop, dispersions), count, seed, method, stream)


def _drawn(space: Space, count: int, seed: int, method: str, stream: str) -> Cases:
    cases = space.cases(draw_points(space, count, seed, stream, method) if is_drawn(space) else grid_points(space))
    check_cases(space.loop, cases)
    return cases


def check_draws(space: Space) -> None:
    """Refuse dispersions that cannot give a case. A success is remembered, since drawing imports much of SciPy."""
    nominal = {key: get_value(space.loop, key) for key in space.keys}
    key = (Space, jax.tree.structure(space.loop), space.dispersions, nominal)
    stored(key, lambda: _drawn(space, 1, 0, "random", "verification") is not None)
