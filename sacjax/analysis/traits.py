"""What the analysis of stability needs to know of a loop, whatever its values."""

import dataclasses
from typing import NamedTuple, Self

import jax

from ..loop.closed_loop import ClosedLoop
from ..loop.description import probe
from ..loop.forms import small_signal_parts, stand_in
from ..parts.law import declares_adaptive, has_delay


def own_switches(loop: ClosedLoop) -> tuple[str, ...]:
    """Name the switches that the parts do not handle themselves, and that their small-signal forms still have."""
    if not probe(loop).switches:
        return ()
    parts = small_signal_parts(loop, limits=False) | {"metrics": {}}
    return probe(dataclasses.replace(loop, **parts)).switches


def is_coarse(loop: ClosedLoop) -> bool:
    """Tell whether the feedback may have steps or dead bands: pulses, quantisation, switches or corners."""
    is_smoothed = jax.tree.structure(stand_in(loop)) != jax.tree.structure(loop)
    return is_smoothed or bool(loop.modulations()) or Traits.of(loop).dead_band


class Traits(NamedTuple):
    """A law is `stateless` if it has no state at all, and `marks_gains` if it says which of its states adapt.

    The loop may have a `dead_band` if the equations between the plant and its own inputs have corners. It is `pushed`
    if anything but its command drives it.
    """

    stateless: bool
    marks_gains: bool
    own_switches: bool
    dead_band: bool
    pushed: bool

    @classmethod
    def of(cls, loop: ClosedLoop) -> Self:
        found = probe(loop)
        switches = bool(own_switches(loop))
        return cls(
            stateless=found.law_states == 0,
            marks_gains=declares_adaptive(loop.installed_law()) and not has_delay(loop.law),
            own_switches=switches,
            dead_band=switches or found.feedback_has_corners,
            pushed=loop.disturbance is not None
            or bool(loop.loads)
            or loop.installed_guidance() is not None
            or found.noisy,
        )
