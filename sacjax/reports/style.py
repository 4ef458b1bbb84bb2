"""The look of every plot. Figures are made without pyplot, so no global Matplotlib state changes."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#666666",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def label(name: str, unit: str = "") -> str:
    """An axis label such as `position [m]`."""
    return literal(f"{name} [{unit}]" if unit else name)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (5.2, 3.1), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes as a flat array, row by row. `size` is one panel's, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.grid(color="#e4e4e4", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, axes


def save_figure(figure: Figure, target: Path | IO[bytes]) -> None:
    """Write the figure as a PNG."""
    figure.savefig(target, format="png", dpi=150)
