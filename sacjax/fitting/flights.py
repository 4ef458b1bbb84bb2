"""Fly many stretches of a log at once, each with its own values and from its own state."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..compiler.types import Scalar
from ..ensembles.space import Cases
from ..integrate.guards import start_guards
from ..integrate.problem import State
from ..loop.closed_loop import ClosedLoop
from ..loop.description import checked
from ..loop.problem import Problem
from ..loop.simulate import fly, result_of
from ..parts.keys import set_values
from .log import Log
from .replay_model import LogChannel, ReplayModel

# A stretch is flown in blocks of one of these numbers of rows, so that two programs serve every log.
SHORT_BLOCK, LONG_BLOCK = 64, 1024


class Flight(NamedTuple):
    """By stretch: its channels at each row, and its first and last flat states. What follows a failure is NaN."""

    channels: np.ndarray
    first: np.ndarray
    last: np.ndarray


class _WindowStart(NamedTuple):
    """A stretch's values and its first time. It starts from the flat state `given` if that `is_given`."""

    case: Cases
    t: Scalar
    given: Array | np.ndarray
    is_given: Scalar


class _Block(NamedTuple):
    """The values of some rows of a stretch, and their times."""

    case: Cases
    times: np.ndarray


class _BlockEnd(NamedTuple):
    channels: Array
    state: State
    code: Array


def _started(loop: ClosedLoop, t: Array, given: Array, is_given: Array) -> State:
    problem, state = Problem.start(loop)
    state = problem.advance(state._replace(t=t))
    y = jnp.where(is_given > 0, given, jnp.stack(state.y))
    discrete = state.discrete
    if problem.guards:
        discrete = discrete._replace(guards=start_guards(problem.guards, problem.evaluate(t, y, discrete).guards))
    return state._replace(y=list(y), discrete=discrete)


def _start_one(_: None, loop: ClosedLoop, start: _WindowStart) -> State:
    return expand(_started)(set_values(loop, start.case), start.t, start.given, start.is_given)


def _fly_block(channels: tuple[LogChannel, ...], loop: ClosedLoop, own: tuple[_Block, State]) -> _BlockEnd:
    block, state = own
    times = jnp.asarray(block.times)
    flown = fly(set_values(loop, block.case), len(times), jnp.asarray(jnp.inf), times, resume=state)
    signals = result_of(flown, len(times)).signals
    columns = [signals[channel.signal][:, channel.entry] for channel in channels]
    return _BlockEnd(jnp.stack(columns, 1), flown.trajectory.state, flown.code)


def fly_stretches(
    replay: ReplayModel,
    log: Log,
    values: Cases,
    firsts: np.ndarray,
    rows: int,
    states: np.ndarray,
    is_given: np.ndarray,
) -> Flight:
    """Fly so many `rows` from each of the `firsts`, which are rows of the log.

    The last row before a gap, or before the log's end, stands for any beyond it. A stretch starts from its row of
    `states` where that `is_given`, and otherwise from the loop's initial state.
    """
    loop = checked(replay.loop)
    lasts = log.ends[np.searchsorted(log.starts, firsts, "right") - 1] - 1
    block = SHORT_BLOCK if rows < LONG_BLOCK else LONG_BLOCK
    # A block ends at the row that starts the next. The last row is held for a moment, so that no block is empty.
    moment = log.period / block

    def block_of(offset: int) -> _Block:
        wanted = firsts[:, None] + np.minimum(offset + np.arange(block + 1), rows)
        places = np.minimum(wanted, lasts[:, None])
        times = log.times[places] + moment * (wanted - places)
        case = values | {"time.end": times[:, -1]}
        for signal, column in log.inputs.items():
            case |= {f"{signal}.times": times, f"{signal}.values": column[places]}
        return _Block(case, times[:, :-1])

    opening = block_of(0)
    start = _WindowStart(opening.case, opening.times[:, 0], states, is_given.astype(float))
    state = map_cases(_start_one, None, loop, start, silent=True)
    first = np.column_stack(state.y)
    failed = np.zeros(len(firsts), bool)
    parts = []
    for offset in range(0, rows, block):
        end = map_cases(_fly_block, replay.channels, loop, (block_of(offset), state), silent=True)
        state = end.state
        failed |= end.code != 0
        parts.append(np.where(failed[:, None, None], np.nan, end.channels))
        if failed.all():
            parts.append(np.full((len(firsts), rows, len(replay.channels)), np.nan))
            break
    last = np.where(failed[:, None], np.nan, np.column_stack(state.y))
    return Flight(np.concatenate(parts, 1)[:, :rows], first, last)
