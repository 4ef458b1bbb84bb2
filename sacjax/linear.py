"""Linear systems, to and from python-control."""

from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, import_extra

__all__ = ["Linear"]


class Linear(NamedTuple):
    """x' = a x + b u, y = c x."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def to_control(self) -> Any:
        """As a python-control `StateSpace`."""
        return import_extra("control", "control").ss(*map(np.asarray, self), 0)


def from_control(cls: type, system: Any) -> Any:
    """A python-control system as a `cls` of its matrices. Anything else passes unchanged."""
    if not type(system).__module__.startswith("control."):
        return system
    control = import_extra("control", "control")
    if not isinstance(system, control.StateSpace | control.TransferFunction) or not system.isctime():
        raise InputError("A python-control system must be a continuous `StateSpace` or `TransferFunction`.")
    try:
        system = control.ss(system)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"python-control found no state-space form ({error}). Give a `StateSpace`.") from None
    if np.any(system.D):
        raise InputError("The python-control system has direct feedthrough (D is not 0). Add a fast lag to it.")
    return cls(system.A, system.B, system.C)
