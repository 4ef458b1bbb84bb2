"""The Earth's constants, which are the defaults of the parts that need a planet."""

from .values import Numeric

EARTH_MU = 3.986004415e14  # [m^3/s^2]
EARTH_RADIUS = 6378137.0  # At the equator [m].
EARTH_RATE = 7.292115e-5  # [rad/s]


def is_another_planet(mu: Numeric) -> Numeric:
    """Tell whether a gravitational parameter is further from the Earth's than any error in that could be."""
    return abs(mu / EARTH_MU - 1) > 0.01
