"""Put together what a run's phases, its manoeuvre and its own error say of its stability."""

import itertools
from typing import NamedTuple

import numpy as np

from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..parts.law import declares_adaptive, has_delay
from .coverage import own_switches
from .instants import SHARES, Phase, Plan
from .slopes import Linearisation
from .stability import SLIGHT, drift, judge_phase, runaway, steady_growth

# Growth by this factor in mid-manoeuvre is worth a word.
PASSING_GROWTH = 100
_WHEN = "when the run ends or the spacecraft changes"


class Traits(NamedTuple):
    """What judging needs to know of a loop, whatever its values.

    It may have a `dead_band` if the equations between the plant and its own inputs have corners. It is `pushed`
    if anything but its command drives it.
    """

    fixed_gain: bool
    own_switches: bool
    dead_band: bool
    pushed: bool

    @classmethod
    def of(cls, loop: ClosedLoop) -> "Traits":
        found = probe(loop)
        switches = bool(own_switches(loop))
        return cls(
            fixed_gain=found.law_states == 0,
            own_switches=switches,
            dead_band=switches or found.feedback_has_corners,
            pushed=loop.disturbance is not None or bool(loop.loads) or loop.guidance is not None or found.noisy,
        )


class Judge:
    """Gathers, for one run, the ways in which it is unstable and what cannot be judged.

    It `ends_settled` if it has settled in its last phase, with slopes that hold its output. If it has not settled
    there, but is within its limits and holds its output, `final_instants` are those at which that was judged.
    """

    def __init__(self, loop: ClosedLoop, traits: Traits, plan: Plan, found: dict[float, Linearisation]) -> None:
        self._traits = traits
        self._plan = plan
        self._found = found
        self._horizon = plan.horizon
        says_which_adapt = declares_adaptive(loop.law) and not has_delay(loop.law)
        self.fixed_gain = not any(each.adapts for each in found.values()) if says_which_adapt else traits.fixed_gain
        self.instabilities: list[str] = []
        self.gaps = {plan.gap} if plan.gap else set()
        self.settled: list[float] = []
        self.ends_settled = False
        self.final_instants: list[float] = []
        self.linear = True

    @property
    def slow(self) -> float:
        """The growth rate [1/s] up to which the margins take no notice."""
        return 0.0 if self.instabilities or self.linear else SLIGHT / self._horizon

    def _note(self, instability: str | None) -> None:
        self.instabilities += [instability] if instability else []

    def phase(self, phase: Phase, times: np.ndarray) -> None:
        reached = list(itertools.takewhile(self._found.__contains__, times.tolist()))
        found = [self._found[t] for t in reached]
        is_final = phase is self._plan.phases[-1][0]
        judgement = judge_phase(reached, found, self._horizon, must_decay=self.fixed_gain and is_final)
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
            if (
                is_final
                and len(found) == len(SHARES)
                and not limited
                and not drift(reached[-1], found[-1], self._horizon)
            ):
                self.final_instants = reached[3:]
            return
        drifting = drift(reached[-1], found[-1], self._horizon)
        # An adaptive law at rest, or one within a dead band, has no slope but may still hold the output.
        if drifting and self.fixed_gain and not self._traits.dead_band:
            self._note(drifting)
        elif drifting:
            self.gaps.add(f"stability by linearisation, since the law has no slope that holds the output {_WHEN}")
        self.ends_settled = is_final and not drifting
        frozen = found[-1].frozen.in_loop()
        for number, channel in enumerate(frozen.channels(), 1):
            if not frozen.feeds_back(channel):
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
        if not self.instabilities and (self.is_in_doubt() or self._traits.own_switches):
            self._note(runaway(errors, np.inf if self._traits.pushed else manoeuvre or np.inf))

    def is_in_doubt(self) -> bool:
        return any(gap.startswith("stability") for gap in self.gaps)
