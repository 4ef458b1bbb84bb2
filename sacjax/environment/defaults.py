"""Check the fields in which a part describes a planet, against the loop's orbit and its environment."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..parts.earth import is_another_planet
from ..parts.installation import Installation
from ..parts.part import Part


def _at_default(part: Part, names: Sequence[str]) -> list[str]:
    defaults = {field.name: np.asarray(field.default) for field in dataclasses.fields(part)}
    return [name for name in names if np.array_equal(getattr(part, name), defaults[name])]


def warn_of_earths_values(part: Part, installation: Installation, names: Sequence[str]) -> None:
    """Warn if any of these fields still has the Earth's value, in an orbit about another planet."""
    earths = _at_default(part, names)
    if not earths:
        return
    plant = installation.plant
    body = plant.body_at(0.0, plant.initial_state())
    if body.is_in_orbit and is_another_planet(body.mu):
        keys = ", ".join(f"`{installation.key}.{name}`" for name in earths)
        warnings.warn(
            f"The orbit's `mu` is that of another planet, but the Earth's value stands for {keys}. Give the planet's.",
            stacklevel=1,
        )


def check_own_planet(load: Part, installation: Installation, earths: Sequence[str], others: Sequence[str] = ()) -> None:
    """A load describes the planet in its own fields only if the loop has no environment."""
    if installation.environment is None:
        warn_of_earths_values(load, installation, earths)
        return
    names = [*earths, *others]
    for name in sorted(set(names) - set(_at_default(load, names))):
        raise InputError(
            f"`{installation.key}.{name}` would have no effect, since the loop's `environment` takes its place. "
            "Give it there."
        )
