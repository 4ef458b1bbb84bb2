"""A program over a frame of numbered slots, each of which holds one float64 per lane."""

import dataclasses
from typing import NamedTuple, TypeAlias

from .nodes import Node, Scalar


@dataclasses.dataclass(eq=False)
class Scope:
    """A body of statements. Each has an `index`, and runs just before the graph's node of that index.

    `mask` is set in the lanes that have entered it.
    """

    depth: int
    mask: Scalar = True
    statements: list["Statement"] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Store:
    index: int
    slot: int
    value: Scalar


@dataclasses.dataclass
class Fill:
    index: int
    slot: int
    size: int
    value: Scalar


@dataclasses.dataclass
class Copy:
    """In each lane of `mask`, copy `size` slots. The offsets may differ between lanes, and must be in range."""

    index: int
    target: int
    source: int
    size: int
    target_offset: Scalar = 0.0
    source_offset: Scalar = 0.0
    mask: Scalar = True


@dataclasses.dataclass
class Guarded:
    """Run `body` if the slot `mask` is set in any lane; with `repeat`, for as long as it is."""

    index: int
    mask: int
    body: Scope
    repeat: bool


Statement: TypeAlias = Store | Fill | Copy | Guarded


class Home(NamedTuple):
    """An input node's slot, and the scope within which that slot stands for it."""

    slot: int
    scope: Scope


@dataclasses.dataclass
class Program:
    """The frame starts with the `shared` inputs and then each case's `own`, and ends with the `results`."""

    root: Scope
    homes: dict[Node, Home]
    shared: int
    own: int
    results: int
    slots: int
