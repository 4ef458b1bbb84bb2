"""Fly cases of a loop, and linearise each at chosen times."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.dispatch import map_cases
from ..compiler.expand import expand
from ..ensembles.limits import busiest
from ..ensembles.space import Cases, take
from ..integrate.problem import State
from ..integrate.status import STATUSES
from ..loop.closed_loop import ClosedLoop, is_automatic
from ..loop.description import checked
from ..loop.problem import Problem
from ..loop.simulate import PATIENCE, fly, remedy, with_room_for_samples
from ..parts.keys import set_values
from .instants import MAX_INSTANTS, Cycle
from .jacobians import Instant, linearise_continuous
from .linearisation import Linearisation
from .sampled_jacobians import linearise_sampled

if TYPE_CHECKING:
    import diffrax

# The Jacobians that are taken together have about so many entries at most.
JACOBIAN_ENTRIES = 2**23
# A run that is only looked at takes just these metrics, so that its steps still resolve the error and the control.
FOR_STEPS = ("effort", "ise")


class Flights(NamedTuple):
    """For each case: its status `code` and its end, and the `instants` that were asked for.

    At each of those, `errors` has the error's norm, `manoeuvres` how far the reference is from the first output,
    and `demands` what the law asks for.
    `event_times` are when an event changed the plant, or the mode changed.
    `loop` has the solver settings with which all were flown.
    """

    loop: ClosedLoop
    instants: Instant
    errors: np.ndarray
    manoeuvres: np.ndarray
    demands: np.ndarray
    code: np.ndarray
    t_final: np.ndarray
    event_times: np.ndarray

    @property
    def finished(self) -> np.ndarray:
        return self.code == STATUSES.index("ok")


class _Noted(NamedTuple):
    """What `Flights` has at one instant."""

    instant: Instant
    error: Array
    manoeuvre: Array
    demand: Array


class _Flight(NamedTuple):
    """One case's part of `Flights`."""

    noted: _Noted
    code: Array
    t_final: Array
    event_times: Array


def _instant(solver: "diffrax.AbstractSolver", problem: Problem, start: State, t: Array) -> _Noted:
    from ..integrate.stepping import bare_step  # Diffrax loads only if this must be compiled.

    entries, _ = bare_step(solver, problem, start, t)
    y = jnp.stack(entries)
    signals = problem.evaluate(t, y, start.discrete).signals
    manoeuvre = problem.loop.plant.output_difference(signals["model"], problem.origin)
    demand = signals.get("demand", signals["control"])
    instant = Instant(t, problem.unflatten(y), start.discrete.system)
    return _Noted(instant, jnp.linalg.norm(signals["error"]), jnp.linalg.norm(manoeuvre), demand)


def _fly_one(_: None, loop: ClosedLoop, own: tuple[Cases, Array]) -> _Flight:
    case, times = own
    flown = fly(set_values(loop, case), len(times), jnp.asarray(float(PATIENCE)), times, metrics=FOR_STEPS)
    trajectory = flown.trajectory
    last = trajectory.state
    note = expand(_instant, flown.solver)
    noted = lax.map(lambda pair: note(flown.problem, *pair), (trajectory.starts, times))
    changing = flown.problem.system.exogenous(last.discrete.system).fired
    event_times = jnp.array([last.guard_state().first_times[key] for key in changing], float)
    event_times = jnp.append(event_times, flown.problem.system.mode_changes(last.discrete.system))
    return _Flight(noted, flown.code, last.t, event_times)


def _fly_for(loop: ClosedLoop, cases: Cases, times: np.ndarray) -> Flights:
    """`times` has a row for each case. The program notes only so many at once."""
    parts = [
        map_cases(_fly_one, None, loop, (cases, own), views=True)
        for own in np.hsplit(times, times.shape[1] // MAX_INSTANTS)
    ]
    first = parts[0]
    noted = first.noted
    if len(parts) > 1:
        noted = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *(part.noted for part in parts))
    return Flights(
        loop, noted.instant, noted.error, noted.manoeuvre, noted.demand, first.code, first.t_final, first.event_times
    )


def fly_cases(loop: ClosedLoop, cases: Cases, wanted: Sequence[np.ndarray]) -> Flights:
    """`wanted` has each case's sorted times. They are padded, and all share their settings, so one program serves."""
    flights_needed = math.ceil(max(1, *map(len, wanted)) / MAX_INSTANTS)
    times = np.zeros((len(wanted), flights_needed * MAX_INSTANTS))
    for row, own in zip(times, wanted, strict=True):
        row[:] = own.max(initial=0.0)
        row[: len(own)] = own
    automatic = is_automatic(loop)
    loop = with_room_for_samples(checked(loop), busiest(loop, cases))
    while True:
        flights = _fly_for(loop, cases, times)
        cures = [cured for code in np.unique(flights.code) if (cured := remedy(loop, int(code), automatic))]
        if not cures:
            return flights
        loop = cures[0]


def _linearise_batch(
    flights: Flights,
    cases: Cases,
    wanted: list[tuple[int, float]],
    cycles: Mapping[int, Cycle | None],
    only_frozen: bool,
) -> list[Linearisation | None]:
    """`wanted` pairs cases with times. One whose Jacobians overflow gives `None`."""
    rows = np.array([case for case, _ in wanted])
    columns = np.array([np.searchsorted(flights.instants.t[case], t) for case, t in wanted])
    instants = jax.tree.map(lambda leaf: leaf[rows, columns], flights.instants)
    own_cycles = [cycle for row in rows if (cycle := cycles[row]) is not None]
    with np.errstate(all="ignore"):
        if own_cycles:
            return linearise_sampled(flights.loop, take(cases, rows), instants, own_cycles, only_frozen)
        return linearise_continuous(flights.loop, take(cases, rows), instants, only_frozen)


def _jacobians_at_once(flights: Flights) -> int:
    """Return from 32 to 256, in a multiple of 16, which fills the vectors of two cores."""
    states = sum(leaf[0, 0].size for leaf in jax.tree.leaves(flights.instants))
    fitting = JACOBIAN_ENTRIES // states**2
    return min(max(fitting - fitting % 16, 32), 256)


def linearise_flights(
    flights: Flights,
    cases: Cases,
    times: Mapping[int, Sequence[float]],
    cycles: Mapping[int, Cycle | None],
    *,
    only_frozen: bool,
) -> dict[int, dict[float, Linearisation]]:
    """Linearise some cases, by their rows, at those of their `times` that they reached with finite Jacobians.

    Without its cycle, a sampled loop is taken as if its controller were continuous.
    """
    wanted: list[tuple[int, float]] = []
    for case, own in times.items():
        if STATUSES[flights.code[case]] != "bad_input":
            wanted += [(case, t) for t in own if t < flights.t_final[case]]
    found: dict[int, dict[float, Linearisation]] = {case: {} for case in times}
    at_once = _jacobians_at_once(flights)
    for first in range(0, len(wanted), at_once):
        batch = wanted[first : first + at_once]
        for (case, t), each in zip(batch, _linearise_batch(flights, cases, batch, cycles, only_frozen), strict=True):
            if each is not None:
                found[case][t] = each
    return found
