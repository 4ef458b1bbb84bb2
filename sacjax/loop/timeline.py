"""Find what a loop sets for a time that its run never reaches."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..parts.fields import instant_fields
from ..parts.keys import get_value, keyed_parts
from ..parts.part import Part, TimedPart
from ..parts.signal import AbstractSignal
from ..parts.values import is_traced
from .closed_loop import ClosedLoop

Cases = Mapping[str, np.ndarray]


def _values(loop: ClosedLoop, cases: Cases, key: str) -> np.ndarray:
    """Return the times at a key, with a row for each case if they vary, and else one row."""
    if key in cases:
        return cases[key].reshape(len(cases[key]), -1)
    times = np.reshape(get_value(loop, key), (1, -1))
    entries = {int(name.rpartition(".")[2]) - 1: column for name, column in cases.items() if name.startswith(f"{key}.")}
    for entry, column in entries.items():
        times = np.broadcast_to(times, (len(column), times.shape[1])).copy()
        times[:, entry] = column
    return times


def _note(outside: np.ndarray, text: str, *numbers: np.ndarray) -> Iterator[str]:
    """Yield the text if any case is `outside`, filled in with that case's numbers."""
    if outside.any():
        case = int(np.argmax(outside))
        note = text.format(*(np.broadcast_to(column, outside.shape)[case] for column in numbers))
        yield note if outside.all() else f"In {outside.sum():,} of {len(outside):,} cases, such as case {case}, {note}"


def _quoted(key: str) -> str:
    return "`" + key.replace("{", "{{").replace("}", "}}") + "`"


def _windows(loop: ClosedLoop, cases: Cases, horizon: np.ndarray, end: np.ndarray) -> Iterator[str]:
    for name, metric in loop.metrics.items():
        last = horizon
        if metric.before is not None:
            key = f"metrics.{name}.before"
            before = _values(loop, cases, key)[:, 0]
            last = np.minimum(before, horizon)
            text = _quoted(key) + " is {:g} s, but the run ends at {:g} s, so the rest of that window is not judged."
            yield from _note(before > end, text, before, end)
        if metric.after is not None:
            key = f"metrics.{name}.after"
            after = _values(loop, cases, key)[:, 0]
            text = " is {:g} s, which leaves no window before {:g} s. The metric has no value and meets no requirement."
            yield from _note(after >= last, _quoted(key) + text, after, last)


def _set_times(name: str, times: np.ndarray, end: np.ndarray) -> Iterator[str]:
    first, last = times.min(1), times.max(1)
    if times.shape[1] == 1:
        yield from _note(
            first >= end, name + " is {:g} s, but the run ends at {:g} s, so that never happens.", first, end
        )
        return
    wholly = (first >= end) | ((last <= 0) & (first < 0))
    yield from _note(wholly, name + " goes from {:g} to {:g} s, wholly outside the run of {:g} s.", first, last, end)
    text = name + " goes on to {:g} s, but the run ends at {:g} s, so the rest is never flown."
    yield from _note(~wholly & (last > end * (1 + 1e-9)), text, last, end)


def _own_breakpoints(part: Part) -> np.ndarray:
    """Return the part's breakpoints, unless its fields or the parts within it stand for those."""
    is_timed = isinstance(part, AbstractSignal | TimedPart)
    within = [inner for key, inner in keyed_parts(part) if key and isinstance(inner, AbstractSignal | TimedPart)]
    if not is_timed or within or instant_fields(part):
        return np.zeros((1, 0))
    times = part.breakpoints()
    times = np.zeros(0) if is_traced(times) else np.ravel(np.asarray(times, float))
    return times[None, np.isfinite(times)]


def outside_run(loop: ClosedLoop, cases: Cases | None = None, ends: np.ndarray | None = None) -> list[str]:
    """Say which windows, steps, jumps, faults and tables lie outside the run, in whole or in part.

    `ends` gives the time at which each case ended, if an event may have stopped it early.
    """
    cases = cases or {}
    horizon = _values(loop, cases, "time.end")[:, 0]
    end = horizon if ends is None else ends
    notes = list(_windows(loop, cases, horizon, end))
    for key, part in keyed_parts(loop):
        for field in instant_fields(part):
            if np.size(getattr(part, field)):
                notes += _set_times(_quoted(f"{key}.{field}"), _values(loop, cases, f"{key}.{field}"), end)
        if (times := _own_breakpoints(part)).size:
            text = _quoted(key) + " first switches at {:g} s, but the run ends at {:g} s, so that never happens."
            notes += _note(times.min(1) >= end, text, times.min(1), end)
    return notes
