"""What the flight software knows of an actuator's devices: their design, without its errors."""

from typing import NamedTuple

from ..compiler.types import Matrix, Vector

__all__ = ["Effectiveness"]


class Effectiveness(NamedTuple):
    """What each entry of an actuator's demand does to the body now. The standard allocator works from this.

    Each array has a row or an entry for each entry of the demand. Give `force_B`, `torque_B` or both.

    - `force_B` [N per unit of demand]: in body axes.
    - `torque_B` [N m per unit of demand]: in body axes, about the body's origin. A force that comes without it acts
      through the centre of mass.
    - `lower` and `upper`: the least and the greatest demand that can be met now, with zero between them. By default
      there is no limit.
    - `one_sided`: whether a demand can never be negative, as for thrusters. That holds under any `saturation`.
    - `rating`: each device's size, in the unit of the demand. Devices that do the same job share it in proportion
      to this. By default they share it equally.
    - `health`: the share of its force and torque that each is known still to deliver. By default 1.
    - `momentum` [N m s]: what each device stores, which falls at the rate of its demand. The allocator's
      `null_gain` steers this.

    Examples:
        Three torque rods of 2 A m^2 on the body's axes, in a field of 30 microtesla along z:

        >>> import numpy as np
        >>> most = np.full(3, 2.0)
        >>> rods = sacjax.Effectiveness(torque_B=np.cross(np.eye(3), [0, 0, 3e-5]), lower=-most, upper=most)
        >>> rods.torque_B.shape
        (3, 3)
    """

    force_B: Matrix | None = None
    torque_B: Matrix | None = None
    lower: Vector | None = None
    upper: Vector | None = None
    one_sided: bool = False
    rating: Vector | None = None
    health: Vector | None = None
    momentum: Vector | None = None
