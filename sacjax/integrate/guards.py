"""State events as a vector of guards, and what a run remembers of them.

Each guard is a function of the state whose crossings of zero are located. An `armed` one is below zero, and its
crossing fires its event; one that is not armed is above zero, and its crossing only arms it again. An event that
counts both directions has two guards. Each place where an error jumps, as at a half turn, has one with no event, and so
has each switch within the equations.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A step to a crossing ends this share of its length short, so that it never sees the equations beyond.
SHORTFALL = 1e-3
# Crossings that are within this share of the final bracket of one another count as simultaneous.
TOGETHER = 1e-2


class Guard(NamedTuple):
    """The guard of the `event` with that key times `sign`, or the jump of the error from the `signal`, or a `switch`.

    - `armed_at_zero`: whether it is armed if it starts exactly at zero.
    - `retires`: whether it is dropped after its event's first firing, since a second would change nothing.
    """

    event: str | None
    signal: str | None = None
    sign: float = 1.0
    armed_at_zero: bool = True
    may_graze: bool = True
    retires: bool = False
    stops: bool = False
    switch: str | None = None


class GuardState(NamedTuple):
    """The first four have an entry per guard, and flags are 0 or 1.

    - `slack`: how far beyond zero a guard was left by its last crossing. It crosses again only from further out.
    - `aimed`: marks the guard at whose crossing the next step ends, which was found within the time `bracket`.
    - `first_times`: when each event first fired, by key.
    - `misfit`: the time from a guard's last crossing to another that it fell together with. If that has a derivative,
      the two would part, and the gradient is wrong.
    - `switchings`: how often the switches have been crossed, all together.
    """

    armed: Array
    active: Array
    slack: Array
    aimed: Array
    bracket: Array
    stopped: Array
    first_times: dict[str, Array]
    misfit: Array
    switchings: Array

    def excess(self, values: Array) -> Array:
        """Return how far each guard is past zero from its own side. It is negative until the guard crosses."""
        return jnp.where(self.active > 0, jnp.where(self.armed > 0, values, -values), -1.0)

    def threshold(self, excess: Array) -> Array:
        """Return the excess above which each guard has crossed, in a step that starts with this excess."""
        return jnp.where(excess > 0, self.slack, 0.0)


class Motion(NamedTuple):
    """The guards' values at one instant, and their rates."""

    values: Array
    rates: Array


def start_guards(guards: tuple[Guard, ...], values: Array) -> GuardState:
    armed = jnp.where(np.array([guard.armed_at_zero for guard in guards]), values <= 0, values < 0)
    zeros = jnp.zeros(len(guards))
    never = {guard.event: jnp.asarray(jnp.inf) for guard in guards if guard.event is not None}
    return GuardState(
        armed=jnp.where(armed, 1.0, 0.0),
        active=zeros + 1,
        slack=zeros,
        aimed=zeros,
        bracket=jnp.zeros(()),
        stopped=jnp.zeros(()),
        first_times=never,
        misfit=zeros,
        switchings=jnp.zeros(()),
    )


def _excess_rates(state: GuardState, motion: Motion) -> Array:
    return jnp.where(state.armed > 0, motion.rates, -motion.rates)


def aim(state: GuardState, motion: Motion, t: Array, number: Array, bracket: Array) -> tuple[GuardState, Array]:
    """Aim at the crossing of guard `number`, which lies within the time `bracket`. Return the time left until it.

    That time is Newton's step. Its derivative is that of the crossing's time, and passes it on to all that follows.
    """
    excess = state.excess(motion.values)
    gaps = state.threshold(excess) - excess
    rates = lax.stop_gradient(_excess_rates(state, motion))
    closing = (state.active > 0) & (rates > 0) & (jnp.abs(gaps) <= 2 * rates * bracket)
    newton = jnp.where(closing, gaps, 0.0) / jnp.where(closing, rates, 1.0)

    # A guard with no rate may only be jumping across because another crosses, which is then the one to aim at.
    numbers = np.arange(len(gaps))
    follows = jnp.any((numbers == number) & ~closing & (gaps >= 0)) & jnp.any(closing)
    aimed = numbers == jnp.where(follows, jnp.argmin(jnp.where(closing, newton, jnp.inf)), number)

    step = jnp.sum(jnp.where(aimed, newton, 0.0))
    short = jnp.clip(step * (1 - SHORTFALL) - 1e-15 * t, 0.0, bracket)
    # Otherwise a jump has put the guard past zero already, or it has no rate and the step must pass the crossing.
    without_rate = jnp.where(jnp.any(aimed & (gaps < 0)), 0.0, bracket)
    wait = jnp.where(jnp.any(aimed & closing), step + lax.stop_gradient(short - step), without_rate)
    # With no time left, the run came to the crossing for another reason, and has seen the far side.
    misfit = jnp.where(aimed & closing & (short == 0), newton, state.misfit)
    return state._replace(aimed=jnp.where(aimed, 1.0, 0.0), bracket=bracket, misfit=misfit), wait


