"""What to tune, and towards what."""

from collections.abc import Container
from typing import Any

import equinox as eqx
import numpy as np

from ..ensembles.dispersions import check_range
from ..errors import InputError
from ..fields import Part, field_metadata, get_value, numeric, option
from ..values import Numeric, as_numbers, check_count, check_value

__all__ = ["Bounds", "Tuning"]


class Bounds(Part):
    """The range of a tuned field. If `low` is positive, the field is tuned in log space."""

    low: Numeric = numeric("least value", shape=())
    high: Numeric = numeric("greatest value", shape=())

    def __check_init__(self) -> None:
        check_range("Bounds", self.low, self.high)


class Tuning(Part):
    """Minimise the mean over the training cases of the sum of `cost[metric] * metric`, within the requirements."""

    cost: dict[str, Numeric] = eqx.field(converter=as_numbers)
    parameters: dict[str, Bounds]
    cases: int = option("random training cases", default=64)
    iterations: int = option("gradients to take", default=80)
    learning_rate: Numeric = numeric("Adam's first step", default=0.1, domain="positive", shape=())
    reserve: Numeric = numeric("share of each limit to keep in hand", default=0.1, domain="nonnegative", shape=())
    penalty: Numeric = numeric("weight of requirements against the cost", default=300.0, domain="nonnegative", shape=())

    def __check_init__(self) -> None:
        check_count("Tuning.cases", self.cases, 1, 100_000)
        check_count("Tuning.iterations", self.iterations, 1, 100_000)
        for name in ("cost", "parameters"):
            if not getattr(self, name):
                raise InputError(f"`Tuning.{name}` is empty. Give at least one entry.")
        for name, weight in self.cost.items():
            check_value(f"Tuning.cost.{name}", weight, {"domain": "real", "shape": ()})

    def check_against(self, loop: Any, dispersed: Container[str]) -> None:
        """Refuse bounds that exclude the start, or that admit values which the field does not."""
        for key, bounds in self.parameters.items():
            if key in dispersed:
                raise InputError(f"`{key}` is both tuned and dispersed. Remove it from one of the two.")
            value, domain, name = (
                get_value(loop, key),
                field_metadata(loop, key)["domain"],
                f'tuning.parameters."{key}"',
            )
            if value.ndim == 2 and domain in ("definite", "semidefinite", "inertia"):
                raise InputError(f"`{name}` is a full matrix, which is not tuned. Give a scalar or a diagonal.")
            check_value(
                f"{name}.low",
                bounds.low,
                {"shape": (), "domain": "positive" if domain == "inertia" else domain},
            )
            if np.any(value < bounds.low) or np.any(value > bounds.high):
                raise InputError(
                    f"`{key}` starts at {value.tolist()}, outside `{name}`, {bounds.low:g} to {bounds.high:g}. "
                    "Widen the bounds, or start inside them."
                )
