"""What the analysis of a loop leaves out or assumes, whatever its values, so that it can say so."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

from ..analysis.traits import own_switches
from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..loop.exogenous import events_of
from ..parts.event import resets
from ..parts.fields import is_set
from ..parts.keys import keyed_parts
from ..parts.law import basic_laws, declares_adaptive, has_conditions, has_delay, is_discrete
from .sample_rate import has_continuous_twin


class OmissionKind(enum.Enum):
    """Each value is the kind's wording, with a blank for the omission's places."""

    FEEDTHROUGH = "the law's preconditions, since the plant has feedthrough"
    UNMEASURED = "the law's preconditions, since it reads {}, which the plant does not measure"
    HARDWARE = "the effect of {} on the law's preconditions, which are for the bare plant"
    LARGE_SIGNALS = "the effect of {} on the linearised loop; the flown margins include it"
    SWITCHES = "the jumps of {}, which a linearisation cannot see; the flown margins include them"
    RECALLED = "the stability of what the law recalls, which the linearisation holds; the flown margins include it"
    SAMPLE_RATE = "the sample rate against a continuous controller, which would lack what the law reads"
    NO_CONTINUOUS_FORM = "the sample rate against a continuous controller, which could not have {}"
    FLOWN_NOT_ASKED = "flown margins, which were not asked for"
    FLOWN_UNSTABLE = "flown margins at {}, since its run fails or is unstable as it is"
    FLOWN_AT_REST = "flown margins at {}, since its run does not settle, or nothing moves its control"


class Omission(NamedTuple):
    """Something that `check` leaves out, with the `places` that it concerns: keys, measurements or a point."""

    kind: OmissionKind
    places: Sequence[str] = ()

    def __str__(self) -> str:
        return self.kind.value.format(", ".join(self.places))


def obstacle_to_preconditions(loop: ClosedLoop) -> Omission | None:
    """Return what keeps the law's own preconditions from being judged, if anything does."""
    if loop.plant.feedthrough_matrix() is not None:
        return Omission(OmissionKind.FEEDTHROUGH)
    found = probe(loop)
    unmeasured = [] if found.wiring is None else sorted(found.wiring.reads - found.measurements)
    return Omission(OmissionKind.UNMEASURED, unmeasured) if unmeasured else None


def _hardware(loop: ClosedLoop) -> list[str]:
    """List the parts that stand between the law and the bare plant."""
    keys = [
        loop.actuator_key(name) for name in loop.installed_actuators() if loop.actuator is not None or loop.actuators
    ]
    keys += [
        f"{section}.{name}"
        for section in ("loads", "sensors", "appendages", "control_filters")
        for name in getattr(loop, section)
    ]
    keys += list(basic_laws(loop.law))[:-1]
    return keys + [key for key in ("allocator", "filter", "jumps") if getattr(loop, key)]


def _not_linear(loop: ClosedLoop) -> list[str]:
    """List the effects that small signals do not meet."""
    keys = [
        f"{key}.{field}"
        for key, part in keyed_parts(loop)
        for field in part.large_signal_fields
        if is_set(getattr(part, field))
    ]
    return keys + [key for key, event in events_of(loop, loop.plant).items() if resets(event) and not event.may_graze]


def omissions(loop: ClosedLoop) -> list[Omission]:
    law = loop.installed_law()
    found = []
    if has_conditions(law):
        if obstacle := obstacle_to_preconditions(loop):
            found.append(obstacle)
        elif hardware := _hardware(loop):
            found.append(Omission(OmissionKind.HARDWARE, hardware))
    if effects := _not_linear(loop):
        found.append(Omission(OmissionKind.LARGE_SIGNALS, effects))
    if switches := own_switches(loop):
        found.append(Omission(OmissionKind.SWITCHES, switches))
    if has_delay(law) and loop.sampling is None and declares_adaptive(law):
        found.append(Omission(OmissionKind.RECALLED))
    if discrete_parts := loop.discrete_parts():
        # A law that was designed at its sample rate has no continuous one to fall short of.
        if not all(map(is_discrete, loop.flight_plan().laws().values())):
            found.append(Omission(OmissionKind.NO_CONTINUOUS_FORM, discrete_parts))
    elif loop.sampling is not None and not has_continuous_twin(loop):
        found.append(Omission(OmissionKind.SAMPLE_RATE))
    return found


def assumptions(loop: ClosedLoop) -> list[str]:
    if probe(loop).law_states and not declares_adaptive(loop.installed_law()):
        return ["the law has no `adaptive` method to say which states are gains, so none of them is frozen"]
    return []
