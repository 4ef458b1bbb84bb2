"""What all figures share. They are made without pyplot, so they touch no global state."""

import io
from typing import Any

from matplotlib.figure import Figure

COLOURS = {"tuned": "#0072b2", "start": "#d55e00", "baseline, untuned": "#777777"}
# Okabe and Ito's colours, which most readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777")
PASS, FAIL = COLOURS["tuned"], COLOURS["start"]


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def label(name: str, unit: str) -> str:
    return literal(f"{name} [{unit}]" if unit else name)


def sheet(count: int, columns: int = 3) -> tuple[Figure, list[Any]]:
    """A figure with this many plots."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(5.2, 3.2) if count == 1 else (4.3 * columns, 2.9 * rows), layout="constrained")
    plots = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in plots:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, plots


def single(x_label: str, y_label: str) -> tuple[Figure, Any]:
    figure, (axes,) = sheet(1)
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def legend(axes: Any, **options: Any) -> None:
    """Above the plot, clear of the data and of the axis's multiplier."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    axes.legend(frameon=False, fontsize=8, ncols=4, columnspacing=1.0, handlelength=1.5, **place, **options)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160 if len(figure.axes) == 1 else 110, metadata={"Software": None})
    return buffer.getvalue()
