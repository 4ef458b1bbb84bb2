"""What the analysis of a loop leaves out or assumes, whatever its values, so that it can say so."""

import dataclasses
from typing import NamedTuple

from ..loop.closed_loop import ClosedLoop, small_signal_loop
from ..loop.description import probe
from ..loop.exogenous import events_of
from ..parts.event import resets
from ..parts.fields import is_set
from ..parts.keys import keyed_parts
from ..parts.law import basic_laws, declares_adaptive, has_conditions, has_delay
from .sample_rate import has_continuous_twin


class Coverage(NamedTuple):
    """Whether the law's own preconditions can be judged, and the gaps and the assumptions in words."""

    law: bool
    gaps: list[str]
    assumed: list[str]


def _obstacle_to_preconditions(loop: ClosedLoop) -> str | None:
    found = probe(loop)
    if loop.plant.feedthrough_matrix() is not None:
        return "the plant has feedthrough"
    unknown = [] if found.wiring is None else sorted(found.wiring.reads - found.measurements)
    return f"it reads {', '.join(unknown)}, which the plant does not measure" if unknown else None


def _hardware(loop: ClosedLoop) -> list[str]:
    """List the parts that stand between the law and the bare plant."""
    keys = [
        loop.actuator_key(name) for name in loop.installed_actuators() if loop.actuator is not None or loop.actuators
    ]
    keys += [f"{section}.{name}" for section in ("loads", "sensors") for name in getattr(loop, section)]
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


def own_switches(loop: ClosedLoop) -> tuple[str, ...]:
    """Name the switches that the parts do not handle themselves, and that their small-signal forms still have."""
    if not probe(loop).switches:
        return ()
    return probe(dataclasses.replace(small_signal_loop(loop, limits=False), metrics={})).switches


def coverage(loop: ClosedLoop) -> Coverage:
    law = loop.law
    states_conditions = has_conditions(law)
    gaps = []
    obstacle = _obstacle_to_preconditions(loop)
    if obstacle and states_conditions:
        gaps.append(f"the law's preconditions, since {obstacle}")
    elif states_conditions and (hardware := _hardware(loop)):
        gaps.append(f"the effect of {', '.join(hardware)} on the law's preconditions, which are for the bare plant")
    if effects := _not_linear(loop):
        gaps.append(f"the effect of {', '.join(effects)} on the linearised loop; the flown margins include it")
    if jumps := own_switches(loop):
        gaps.append(
            f"the jumps of {', '.join(jumps)}, which a linearisation cannot see; the flown margins include them"
        )
    if has_delay(law) and loop.sampling is None and declares_adaptive(law):
        gaps.append(
            "the stability of what the law recalls, which the linearisation holds; the flown margins include it"
        )
    if loop.sampling is not None and not has_continuous_twin(loop):
        gaps.append("the sample rate against a continuous controller, which would lack what the law reads")

    assumed = []
    if probe(loop).law_states and not declares_adaptive(law):
        assumed.append("the law has no `adaptive` method to say which states are gains, so none of them is frozen")
    return Coverage(obstacle is None, gaps, assumed)
