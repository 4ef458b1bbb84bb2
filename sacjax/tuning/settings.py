"""What to tune, and towards what."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import equinox as eqx
import numpy as np
from jax import Array

from ..compiler.types import Scalar
from ..ensembles.dispersions import check_range
from ..ensembles.space import Space, check_distinct, overlap
from ..errors import InputError
from ..loop.closed_loop import ClosedLoop
from ..loop.description import SEED
from ..parts.event import resets
from ..parts.fields import numeric, option
from ..parts.keys import field_metadata, get_value
from ..parts.law import AbstractLaw
from ..parts.model import AbstractModel
from ..parts.part import Part
from ..parts.values import MATRIX_DOMAINS, Numeric, as_numbers, check_class, check_count, check_members, check_value

__all__ = ["Bounds", "Rival", "Tuning"]

# Takes one case's metrics by name to its cost.
CostFunction: TypeAlias = Callable[[Mapping[str, Array]], Scalar]


class Bounds(Part):
    """The range of a tuned field, or of a full matrix's eigenvalues. If `low` is positive, it is tuned in log space."""

    low: Numeric = numeric("least value", "{x}", shape=())
    high: Numeric = numeric("greatest value", "{x}", shape=())

    def __check_init__(self) -> None:
        check_range("Bounds", self.low, self.high)


class Rival(Part):
    """Another law for the same spacecraft, with the bounds of its gains and, if it needs one, a model of its own.

    The keys of `parameters` are those of the loop with this law in it, such as `law.kp`.
    """

    law: AbstractLaw
    parameters: dict[str, Bounds]
    model: AbstractModel | None = None

    def __check_init__(self) -> None:
        check_class("Rival.law", self.law, AbstractLaw)
        check_members("Rival.parameters", self.parameters, Bounds)

    def in_place_of(self, loop: ClosedLoop) -> ClosedLoop:
        """Return the loop with this law, and this model if there is one."""
        return dataclasses.replace(loop, law=self.law, model=loop.model if self.model is None else self.model)


class Tuning(Part):
    """Minimise the cost over the training cases, within the requirements.

    A case's cost is the sum of `cost[metric] * metric`, plus `function(metrics)` if that is given. The
    `objective` is its `mean`, its `cvar` (the mean of the worst `tail` of the cases) or its smoothed `worst`.
    """

    parameters: dict[str, Bounds]
    cost: dict[str, Numeric] = eqx.field(converter=as_numbers, default_factory=dict)
    function: CostFunction | None = option("a cost of your own", default=None)
    objective: str = option("mean, cvar or worst", default="mean", choices=("mean", "cvar", "worst"))
    tail: Numeric = numeric("share of the cases in cvar", default=0.1, domain="positive", shape=())
    softness: Numeric = numeric("relative smoothing of worst", default=0.01, domain="positive", shape=())
    cases: int = option("random training cases", default=64)
    batch: int | None = option("training cases per gradient; by default all", default=None)
    validation: int = option("random cases that choose the result and stop the descent", default=64)
    optimiser: str = option("the name of an Optax optimiser, such as adam or lbfgs", default="adam")
    iterations: int = option("steps in a descent, at most", default=80)
    patience: int = option("steps without progress that end a descent", default=30)
    starts: int = option("descents: one from the given values, the rest from random ones", default=1)
    rounds: int = option("times that worst cases are sought and added to the training", default=2)
    learning_rate: Numeric = numeric("the first step", default=0.1, domain="positive", shape=())
    reserve: Numeric = numeric("share of each limit to keep in hand", default=0.1, domain="nonnegative", shape=())
    penalty: Numeric = numeric("weight of requirements against the cost", default=300.0, domain="nonnegative", shape=())

    def __check_init__(self) -> None:
        least_counts = {"cases": 1, "validation": 0, "iterations": 1, "patience": 1, "starts": 1, "rounds": 0}
        for name, least in least_counts.items():
            check_count(f"Tuning.{name}", getattr(self, name), least, 100_000)
        if self.batch is not None:
            check_count("Tuning.batch", self.batch, 1, self.cases)
        check_members("Tuning.parameters", self.parameters, Bounds)
        if not self.parameters:
            raise InputError("`Tuning.parameters` is empty. Give at least one entry.")
        has_cost = bool(self.cost) if self.function is None else callable(self.function)
        if not has_cost:
            raise InputError('`Tuning.cost` needs a weight on a metric, or a `function` as "file.py:name".')
        if self.tail > 1:
            raise InputError(f"`Tuning.tail` is {self.tail:g}. Give a fraction, such as 0.1.")
        for name, weight in self.cost.items():
            check_value(f"Tuning.cost.{name}", weight, {"domain": "real", "shape": ()})

    def check_against(self, space: Space) -> None:
        """Refuse bounds that exclude the start, or that admit values which the field does not."""
        check_distinct(space.loop, list(self.parameters))
        for key, bounds in self.parameters.items():
            if _is_part_of_the_test(space.loop, key):
                raise InputError(
                    f"`{key}` decides how the design is judged, so tuning it could pass a requirement with no better "
                    "a controller. Remove it from `tuning.parameters`."
                )
            if any(overlap(space.loop, key, other) for other in space.keys):
                raise InputError(f"`{key}` is both tuned and dispersed. Remove it from one of the two.")
            _check_bounds(space.loop, key, bounds)


def _is_within_a_matrix(loop: ClosedLoop, key: str) -> bool:
    """Tell whether a key ends in indices that pick a row or an entry of a matrix."""
    whole = re.sub(r"(\.\d+)+$", "", key)
    return whole != key and get_value(loop, whole).ndim == 2


def _check_bounds(loop: ClosedLoop, key: str, bounds: Bounds) -> None:
    name = f'tuning.parameters."{key}"'
    domain = field_metadata(loop, key)["domain"]
    if domain in MATRIX_DOMAINS and _is_within_a_matrix(loop, key):
        raise InputError(f"`{name}` is part of a matrix that must stay definite. Tune the whole matrix.")
    check_value(f"{name}.low", bounds.low, {"shape": (), "domain": "positive" if domain == "inertia" else domain})

    sizes = np.asarray(get_value(loop, key))
    rounding = 0.0
    if is_symmetric(loop, key):
        sizes = np.linalg.eigvalsh(sizes)
        rounding = 1e-12 * np.abs(sizes).max()
    if np.any(sizes < bounds.low - rounding) or np.any(sizes > bounds.high + rounding):
        raise InputError(
            f"`{key}` starts at {sizes.tolist()}, outside `{name}`, {bounds.low:g} to {bounds.high:g}. "
            "Widen the bounds, or start inside them."
        )


def is_software(key: str) -> bool:
    """Tell whether a key is one of the controller's, and not of the hardware or the task."""
    return key.partition(".")[0] in ("law", "model", "filter", "guidance", "allocator")


def _is_part_of_the_test(loop: ClosedLoop, key: str) -> bool:
    """An event that changes nothing only measures, or ends the run."""
    section, name, *_ = key.split(".")
    if section == "events":
        return not resets(loop.events[name]) and not loop.events[name].plant_changes()
    return section in ("metrics", "monitors", "time", "solver") or key == SEED


def is_symmetric(loop: ClosedLoop, key: str) -> bool:
    """Whether a field is a full matrix that must stay definite, so that its bounds apply to its eigenvalues."""
    return np.ndim(get_value(loop, key)) == 2 and field_metadata(loop, key)["domain"] in MATRIX_DOMAINS
