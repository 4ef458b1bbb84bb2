"""What a simulation returns."""

import functools
import html
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from ..errors import InputError, import_extra
from ..integrate.status import STATUSES
from ..parts.values import Numeric, is_traced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Result"]


def signal_columns(signals: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return one column per entry, numbered from 1 where there are several."""
    return {
        name if values.shape[-1] == 1 else f"{name}_{i + 1}": np.asarray(values)[..., i]
        for name, values in signals.items()
        for i in range(values.shape[-1])
    }


class Result(eqx.Module):
    """One run, or a batch of them along the first axis. It holds NumPy arrays, or JAX's under a transformation.

    - `code`: an index into `STATUSES`; 0 is success.
    - `metrics`: by name. NaN for a failed run, with zero gradient. A time never reached is infinite.
    - `t_final` [s]: where the run stopped. `steps`: accepted solver steps.
    - `t`, `signals`: the saved samples, of shape (samples,) and (samples, entries); NaN after the run
      has failed, or an event has stopped it. Empty unless signals were asked for.
    """

    code: Numeric
    metrics: dict[str, Numeric]
    t_final: Numeric
    steps: Numeric
    t: Numeric
    signals: dict[str, Numeric]

    @property
    def ok(self) -> Numeric:
        return self.code == 0

    @property
    def status(self) -> Any:
        """The name of the run's `code`, or for a batch an array of names."""
        return np.array(STATUSES, dtype=object)[np.asarray(self.code)]

    def to_pandas(self) -> Any:
        """Return a DataFrame: of a run's signals against time, or else of each case's status and metrics."""
        pandas = import_extra("pandas", "pandas")
        if np.ndim(self.code) == 0 and np.size(self.t):
            return pandas.DataFrame({"t": np.asarray(self.t)} | signal_columns(self.signals))
        columns = {"status": self.status, **self.metrics}
        return pandas.DataFrame({name: np.ravel(column) for name, column in columns.items()})

    def plot(self, names: str | list[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw signals against time, in SI, and return Matplotlib's figure. A batch is drawn as its median and range.

        - `names`: a signal or an entry of one, or a list of them. By default it draws every signal.
        - `ax`: axes to draw on, or an array of them.
        """
        from ..files.figures import bands, draw

        if not np.size(self.t):
            raise InputError("The result has no signals to plot. Simulate with `signals=True`.")
        shape = (-1, np.shape(self.t)[-1])
        t = np.reshape(self.t, shape)
        if (t != t[0]).any():
            raise InputError("The cases have different horizons. Plot them through `sacjax.sweep`.")
        signals = {name: column[..., None] for name, column in signal_columns(self.signals).items()} | self.signals
        plots = {
            name: functools.partial(bands, t=t[0], values=np.reshape(values, (*shape, values.shape[-1])), name=name)
            for name, values in signals.items()
        }
        return draw(plots, list(self.signals), names, ax, 3)

    def __repr__(self) -> str:
        if is_traced(self):
            return super().__repr__()
        if np.ndim(self.code) == 0:
            lines = [f"<Result> {self.status} at t = {float(self.t_final):g} s, after {int(self.steps):,} steps"]
            lines += [f"{name}: {float(value):.5g}" for name, value in self.metrics.items()]
        else:
            counts = zip(*np.unique(self.status, return_counts=True), strict=True)
            lines = [f"<Result> {np.size(self.code):,} cases: " + ", ".join(f"{n:,} {name}" for name, n in counts)]
            for name, values in self.metrics.items():
                lines.append(f"{name}: {np.fmin.reduce(values, None):.5g} to {np.fmax.reduce(values, None):.5g}")
        if np.size(self.t):
            lines.append(f"signals, at {np.shape(self.t)[-1]:,} times: {', '.join(self.signals)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
