"""What all figures share. Only `draw` uses pyplot, so writing a picture or a report touches no global state."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, suggest

# A plot is a function that draws on the axes which it is given.
Plot: TypeAlias = Callable[[Any], None]

# Okabe and Ito's colours, which most readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777")
MAIN, FAIL, WORST = PALETTE[0], PALETTE[1], "#9c1a63"
COLOURS = {"tuned": MAIN, "start": "#e69f00", "baseline": "#777777"}
# How strongly a band is shaded, and one that is drawn for comparison.
SHADE, FAINT = 0.27, 0.13
# The size of one plot, and the room that is left around its axes, in inches.
WIDTH, HEIGHT = 5.2, 3.3
LEFT, RIGHT, BELOW, ABOVE = 0.85, 0.2, 0.52, 0.55
# A longer curve is drawn by the least and the greatest value in each of so many stretches.
MOST_POINTS = 2000


def literal(text: str) -> str:
    """Return text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def label(name: str, unit: str) -> str:
    return literal(f"{name} [{unit}]" if unit else name)


def _add_axes(figure: Figure, count: int, columns: int) -> list[Any]:
    """The layout is fixed, since Matplotlib takes longer to work one out than to draw."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure.set_size_inches(WIDTH * columns, HEIGHT * rows)
    width = WIDTH - LEFT - RIGHT
    height = HEIGHT - BELOW - ABOVE
    grid = figure.add_gridspec(
        rows,
        columns,
        left=LEFT / (WIDTH * columns),
        right=1 - RIGHT / (WIDTH * columns),
        bottom=BELOW / (HEIGHT * rows),
        top=1 - ABOVE / (HEIGHT * rows),
        wspace=(LEFT + RIGHT) / width,
        hspace=(BELOW + ABOVE) / height,
    )
    added = [figure.add_subplot(grid[number]) for number in range(count)]
    for axes in added:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    return added


def sheet(plots: Sequence[Plot], columns: int = 3) -> Figure:
    figure = Figure()
    for plot, axes in zip(plots, _add_axes(figure, len(plots), columns), strict=True):
        plot(axes)
    return figure


def title(axes: Any, text: str) -> None:
    """Write a title, with room for the legend beneath it."""
    axes.set_title(literal(text), loc="left", fontsize=10, fontweight="bold", y=1.0, pad=21)


def legend(axes: Any, **options: Any) -> None:
    """Put the legend above the axes, clear of the data and of the axis's multiplier."""
    handles = options.get("handles") or axes.get_legend_handles_labels()[0]
    labels = [handle.get_label() for handle in handles]
    if not labels:
        return
    look = {"frameon": False, "fontsize": 8, "columnspacing": 0.9, "handlelength": 1.4, "handletextpad": 0.5}
    if sum(len(text) + 5 for text in labels) > 75:
        axes.legend(**look | {"frameon": True, "fontsize": 7}, **options)
    else:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.1, ncols=len(labels), **look, **options)


def thinned(t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shorten a long curve, and keep its extremes."""
    if len(t) <= 2 * MOST_POINTS:
        return t, values
    firsts = np.linspace(0, len(t), MOST_POINTS, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)])
    return np.repeat(t[firsts], 2), extremes.ravel()


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median of each column's numbers. NumPy's own is slow where there is NaN, which sorts last."""
    ordered = np.sort(values, axis=0)
    counts = np.isfinite(values).sum(0)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.take_along_axis(ordered, middle, 0).mean(0)


def band(axes: Any, t: np.ndarray, values: np.ndarray, colour: str, name: str | None, shade: float = SHADE) -> None:
    """Draw the median of the rows, and shade their full range."""
    values = np.where(np.isfinite(values), values, np.nan)
    if len(values) > 1 and shade:
        times, low = thinned(t, np.fmin.reduce(values))
        _, high = thinned(t, np.fmax.reduce(values))
        axes.fill_between(times, low, high, color=colour, alpha=shade, linewidth=0)
    axes.plot(*thinned(t, _median(values)), color=colour, linewidth=1.2, label=name and literal(name))


def bands(axes: Any, t: np.ndarray, values: np.ndarray, name: str) -> None:
    """Draw a band for each entry of a signal. `values` are by case, time and entry."""
    entries = values.shape[-1]
    for place in range(entries):
        band(axes, t, values[..., place], PALETTE[place % len(PALETTE)], str(place + 1) if 1 < entries <= 6 else None)
    axes.set(xlabel="time [s]", ylabel=literal(name))
    legend(axes)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160 if len(figure.axes) == 1 else 100, metadata={"Software": None})
    return buffer.getvalue()


class _InlineFigure(Figure):
    """A notebook shows a cell's value, and then each figure that is still open. This one closes once it is shown."""

    def _ipython_display_(self) -> None:
        from IPython.display import publish_display_data  # pyright: ignore[reportMissingImports]
        from matplotlib import pyplot

        publish_display_data({"image/png": png(self), "text/plain": repr(self)})
        pyplot.close(self)


def _new_axes(count: int, columns: int) -> list[Any]:
    from matplotlib import pyplot

    is_inline = "inline" in pyplot.get_backend()
    return _add_axes(pyplot.figure(FigureClass=_InlineFigure if is_inline else Figure), count, columns)


def draw(plots: Mapping[str, Plot], usual: Sequence[str], names: Any, ax: Any, columns: int = 2) -> Figure:
    """Draw the plots that are named, or else the `usual` ones, on the axes given or in a new figure of pyplot's."""
    if names is None:
        chosen = list(usual)
    else:
        chosen = list(names) if isinstance(names, list | tuple) else [names]
    if not chosen:
        raise InputError("There is nothing to plot.")
    for name in chosen:
        if not isinstance(name, str) or name not in plots:
            raise InputError(f"There is no plot of {name!r}. {suggest(str(name), plots)}")

    if ax is None:
        targets = _new_axes(len(chosen), columns)
    else:
        targets = list(np.ravel(np.array(ax, dtype=object)))
    if not targets or not all(isinstance(axes, Axes) for axes in targets):
        raise InputError(f"`ax` is {ax!r}. Give Matplotlib's axes, or an array of them.")
    if names is not None and len(targets) < len(chosen):
        raise InputError(f"There are {len(chosen)} plots for {len(targets)} axes. Give as many axes as names.")
    for name, axes in zip(chosen, targets, strict=False):
        plots[name](axes)
    return targets[0].figure.figure
