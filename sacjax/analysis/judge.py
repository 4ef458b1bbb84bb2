"""Put together what a run's phases, its manoeuvre and its own error say of its stability."""

import itertools

import numpy as np

from ..laws.base import declares_adaptive, has_delay
from ..simulation.description import probe
from ..simulation.freshness import users_code
from ..simulation.loop import ClosedLoop
from .coverage import own_switches
from .instants import Phase, Plan
from .slopes import Linearisation
from .stability import drift, judge_phase, runaway, steady_growth

# Growth by this factor in mid-manoeuvre is worth a word.
PASSING_GROWTH = 100
_WHEN = "when the run ends or the spacecraft changes"


def _has_fixed_gains(loop: ClosedLoop, found: dict[float, Linearisation]) -> bool:
    """Tell whether the law is known not to adapt: it has no state, or says that none of its states is a gain."""
    if has_delay(loop.law) or not declares_adaptive(loop.law):
        return probe(loop).law_states == 0
    return all(len(each.whole.a) == len(each.frozen.a) for each in found.values())


def _may_have_dead_band(loop: ClosedLoop) -> bool:
    """Tell whether a user's code stands anywhere between the plant and its own inputs."""
    parts = (loop.sensors, loop.filter, loop.guidance, loop.law, loop.allocator, loop.actuator, loop.actuators)
    return any(users_code(parts)) or bool(own_switches(loop))


class Judge:
    """Gathers, for one run, the ways in which it is unstable and what cannot be judged."""

    def __init__(self, loop: ClosedLoop, plan: Plan, found: dict[float, Linearisation]) -> None:
        self._loop = loop
        self._plan = plan
        self._found = found
        self._horizon = float(loop.time.end)
        self.fixed_gain = _has_fixed_gains(loop, found)
        self.instabilities: list[str] = []
        self.gaps = {plan.gap} if plan.gap else set()
        self.settled: list[float] = []
        self.linear = True

    def _note(self, instability: str | None) -> None:
        self.instabilities += [instability] if instability else []

    def phase(self, phase: Phase, times: np.ndarray) -> None:
        reached = list(itertools.takewhile(self._found.__contains__, times.tolist()))
        found = [self._found[t] for t in reached]
        must_decay = self.fixed_gain and phase is self._plan.phases[-1][0]
        judgement = judge_phase(reached, found, self._horizon, must_decay=must_decay)
        # An adaptive law may start from gains that are unstable, so it is held only to where it has got at the last.
        if self.fixed_gain:
            self._note(steady_growth(reached[:3], found[:3]))
        if self.fixed_gain or phase.last:
            self._note(judgement.instability)
        self.linear &= judgement.linear
        if judgement.settled:
            self.settled.append(reached[-1])
        if not phase.last or judgement.instability:
            return
        if not judgement.settled:
            limited = any(each.limited for each in found[3:])
            why = "an actuator is still at its limit" if limited else "the loop has not settled"
            self.gaps.add(f"stability by linearisation, since {why} {_WHEN}")
            return
        drifting = drift(reached[-1], found[-1], self._horizon)
        # An adaptive law at rest, or one within a dead band, has no slope but may still hold the output.
        if drifting and self.fixed_gain and not _may_have_dead_band(self._loop):
            self._note(drifting)
        elif drifting:
            self.gaps.add(f"stability by linearisation, since the law has no slope that holds the output {_WHEN}")
        for number, channel in enumerate(found[-1].frozen.channels(), 1):
            if not channel.has_feedback():
                self.gaps.add(f"the margins of channel {number}, which has no feedback {_WHEN}")

    def manoeuvre(self) -> None:
        """Look between the phases' ends too, in a run that is followed."""
        times = [t for t in self._plan.even.tolist() if t in self._found]
        if self.fixed_gain:
            self._note(steady_growth(times, [self._found[t] for t in times]))
        rates = [self._found[t].frozen.in_loop().growth() for t in times]
        if not self.instabilities and times and np.trapezoid(rates, times) > np.log(PASSING_GROWTH):
            self.gaps.add(f"stability in mid-manoeuvre, where frozen gains would let errors grow {PASSING_GROWTH}-fold")

    def run(self, errors: np.ndarray, manoeuvre: float) -> None:
        """Where a linearisation does not show the loop to be stable, the run itself may show that it is not."""
        if not self.instabilities and (self.is_in_doubt() or own_switches(self._loop)):
            self._note(runaway(errors, manoeuvre))

    def is_in_doubt(self) -> bool:
        return any(gap.startswith("stability") for gap in self.gaps)
