"""What a report is made from. A results folder holds the same, so both give the same report."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import numpy as np

from ..ensembles.space import Cases
from ..scenarios.scenario import Scenario
from .summaries import Summary

S = TypeVar("S", bound=Summary, covariant=True)


@dataclasses.dataclass(frozen=True)
class Contents(Generic[S]):
    """A command's `summary`, and the scenario that it was `given`, if it takes one.

    `designs`, `tables` and `pictures` are by the stem of their file's name, as `tuned` is for `tuned.toml`.
    A picture is a function that returns a PNG file's content.
    `doubts` say why stored results may not be as they were written.
    """

    command: str
    summary: S
    given: Scenario | None
    versions: Mapping[str, str]
    cases: Cases = dataclasses.field(default_factory=dict)
    designs: Mapping[str, Scenario] = dataclasses.field(default_factory=dict)
    tables: Mapping[str, Mapping[str, np.ndarray]] = dataclasses.field(default_factory=dict)
    pictures: Mapping[str, Callable[[], bytes]] = dataclasses.field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @property
    def scenario(self) -> Scenario:
        assert self.given is not None
        return self.given
