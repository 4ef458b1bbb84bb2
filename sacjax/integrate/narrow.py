"""Keep a step from passing over a narrow feature, such as an eclipse, which its stages might all miss.

A feature begins at one edge and ends at another, or at the same one again. So a step may cross only one edge, once.
Then some step ends within the feature, where the control of the error sees it.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ..compiler.edges import EdgeValues
from . import cubic, quartic
from .problem import Settings

# A polynomial stands for a distance if that keeps so many times the polynomial's last Chebyshev term from zero.
CLEARANCE = 30.0
# A crossing lies at least this share of a step from its ends. Otherwise an end would weigh far more than its side.
OFF_THE_END = 0.05
# Crossings that lie within this share of a step are one, as those of like axes are.
SAME_PLACE = 1e-9


def may_hide_feature(at_nodes: Sequence[EdgeValues], settings: Settings) -> Array:
    """Tell whether a step may cross more than one edge. It has the nodes of a quartic, or of a cubic."""
    distances = jnp.stack([node.distances for node in at_nodes])
    start = distances[0]
    end = distances[-1]
    if len(at_nodes) == len(quartic.NODES):
        points = quartic.control_points(distances)
        roughness = quartic.last_terms(distances)
    else:
        points = cubic.control_points(distances)
        roughness = cubic.roughness(distances)
    doubt = CLEARANCE * roughness
    tolerance = settings.atol + settings.rtol * jnp.minimum(at_nodes[0].sizes, at_nodes[-1].sizes)

    # The polynomial lies between its control points, and turns no more often than they do.
    changes_side = start * end < 0
    stays_clear = ~changes_side & jnp.all(points * jnp.sign(start + end) >= doubt - tolerance, axis=0)
    rises = jnp.diff(points, axis=0) * jnp.sign(end - start)
    travel = jnp.abs(end - start)
    nearer_end = jnp.minimum(jnp.abs(start), jnp.abs(end))
    is_well_inside = (nearer_end > OFF_THE_END * travel) | (nearer_end <= tolerance)
    crosses_once = changes_side & jnp.all(rises > 0, axis=0) & (doubt < travel) & is_well_inside
    is_negligible = jnp.all(jnp.abs(distances) <= tolerance, axis=0)

    counts = crosses_once & ~is_negligible
    places = start / jnp.where(counts, start - end, 1.0)
    spread = jnp.max(jnp.where(counts, places, 0.0)) - jnp.min(jnp.where(counts, places, 1.0))
    return ~jnp.all(stays_clear | crosses_once | is_negligible) | (spread > SAME_PLACE)
