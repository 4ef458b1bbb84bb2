"""Put together what a run's phases, its manoeuvre and its own error show of its stability."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .evidence import Gap, GapKind, Instability, InstabilityKind
from .instants import LinearisationPlan
from .linearisation import Linearisation
from .stability import AGREEING, SLIGHT, drift, phase_stability, runaway, steady_growth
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


def _add_unsettled_end(run: RunStability, instants: Sequence[Linearisation], is_final: bool) -> None:
    ending = instants[AGREEING:]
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
    run: RunStability, instants: Sequence[Linearisation], *, before_change: bool, is_final: bool, dead_band: bool
) -> None:
    phase = phase_stability(instants, run.horizon, must_decay=run.fixed_gain and is_final)
    # An adaptive law may start from gains that are unstable, so it is held only to where it has got at the last.
    if run.fixed_gain:
        run.add(steady_growth(instants[:AGREEING]))
    if run.fixed_gain or before_change:
        run.add(phase.instability)
    if not phase.linear:
        run.linear = False
    if phase.settled:
        run.settled.append(instants[-1].t)

    if not before_change or phase.instability is not None:
        return
    if phase.settled:
        _add_settled_end(run, instants[-1], is_final, dead_band)
    else:
        _add_unsettled_end(run, instants, is_final)


def _add_manoeuvre(run: RunStability, instants: Sequence[Linearisation]) -> None:
    """Look between the phases' ends too, in a run that is followed."""
    if run.fixed_gain:
        run.add(steady_growth(instants))
    rates = [instant.frozen.feedback_part().growth_rate for instant in instants]
    exponent = np.trapezoid(rates, [instant.t for instant in instants])
    if not run.instabilities and exponent > np.log(PASSING_GROWTH):
        run.gaps.add(Gap(GapKind.GROWTH_IN_MANOEUVRE))


def _add_error_history(run: RunStability, history: ErrorHistory, traits: Traits) -> None:
    """Where a linearisation does not show the loop to be stable, the run itself may show that it is not."""
    is_in_doubt = traits.own_switches or any(gap.concerns_stability for gap in run.gaps)
    if run.instabilities or not is_in_doubt:
        return
    # The manoeuvre bounds the error only if there is one, and nothing else drives the loop.
    bounds_error = history.manoeuvre != 0 and not traits.pushed
    found = runaway(history.errors, history.manoeuvre if bounds_error else np.inf)
    if found is None:
        return
    is_growing = found.kind is InstabilityKind.GROWING_ERROR
    if is_growing and traits.dead_band and history.stays_in_band():
        # It may still be too large. With a level history, that is all that is asked.
        found = runaway(np.full_like(history.errors, found.error), history.manoeuvre if bounds_error else np.inf)
    run.add(found)


def run_stability(
    plan: LinearisationPlan, linearisations: Mapping[float, Linearisation], traits: Traits, history: ErrorHistory | None
) -> RunStability:
    """`linearisations` lacks the times that the run did not reach, and a run that failed has no `history`."""
    if traits.marks_gains:
        fixed_gain = not any(instant.adapts for instant in linearisations.values())
    else:
        fixed_gain = traits.stateless
    run = RunStability(fixed_gain, plan.horizon)
    if plan.gap is not None:
        run.gaps.add(plan.gap)

    for number, (phase, times) in enumerate(plan.phases, 1):
        reached = itertools.takewhile(lambda t: t in linearisations, times.tolist())
        instants = [linearisations[t] for t in reached]
        is_final = number == len(plan.phases)
        if instants and not instants[-1].duty.tracks:
            run.gaps.add(Gap(GapKind.ENDS_WITHOUT_REFERENCE if is_final else GapKind.MODE_WITHOUT_REFERENCE))
            continue
        _add_phase(run, instants, before_change=phase.before_change, is_final=is_final, dead_band=traits.dead_band)
    followed = [linearisations[t] for t in plan.even.tolist() if t in linearisations]
    _add_manoeuvre(run, [instant for instant in followed if instant.duty.tracks])
    if history is not None and Gap(GapKind.ENDS_WITHOUT_REFERENCE) not in run.gaps:
        _add_error_history(run, history, traits)
    return run
