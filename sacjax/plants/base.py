"""What a plant is."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

from jax import Array

from ..fields import Part
from ..values import Numeric

__all__ = ["AbstractPlant"]


class AbstractPlant(Part):
    """The system under control. Its state is any pytree of float arrays, a vector at its simplest.

    `output_name` and `control_name` label the tracked output and the input in tables and plots;
    `units` gives the unit of each signal by name.
    """

    output_name: ClassVar[str] = "output"
    control_name: ClassVar[str] = "control"
    units: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def initial_state(self) -> Any:
        """The state at t = 0."""

    @abc.abstractmethod
    def vector_field(self, t: Numeric, state: Any, control: Array, disturbance: Array) -> Any:
        """The state's rate. `control` and `disturbance` are vectors of `input_size()`."""

    @abc.abstractmethod
    def measure(self, t: Numeric, state: Any) -> dict[str, Array]:
        """All that a law may see, as named vectors.

        `output` is the vector that must track the command. `rate` is its derivative and `state` the full
        state, where those are measured. Other names are a matter between the plant and its laws.
        """

    def input_size(self) -> int:
        """The number of inputs; by default, the number of outputs."""
        return self.measure(0.0, self.initial_state())["output"].shape[0]

    def signals(self, t: Numeric, state: Any, control: Array) -> dict[str, Array]:
        """Further signals to record, such as `velocity`."""
        return {}

    def normalise(self, state: Any) -> Any:
        """An equivalent state, taken after every step: the shadow MRP set, say."""
        return state

    def keep_momentum(self, state: Any, after: Any) -> Any:
        """The state that has the same momentum once the parameters have jumped to those of `after`."""
        raise NotImplementedError(
            f'{type(self).__name__} defines no momentum. Use `keep = "rate"`, or define `keep_momentum`.'
        )
