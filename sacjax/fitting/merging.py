"""Put the readings of a log's columns, each at its own times, onto one list of times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..loop.description import probe
from .input_gaps import Input, input_of
from .log import Flaw, FlawKind, Log
from .replay_model import ReplayModel, Tie
from .stale import is_stale

LEAST_ROWS = 16


class Recording(NamedTuple):
    """The readings of a `tie` in SI, with a column for each of its entries and NaN where there is none.

    `invalid` are the times of readings that were left out, as no attitude.
    """

    tie: Tie
    times: np.ndarray
    values: np.ndarray
    invalid: np.ndarray


def _placed(recordings: Sequence[Recording], times: np.ndarray) -> np.ndarray:
    """Return a column for each entry. Rows of a file may share a time, unless their readings disagree."""
    columns = []
    for recording in recordings:
        for place, values in enumerate(recording.values.T):
            has_reading = ~np.isnan(values)
            rows = np.searchsorted(times, recording.times[has_reading])
            column = np.full(len(times), np.nan)
            column[rows] = values[has_reading]
            for row in rows[column[rows] != values[has_reading]]:
                raise InputError(
                    f"`{recording.tie.heading(place)}` has two readings at the same time, {times[row]:.10g} s from the "
                    "start. Remove one, or give `period`."
                )
            columns.append(column)
    return np.column_stack(columns) if columns else np.zeros((len(times), 0))


def _headings(recordings: Sequence[Recording]) -> list[str]:
    return [recording.tie.heading(place) for recording in recordings for place in range(recording.values.shape[1])]


def _flaws(kind: FlawKind, headings: Sequence[str], times: np.ndarray, flags: np.ndarray) -> list[Flaw]:
    """The entries of an attitude share a heading, and count once."""
    by_heading = dict(zip(headings, flags.T, strict=True))
    return [Flaw(kind, name, int(own.sum()), times[own][0]) for name, own in by_heading.items() if own.any()]


def _stale_readings(replay: ReplayModel, readings: np.ndarray) -> np.ndarray:
    flags = np.zeros(readings.shape, bool)
    for places in replay.sensed_together():
        own = is_stale(readings[:, places])
        # A signal that changes only a few times is taken to hold its value by right.
        if np.count_nonzero(~own & ~np.isnan(readings[:, places[0]])) >= LEAST_ROWS:
            flags[:, places] = own[:, None]
    return flags


def _froze_too(values: np.ndarray, is_frozen: np.ndarray) -> np.ndarray:
    """Flag the rows in which an input stood still with every matched reading, and then moved on just as they did."""
    repeats = np.append(False, values[1:] == values[:-1])
    flags = np.zeros(len(values), bool)
    for start, end in np.flatnonzero(np.diff(is_frozen, prepend=False, append=False)).reshape(-1, 2):
        moves_on = end < len(values) and not repeats[end]
        flags[start:end] = moves_on and repeats[start:end].all()
    return flags


def _replayed(
    replay: ReplayModel, inputs: Sequence[Recording], times: np.ndarray, is_frozen: np.ndarray
) -> list[Input]:
    """In a row that `is_frozen`, every matched reading is stale."""
    replayed = []
    for heading, values in zip(_headings(inputs), _placed(inputs, times).T, strict=True):
        is_fresh = ~_froze_too(values, is_frozen)
        rows = is_fresh & ~np.isnan(values)
        replayed.append(input_of(heading, times[rows], values[rows], times[is_fresh], may_restart=replay.may_restart))
    return replayed


def _stretches(times: np.ndarray, inputs: Sequence[Input]) -> np.ndarray:
    """Number each row's stretch, within which every input is known. A row outside any has -1."""
    unknown = np.vstack([np.zeros((0, 2)), *(each.unknown for each in inputs)])
    begun = np.searchsorted(np.sort(unknown[:, 0]), times, "left")
    ended = np.searchsorted(np.sort(unknown[:, 1]), times, "right")
    return np.where(begun > ended, -1, ended)


def _by_signal(recordings: Sequence[Recording], columns: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    channels = [(recording.tie.signal, entry) for recording in recordings for entry in recording.tie.entries]
    by_channel = dict(sorted(zip(channels, columns, strict=True), key=lambda item: item[0]))
    signals = dict.fromkeys(signal for signal, _ in channels)
    return {signal: np.column_stack([own for key, own in by_channel.items() if key[0] == signal]) for signal in signals}


def _usable_rows(stretches: np.ndarray, readings: np.ndarray, states: int) -> np.ndarray:
    """After a gap, the state has to be estimated, so a stretch with few readings tells nothing else."""
    is_known = stretches >= 0
    counts = np.bincount(stretches[is_known], (~np.isnan(readings[is_known])).sum(1), 1)
    is_first = stretches == stretches[is_known].min(initial=len(stretches) + len(counts))
    return is_known & (is_first | (counts[stretches] > 2 * states))


def merged(name: str, replay: ReplayModel, inputs: Sequence[Recording], matches: Sequence[Recording]) -> Log:
    times = np.unique(np.concatenate([recording.times for recording in (*inputs, *matches)]))
    if len(times) < LEAST_ROWS:
        raise InputError(f"there are {len(times)} rows to fit. Give at least {LEAST_ROWS}.")
    headings = _headings(matches)
    readings = _placed(matches, times)
    are_stale = _stale_readings(replay, readings)
    flaws = [
        Flaw("invalid", each.tie.heading(0), len(each.invalid), each.invalid[0])
        for each in matches
        if each.invalid.size
    ]
    flaws += _flaws("stale", headings, times, are_stale)

    replayed = _replayed(replay, inputs, times, np.asarray(are_stale.all(1)))
    flaws += [flaw for each in replayed for flaw in each.flaws]
    every = np.unique(np.concatenate([times, *(each.times for each in replayed)]))
    places = np.searchsorted(every, times)
    placed = np.full((len(every), len(headings)), np.nan)
    placed[places] = readings
    fresh = placed.copy()
    fresh[places] = np.where(are_stale, np.nan, readings)

    stretches = _stretches(every, replayed)
    kept = _usable_rows(stretches, fresh, probe(replay.loop).states)
    flaws += _flaws("unflown", headings, every, ~np.isnan(fresh) & ~kept[:, None])
    for heading, count in zip(headings, (~np.isnan(fresh[kept])).sum(0), strict=True):
        if count < LEAST_ROWS:
            raise InputError(
                f"`{heading}` has {count} fresh readings at times when the inputs are known. Give at least "
                f"{LEAST_ROWS}. If its clock has another zero, give its `clock_offset`."
            )
    start = every[kept][0]
    return Log(
        name=name,
        times=every[kept] - start,
        inputs=_by_signal(inputs, [each.at(every[kept]) for each in replayed]),
        readings=placed[kept],
        is_stale=(np.isnan(fresh) & ~np.isnan(placed))[kept],
        measured=fresh[kept],
        starts=np.flatnonzero(np.diff(stretches[kept], prepend=-1)),
        flaws=[flaw._replace(at=float(flaw.at - start)) for flaw in flaws],
    )
