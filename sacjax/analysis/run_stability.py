"""Put together what a run's phases, its manoeuvre and its own error show of its stability."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .evidence import Gap, GapKind, Instability, InstabilityKind
from .instants import LinearisationPlan
from .linearisation import Linearisation
from .stability import AGREEING, SLIGHT, PhaseStability, drift, phase_stability, runaway, steady_growth, too_large
from .traits import Traits

# Frozen gains often show some growth in the middle of a sound manoeuvre, so only this factor leaves a doubt.
PASSING_GROWTH = 100


class ErrorHistory(NamedTuple):
    """The error's norm through the last phase of a finished run, and the furthest that its reference moved.

    `stays_in_band` tells, when it is called, whether that error only wanders within a dead band.
    """

    errors: np.ndarray
    manoeuvre: float
    stays_in_band: Callable[[], bool] = lambda: False


@dataclasses.dataclass
class RunStability:
    """The ways in which one run is unstable, what it cannot show, and the times [s] at which it has `settled`.

    `final_times` are those from which its last margins may be read. That is the last settled time, if feedback holds
    the output there. In a last phase that has not settled, but is within its limits and holds its output, they are
    the three at its end, whose margins must then agree.
    """

    fixed_gain: bool
    horizon: float
    linear: bool = True
    unsettled_before_change: bool = False
    instabilities: list[Instability] = dataclasses.field(default_factory=list)
    gaps: set[Gap] = dataclasses.field(default_factory=set)
    settled: list[float] = dataclasses.field(default_factory=list)
    final_times: list[float] = dataclasses.field(default_factory=list)

    @property
    def ignored_growth(self) -> float:
        """The growth rate [1/s] up to which the margins take no notice."""
        if self.instabilities or self.linear:
            return 0.0
        return SLIGHT / self.horizon

    def add(self, instability: Instability | None) -> None:
        if instability is not None:
            self.instabilities.append(instability)


def _add_unsettled_end(run: RunStability, ending: Sequence[Linearisation], is_final: bool) -> None:
    if not is_final:
        run.unsettled_before_change = True
    if any(instant.limited for instant in ending):
        run.gaps.add(Gap(GapKind.AT_LIMIT))
        return
    run.gaps.add(Gap(GapKind.UNSETTLED))
    if is_final and len(ending) == AGREEING and drift(ending[-1], run.horizon) is None:
        run.final_times = [instant.t for instant in ending]


def _add_settled_end(run: RunStability, last: Linearisation, is_final: bool, dead_band: bool) -> None:
    drifting = drift(last, run.horizon)
    if drifting is None:
        if is_final:
            run.final_times = [last.t]
    elif run.fixed_gain and not dead_band:
        run.add(drifting)
    else:  # An adaptive law at rest, or one within a dead band, has no gain but may still hold the output.
        run.gaps.add(Gap(GapKind.OUTPUT_NOT_HELD))

    frozen = last.frozen.feedback_part()
    for number, channel in enumerate(frozen.channels(), 1):
        is_idle = number - 1 in last.duty.idle
        if not is_idle and not frozen.feeds_back(channel):
            run.gaps.add(Gap(GapKind.OPEN_CHANNEL, number))


def _add_phase(
    run: RunStability,
    start: Iterable[Linearisation],
    ending: Sequence[Linearisation],
    *,
    before_change: bool,
    is_final: bool,
    dead_band: bool,
) -> PhaseStability:
    # An adaptive law may start from gains that are unstable, so it is held only to where it has got at the last.
    if run.fixed_gain:
        start = list(start)
        run.add(steady_growth(start))
    phase = phase_stability(start, ending, run.horizon, must_decay=run.fixed_gain and is_final)
    if run.fixed_gain or before_change:
        run.add(phase.instability)
    if phase.settled:
        run.settled.append(ending[-1].t)

    if before_change and phase.instability is None:
        if phase.settled:
            _add_settled_end(run, ending[-1], is_final, dead_band)
        else:
            _add_unsettled_end(run, ending, is_final)
    return phase


def _grows_in_manoeuvre(instants: Sequence[Linearisation]) -> bool:
    times = [instant.t for instant in instants]
    loops = [instant.frozen.feedback_part() for instant in instants]
    most = np.log(PASSING_GROWTH)
    if np.trapezoid([loop.apparent_growth for loop in loops], times) <= most:
        return False
    return bool(np.trapezoid([loop.growth_rate for loop in loops], times) > most)


def _largest_error(history: ErrorHistory, traits: Traits) -> float:
    """The manoeuvre bounds the error only if there is one, and nothing else drives the loop."""
    return history.manoeuvre if history.manoeuvre != 0 and not traits.pushed else np.inf


def _add_runaway(run: RunStability, found: Instability, history: ErrorHistory, traits: Traits) -> None:
    """Where a linearisation does not show the loop to be stable, the run itself may show that it is not."""
    is_in_doubt = traits.own_switches or any(gap.concerns_stability for gap in run.gaps)
    if run.instabilities or not is_in_doubt:
        return
    if found.kind is InstabilityKind.GROWING_ERROR and traits.dead_band and history.stays_in_band():
        run.add(too_large(found.error or 0.0, _largest_error(history, traits)))
    else:
        run.add(found)


def _reached(linearisations: Mapping[float, Linearisation], times: np.ndarray) -> Iterator[Linearisation]:
    for t in times.tolist():
        if t not in linearisations:
            return
        yield linearisations[t]


def run_stability(
    plan: LinearisationPlan,
    linearisations: Mapping[float, Linearisation],
    traits: Traits,
    history: ErrorHistory | None,
    *,
    every_gap: bool = True,
) -> RunStability:
    """`linearisations` lacks the times that the run did not reach, and a run that failed has no `history`.

    Without `every_gap`, those before a phase's end are read only where they could show an instability.
    """
    if traits.marks_gains:
        first = next(iter(linearisations.values()), None)
        fixed_gain = first is None or not first.adapts
    else:
        fixed_gain = traits.stateless
    run = RunStability(fixed_gain, plan.horizon)
    if plan.gap is not None:
        run.gaps.add(plan.gap)

    judged = []
    for number, (phase, times) in enumerate(plan.phases, 1):
        start = _reached(linearisations, times[:AGREEING])
        ending = list(_reached(linearisations, times[AGREEING:]))
        is_final = number == len(plan.phases)
        latest = ending or list(_reached(linearisations, times[:AGREEING]))
        if latest and not latest[-1].duty.tracks:
            run.gaps.add(Gap(GapKind.ENDS_WITHOUT_REFERENCE if is_final else GapKind.MODE_WITHOUT_REFERENCE))
            continue
        judged.append(
            _add_phase(
                run, start, ending, before_change=phase.before_change, is_final=is_final, dead_band=traits.dead_band
            )
        )
    run.linear = all(phase.is_linear() for phase in reversed(judged))

    running_away = None
    if history is not None and Gap(GapKind.ENDS_WITHOUT_REFERENCE) not in run.gaps:
        running_away = runaway(history.errors, _largest_error(history, traits))
    needs_gaps = every_gap or running_away is not None
    if fixed_gain or needs_gaps:  # Look between the phases' ends too.
        even = [linearisations[t] for t in plan.even.tolist() if t in linearisations]
        tracking = [instant for instant in even if instant.duty.tracks]
        if fixed_gain:
            run.add(steady_growth(tracking))
        if needs_gaps and not run.instabilities and _grows_in_manoeuvre(tracking):
            run.gaps.add(Gap(GapKind.GROWTH_IN_MANOEUVRE))
    if history is not None and running_away is not None:
        _add_runaway(run, running_away, history, traits)
    return run
