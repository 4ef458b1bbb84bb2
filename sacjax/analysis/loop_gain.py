"""The frequency response of the open loop from which the margins are read."""

from typing import Literal, NamedTuple

import numpy as np

from ..ensembles.space import Cases
from ..loop.closed_loop import ClosedLoop
from .blas import one_blas_thread
from .linear_loop import LinearLoop
from .margins import Margins, contour, frequencies_for, main_aliases, stability_margins
from .runs import analyse_runs, fly_planned

# A plot gets at least so many frequencies.
POINTS = 600


class Curve(NamedTuple):
    """One channel's loop gain L, with the others closed, at rising frequencies [rad/s]."""

    frequencies: np.ndarray
    values: np.ndarray


class LoopGain(NamedTuple):
    """A case's loop at the time `t`, with its adaptive gains frozen. There it has `settled`, or the run ends."""

    t: float
    settled: bool
    margins: Margins
    curves: list[Curve]


def _unfolded(loop: LinearLoop, frequencies: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Place each eigenvalue of a cycle's response at the frequency that its eigenvector mostly has."""
    values, vectors = np.linalg.eig(blocks)
    pairs = zip(frequencies, vectors, strict=True)
    aliases = np.concatenate([main_aliases(loop, frequency, shapes) for frequency, shapes in pairs])
    order = np.argsort(np.abs(aliases))
    return np.abs(aliases)[order], np.where(aliases < 0, values.ravel().conj(), values.ravel())[order]


def curves_of(loop: LinearLoop, ignored_growth: float) -> list[Curve]:
    loop = loop.feedback_part()
    coarse = frequencies_for(loop)
    frequencies = np.union1d(coarse, np.geomspace(coarse[0], coarse[-1], POINTS))
    if loop.samples > 1:  # The frequencies just under the cycle's own are the negative aliases of high ones.
        frequencies = np.union1d(frequencies[::3], np.linspace(0, coarse[-1], 30)[1:])
    t_values = loop.complementary_sensitivity(contour(frequencies, ignored_growth))
    curves = []
    for entries in filter(loop.feeds_back, loop.channels()):
        blocks = t_values[:, entries[:, None], entries]
        own, values = (frequencies, blocks[:, 0, 0]) if loop.samples == 1 else _unfolded(loop, frequencies, blocks)
        with np.errstate(divide="ignore", invalid="ignore"):
            curves.append(Curve(own, values / (1 - values)))
    return curves


def _size(margins: Margins, which: Literal["gain", "phase"]) -> float:
    if which == "phase":
        return margins.phase
    return min(margins.gain_up, 1 / margins.gain_down if margins.gain_down else np.inf)


def loop_gain(loop: ClosedLoop, case: Cases, least: Literal["gain", "phase"]) -> LoopGain | None:
    """Take the settled instant with the `least` margin of that kind, or else the run's last instant.

    Return `None` if the loop has no feedback that can be linearised.
    """
    with one_blas_thread():
        flights, plans = fly_planned(loop, case, (), [0])
        (run,) = analyse_runs(flights, case, plans, for_margins=False)
        if run.stability is None or not run.linearisations:
            return None
        ignored_growth = run.stability.ignored_growth
        margins = {}
        for t in run.stability.settled or [max(run.linearisations)]:
            found = stability_margins(run.linearisations[t].frozen, ignored_growth)
            if found is not None:
                margins[t] = found
        if not margins:
            return None
        t = min(reversed(margins), key=lambda t: _size(margins[t], least))
        curves = curves_of(run.linearisations[t].frozen, ignored_growth)
        return LoopGain(t, bool(run.stability.settled), margins[t], curves)
