"""Part the instants that coincide, in a run that is differentiated.

Round numbers often put a step on a sample, or two breakpoints at one time. The run then stops there once, and that
stop can move with only one of them. A hair apart, each has a stop of its own, and so its own derivative.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..compiler.dependence import used_entries
from ..compiler.linear_map import is_moving
from ..compiler.types import PyTree, Scalar
from .closed_loop import ClosedLoop
from .exogenous import all_breakpoints, next_breakpoint

# A time moves by between one and two such shares. That is far below any tolerance, yet a latency of a
# hundred-thousandth of the run still moves by more than the rounding that `is_due` allows for.
TIME_SHIFT = 1e-9
# Stops that are closer than this share of the time have only been parted. A time and a duration may both move.
HAIR = 5 * TIME_SHIFT


def _set_times(loop: ClosedLoop) -> PyTree:
    """Return all that sets when something is due, but for the controller's own period."""
    of_sensors = [(sensor.period, sensor.latency) for sensor in loop.sensors.values()]
    delay = None if loop.sampling is None else loop.sampling.delay
    return all_breakpoints(loop), next_breakpoint(loop, jnp.zeros(())), of_sensors, delay


def _shifted(loop: ClosedLoop, moving: Sequence[int]) -> ClosedLoop:
    """Shift those of the `moving` leaves that set a time. Samples come later and all else sooner.

    So a sample still sees whatever fell on it.
    """
    leaves, structure = jax.tree.flatten(loop)

    def times_with(table: dict[str, Array]) -> PyTree:
        return _set_times(structure.unflatten(table.get(str(number), leaf) for number, leaf in enumerate(leaves)))

    timed = used_entries(times_with, {str(number): leaves[number] for number in moving})
    period = None if loop.sampling is None else loop.sampling.period
    rng = np.random.default_rng(0)
    for number in moving:
        leaf = leaves[number]
        if leaf is period:
            leaves[number] = leaf * (1 + TIME_SHIFT)
        elif str(number) in timed:
            leaves[number] = leaf * (1 - TIME_SHIFT * rng.uniform(1, 2, leaf.shape))
    return structure.unflatten(leaves)


@jax.custom_jvp
def untied(loop: ClosedLoop) -> tuple[ClosedLoop, Scalar]:
    """Return the loop, and the share of the time within which stops were parted. Only a derivative changes either."""
    return loop, jnp.zeros(())


def _untied_jvp(loops: tuple[ClosedLoop], tangents: tuple[PyTree]) -> tuple[tuple[ClosedLoop, Scalar], PyTree]:
    (loop,) = loops
    (tangent,) = tangents
    leaves = jax.tree.leaves(tangent, is_leaf=lambda leaf: isinstance(leaf, SymbolicZero))
    moving = [number for number, leaf in enumerate(leaves) if is_moving(leaf)]
    hair = jnp.asarray(HAIR, float)
    return (_shifted(loop, moving), hair), (tangent, SymbolicZero(jax.typeof(hair).to_tangent_aval()))


untied.defjvp(_untied_jvp, symbolic_zeros=True)
