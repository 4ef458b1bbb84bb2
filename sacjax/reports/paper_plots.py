"""The figures of a paper's reproduction."""

import numpy as np
from matplotlib.axes import Axes

from ..files.figures import legend, title
from ..papers.claims import Panel


def panel_plot(axes: Axes, panel: Panel) -> None:
    """Each label has a line style, and each entry of a vector a colour."""
    for index, (name, (t, values)) in enumerate(panel.curves.items()):
        entries = np.reshape(values, (len(t), -1)).T
        style = ("-", "--", ":", "-.")[index % 4]
        for entry, line in enumerate(entries):
            colour = f"C{entry if len(entries) > 1 else index}"
            axes.plot(t, line, style, color=colour, linewidth=1.1, label=None if entry else name)
    axes.set(xlabel="time [s]", ylabel=panel.y_label)
    title(axes, panel.title)
    legend(axes)
