"""What every command's result can do: show itself, plot itself, become a DataFrame, and write its report."""

import abc
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import InputError, import_extra
from ..reports.headlines import Headline, headline_of
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.records import as_dict
from ..results.report_file import write_report
from ..results.summaries import Summary

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..files.figures import Plot

# A repr has so many rows of the table at most, and so many characters of a cell.
MOST_ROWS = 24
LONGEST_CELL = 60


class Plots(NamedTuple):
    """All plots by name, and the names of the `usual` ones."""

    by_name: dict[str, "Plot"]
    usual: list[str]


class Presentable(abc.ABC):
    @abc.abstractmethod
    def _summary(self) -> Summary:
        """Return what was found, as a typed record."""

    @abc.abstractmethod
    def _contents(self) -> Contents:
        """Return what a results folder would hold."""

    @abc.abstractmethod
    def rows(self) -> list[list[str]]:
        """Return the main table, with its header first."""

    def _plots(self) -> Plots:
        raise InputError(f"A `{type(self).__name__}` has no plots. Print it, or write its `report`.")

    def _headline(self) -> Headline:
        return headline_of(self._contents())

    def _rendered(self) -> bytes:
        """Return the report. Matplotlib and Jinja load only now."""
        from ..reports.report import render

        return render(self._contents())

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints and `results.json` holds."""
        return as_dict(self._summary())

    def plot(
        self, names: str | list[str] | None = None, *, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None
    ) -> "Figure":
        """Draw the usual plots, or those that are named, and return Matplotlib's figure.

        - `names`: a requirement, a signal or an entry of one, or a list of them. A wrong name gets the known ones.
        - `ax`: axes to draw on, or an array of them. Without `names`, they get the first of the usual plots.
        """
        from ..files.figures import draw

        plots = self._plots()
        return draw(plots.by_name, plots.usual, names, ax, 2 if len(plots.usual) != 3 else 3)

    def to_pandas(self) -> Any:
        """Return the `table` as a DataFrame, in SI. A result that has none gives the table that it prints."""
        pandas = import_extra("pandas", "pandas")
        if table := getattr(self, "table", None):
            return pandas.DataFrame(table())
        header, *rows = self.rows()
        return pandas.DataFrame(rows, columns=header)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the report as one HTML file, and return its path.

        An earlier report there is replaced. Another HTML file is replaced only with `overwrite`, and no other file is.
        """
        return write_report(self._rendered, path, overwrite=overwrite)

    def __repr__(self) -> str:
        headline = self._headline()
        rows = self.rows()
        shown = [[cell if len(cell) <= LONGEST_CELL else f"{cell[:LONGEST_CELL]}..." for cell in row] for row in rows]
        lines = [f"<{type(self).__name__}> {headline.title}. {headline.text}", *headline.caveats]
        if len(rows) > 1:
            lines.append(text_table(shown[: MOST_ROWS + 1]))
        if len(rows) > MOST_ROWS + 1:
            lines.append(f"... and {len(rows) - MOST_ROWS - 1:,} more rows")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from ..reports.document import fragment

        return fragment(self._headline(), self.rows())
