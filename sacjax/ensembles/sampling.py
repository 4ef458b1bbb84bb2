"""Draw cases from dispersions."""

import hashlib
import itertools
import math
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..fields import Part, field_metadata, get_value, numeric, option
from ..simulation.loop import ClosedLoop
from ..values import Numeric, check_count, check_value
from .dispersions import AbstractDispersion, Grid

__all__ = ["Campaign", "draw_cases"]

MAX_CASES = 2_000_000
MAX_CORNER_KEYS = 5

Dispersions = Mapping[str, AbstractDispersion]
Cases = dict[str, np.ndarray]


class Campaign(Part):
    """What a Monte Carlo run must show. Without `cases`, it runs the fewest that can show it."""

    cases: int | None = option("number of cases", default=None)
    seed: int = option("seed of every draw", default=0)
    success: Numeric = numeric("success rate to show", default=0.9973, domain="positive", shape=())
    confidence: Numeric = numeric("confidence to show it with", default=0.9, domain="positive", shape=())

    def __check_init__(self) -> None:
        check_count("Campaign.seed", self.seed, 0, 2**63 - 1)
        for name in ("success", "confidence"):
            if (value := getattr(self, name)) >= 1:
                raise InputError(f"`Campaign.{name}` is {value}. Give a fraction below 1, such as 0.9.")
        check_count("Campaign.cases", self.count, 1, MAX_CASES)

    @property
    def count(self) -> int:
        return math.ceil(math.log1p(-self.confidence) / math.log(self.success)) if self.cases is None else self.cases


def is_random(dispersions: Dispersions) -> bool:
    """Whether cases are independent draws, as a confidence bound needs, and not a fixed list."""
    return not all(isinstance(dispersion, Grid) for dispersion in dispersions.values())


def check_cases(loop: ClosedLoop, cases: Cases) -> None:
    """Refuse a case whose value its field would refuse."""
    for key, column in cases.items():
        metadata, shape = field_metadata(loop, key), np.shape(get_value(loop, key))
        if column.shape[1:] != shape and metadata["shape"] is not None:
            raise InputError(f"`{key}` has shape {shape}, but its cases have {column.shape[1:]}. Make them agree.")
        entry = key.rpartition(".")[2].isdecimal()
        metadata = {"shape": None, "domain": "real" if entry else metadata["domain"]}
        suspects = range(len(column)) if column.ndim > 1 else (int(column.argmin()), int(column.argmax()))
        for case in suspects:
            try:
                check_value(key, np.asarray(column[case]), metadata)
            except InputError as error:
                raise InputError(f"Case {case}: {error} If it was drawn, narrow its dispersion.") from None


def _values(loop: ClosedLoop, key: str, dispersion: AbstractDispersion, u: np.ndarray) -> np.ndarray:
    shape = np.shape(get_value(loop, key))
    if not isinstance(dispersion, Grid):
        for name, value in vars(dispersion).items():
            if value is not None and np.shape(value) not in ((), shape):
                raise InputError(f'`dispersions."{key}".{name}` has shape {np.shape(value)}. Give shape {shape}.')
    return dispersion.quantile(u)


def _combinations(columns: Cases) -> Cases:
    if (count := math.prod(map(len, columns.values()))) > MAX_CASES:
        raise InputError(f"`dispersions` make a grid of {count:,} cases. Thin it to {MAX_CASES:,} at most.")
    rows = np.array(list(itertools.product(*(range(len(column)) for column in columns.values()))))
    return {key: column[rows[:, i]] for i, (key, column) in enumerate(columns.items())}


def draw_cases(
    loop: ClosedLoop, dispersions: Dispersions, count: int, *, seed: int = 0, stream: str = "verification"
) -> Cases:
    """`count` independent cases, or every combination if all dispersions are grids.

    A key's value in case K depends only on the seed, the stream, the key and K. Tuning draws from the
    stream `training`, so it never sees a case of `verification`.
    """
    if not is_random(dispersions):
        cases = _combinations({key: grid.values for key, grid in dispersions.items() if isinstance(grid, Grid)})
    else:
        cases = {}
        for key, dispersion in dispersions.items():
            name = int.from_bytes(hashlib.sha256(f"{stream} {key}".encode()).digest()[:8], "little")
            u = np.random.default_rng([seed, name]).random((count, *dispersion.size(np.shape(get_value(loop, key)))))
            cases[key] = _values(loop, key, dispersion, u)
    check_cases(loop, cases)
    return cases


def corner_cases(loop: ClosedLoop, dispersions: Dispersions) -> Cases:
    """Every combination of the 0.01% and 99.99% quantiles, or no case if there are too many keys."""
    ends = {}
    for key, dispersion in dispersions.items():
        size = dispersion.size(np.shape(get_value(loop, key)))
        ends[key] = _values(loop, key, dispersion, np.stack([np.full(size, 1e-4), np.full(size, 1 - 1e-4)]))
    return _combinations(ends) if len(ends) <= MAX_CORNER_KEYS else {key: end[:0] for key, end in ends.items()}