def due_guards(state: GuardState, motion: Motion) -> Array:
    """Mark the guard that was aimed at, and any other that crosses at the same instant."""
    excess = state.excess(motion.values)
    soon = excess + _excess_rates(state, motion) * TOGETHER * state.bracket
    return (state.aimed > 0) | ((state.active > 0) & (soon > state.threshold(excess)))


def firing_events(guards: tuple[Guard, ...], state: GuardState, due: Array) -> dict[str, Array]:
    """Tell for each event whether it fires, in the order in which events act."""
    firing: dict[str, Array] = {}
    for number, guard in enumerate(guards):
        if guard.event is not None:
            fires = due[number] & (state.armed[number] > 0)
            firing[guard.event] = firing.get(guard.event, False) | fires
    return firing


def after_crossing(
    guards: tuple[Guard, ...], state: GuardState, due: Array, t: Array, before: Motion, after: Motion
) -> GuardState:
    """Put each guard that was due on its new side, given the motion before and after the events acted.

    A guard that is still at zero is on the side that it heads for. So a ball that bounces stays above the floor,
    and one that passes a mark is beyond it, whichever side rounding has left them on.
    """
    before, after = lax.stop_gradient((before, after))
    at_zero = jnp.abs(after.values) <= 2 * (jnp.abs(before.rates) * state.bracket + state.slack)
    heading_below = jnp.where(after.rates == 0, state.armed > 0, after.rates < 0)
    below = jnp.where(at_zero, heading_below, after.values <= 0)
    armed = jnp.where(due, jnp.where(below, 1.0, 0.0), state.armed)
    slack = jnp.where(due, 2 * jnp.maximum(jnp.where(below, after.values, -after.values), 0.0), state.slack)

    firing = firing_events(guards, state, due)
    fired = jnp.stack([firing.get(guard.event or "", jnp.asarray(False)) for guard in guards])
    active = jnp.where(fired & np.array([guard.retires for guard in guards]), 0.0, state.active)
    stopped = jnp.where(jnp.any(fired & np.array([guard.stops for guard in guards])), 1.0, 0.0)
    first_times = {key: jnp.where(firing[key] & jnp.isinf(time), t, time) for key, time in state.first_times.items()}
    aimed = jnp.zeros(len(guards))
    return state._replace(
        armed=armed, active=active, slack=slack, aimed=aimed, stopped=stopped, first_times=first_times
    )


def with_misfits(state: GuardState, due: Array, motion: Motion, until_stop: Array) -> GuardState:
    """Note how far each guard that is due is from its own crossing, or else from a stop that follows at once."""
    rates = lax.stop_gradient(motion.rates)
    has_rate = due & (jnp.abs(motion.values) < 4 * jnp.abs(rates) * state.bracket)
    own = jnp.where(has_rate, motion.values, 0.0) / jnp.where(has_rate, rates, 1.0)
    crowded = has_rate & (until_stop < state.bracket)
    return state._replace(misfit=jnp.where(crowded, until_stop, jnp.where(has_rate, own, state.misfit)))


def drop_switches(
    guards: tuple[Guard, ...], state: GuardState, due: Array, before: Motion, beyond: Motion, budget: float
) -> GuardState:
    """Stop locating a switch along which the state slides, or any that is crossed once `budget` crossings are spent.

    The state slides if the motion just `beyond` the switch leads back to it.
    """
    crossed = due & np.array([guard.switch is not None for guard in guards])
    switchings = state.switchings + jnp.where(jnp.any(crossed), 1.0, 0.0)
    hopeless = (before.rates * beyond.rates < 0) | (switchings > budget)
    return state._replace(active=jnp.where(crossed & hopeless, 0.0, state.active), switchings=switchings)
