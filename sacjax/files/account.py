"""The account of a file that was read: what was taken from it, and what was left out."""

import logging
import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

# Each account goes to this logger, which the command line prints.
LOGGER = logging.getLogger("sacjax.files")
MOST_NAMED = 6

Kind = Literal["title", "comment", "blank row", "row", "column", "sheet", "number format", "variable", "keyword"]


class LeftOut(NamedTuple):
    """A `number` of things that are not used. `place` is the first one's row or a name, and `text` what it says."""

    kind: Kind
    place: int | str
    text: str = ""
    number: int = 1

    def __str__(self) -> str:
        return f"the {self.kind} `{self.place}`" if isinstance(self.place, str) else f"row {self.place}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _listed(items: Sequence[LeftOut]) -> str:
    """Name things of one kind."""
    total = sum(item.number for item in items)
    named = []
    for item in items[:MOST_NAMED]:
        name = f"`{item.place}`" if isinstance(item.place, str) else f"row {item.place}"
        named.append(
            name if item.number == 1 else f"{item.number:,} {'in' if isinstance(item.place, str) else 'from'} {name}"
        )
    return f"{counted(total, items[0].kind)} ({', '.join(named)}{', ...' if len(items) > MOST_NAMED else ''})"


def _times_text(times: np.ndarray) -> str:
    text = f" from {times[0]:.8g} to {times[-1]:.8g} s"
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not steps.size:
        return text
    usual = np.median(steps)
    if steps.max() - steps.min() <= 0.01 * usual:
        return f"{text}, every {usual:.4g} s"
    return f"{text}, typically {usual:.4g} s apart and at most {steps.max():.4g} s"


class Account(NamedTuple):
    """`columns` describe those that were taken, and `clock` that of the `times`. `doubts` are to be warned of."""

    file: str
    rows: int
    columns: Sequence[str]
    left_out: Sequence[LeftOut]
    doubts: Sequence[str]
    times: np.ndarray | None = None
    clock: str | None = None

    def __str__(self) -> str:
        text = f"Read {self.file}: {counted(self.rows, 'row')}"
        if self.times is not None:
            text += _times_text(self.times)
        if self.clock is not None:
            text += f", timed by {self.clock}"
        text += f"; {', '.join(self.columns)}."
        kinds = dict.fromkeys(item.kind for item in self.left_out)
        lists = [_listed([item for item in self.left_out if item.kind == kind]) for kind in kinds]
        return f"{text} Left out: {', '.join(lists)}." if lists else text

    def publish(self) -> None:
        LOGGER.info("%s", self)
        for doubt in self.doubts:
            warnings.warn(f"{self.file}: {doubt}", stacklevel=1)
