"""The units of the signals that all plants with a position and an attitude share."""

from ..files.units import MRP

POSE_UNITS = {
    "position": "m",
    "velocity": "m/s",
    "omega": "rad/s",
    "relative_omega": "rad/s",
    "force": "N",
    "torque": "N m",
}
POSE_ENTRY_UNITS = {
    "pose": ("m",) * 3 + (MRP,) * 3,
    "wrench": ("N",) * 3 + ("N m",) * 3,
    "mrp": (MRP,) * 3,
}
