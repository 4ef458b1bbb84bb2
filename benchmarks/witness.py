"""Fly exported C in Basilisk, and compare its trajectories with sacjax's own.

    pip install ".[basilisk]" && python benchmarks/witness.py

It exits with 1 if any two differ by more than 0.1% of the manoeuvre.
"""

import dataclasses
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from Basilisk.simulation import extForceTorque, spacecraft
from Basilisk.utilities import RigidBodyKinematics
from basilisk_flight import calling, execute, on_thrusters, on_wheels
from flight_software import Controller, FlightComputer

import sacjax

INERTIA = [[114.0, 18.0, -12.0], [18.0, 86.0, 9.0], [-12.0, 9.0, 87.0]]
HALF_TURN = {
    "plant.initial_mrp": {"euler_321": ["170 deg", 0, 0]},
    "plant.initial_omega": [0, 0, 0],
    "actuator.initial_speed": 0.0,
    "command": {"kind": "constant", "value": {"euler_321": ["-170 deg", 0, 0]}},
}
EXACT_SENSORS = {"position": {}, "velocity": {}, "attitude": {}, "omega": {}}
APPROACH = {
    "sensors": EXACT_SENSORS,
    "plant.initial_mrp": [0.01, -0.008, 0.005],
    "actuator.specific_impulse": None,
    "metrics": None,
    "tuning": None,
    "law.kp": [40, 40, 40, 200, 200, 200],
    "law.kd": [2000, 2000, 2000, 11000, 11000, 11000],
}
MANOEUVRES = {
    "translation, ideal actuator": (
        "approach-circular",
        {"plant": {"kind": "double_integrator", "mass": 9.7, "axes": 3}, "sampling.period": 0.05},
    ),
    "slew, ideal actuator": ("attitude-sac", {"plant.inertia": INERTIA, "sampling.period": 0.05}),
    "wheel-slew": ("wheel-slew", {}),
    "wheel-slew, through a half turn": ("wheel-slew", HALF_TURN),
    "wheel-pyramid": ("wheel-pyramid", {"law.fixed.k": 8.0, "law.fixed.p": 140.0}),
    "final-approach": ("final-approach", APPROACH),
}


def with_ideal_actuator(loop: sacjax.ClosedLoop, controller: Controller) -> np.ndarray:
    """The controller's force or torque acts on a free rigid body, and is held between samples."""
    craft = spacecraft.Spacecraft()
    effector = extForceTorque.ExtForceTorque()
    craft.hub.mHub = float(getattr(loop.plant, "mass", 100.0))
    craft.hub.IHubPntBc_B = INERTIA
    craft.addDynamicEffector(effector)
    turning = isinstance(loop.plant, sacjax.RigidBody)
    outputs = []

    def control(nanoseconds: int) -> None:
        state = craft.scStateOutMsg.read()
        output = np.array(state.sigma_BN if turning else state.r_BN_N)
        rate = RigidBodyKinematics.BmatMRP(output) @ state.omega_BN_B / 4 if turning else state.v_BN_N
        demand = controller(command=loop.command(nanoseconds / 1e9), measured_output=output, measured_rate=rate)
        setattr(effector, "extTorquePntB_B" if turning else "extForce_N", demand[:, None].tolist())
        outputs.append(output)

    period = float(loop.sampling.period)
    execute([craft, effector], [calling(control)], period / 5, period, float(loop.time.end))
    return np.array(outputs)


def print_table() -> None:
    """Print the reference values of tests/test_missions.py."""
    published = {"law": {"kind": "mrp_feedback", "k": 3.5, "p": 30.0}, "tuning": None}
    for name, changes in (("wheel-slew", {}), ("wheel-slew", HALF_TURN), ("wheel-pyramid", published)):
        scenario = sacjax.load(name, changes)
        with tempfile.TemporaryDirectory() as folder:
            sacjax.export(scenario, out=folder, check_rounding=False)
            print(on_wheels(scenario.loop, FlightComputer(Path(folder)))[[1000, 2000, 4000, 6000]].round(6).tolist())


def compare(name: str, changes: dict[str, object]) -> tuple[float, float | None]:
    """Return the largest distance between the outputs over the manoeuvre's size, and any between attitudes [deg]."""
    scenario = sacjax.load(name, changes | {"dispersions": None, "requirements": None})
    loop = scenario.loop
    period = float(loop.sampling.period)
    time = sacjax.Time(loop.time.end, round(float(loop.time.end) / period) + 1)
    ours = sacjax.simulate(dataclasses.replace(loop, time=time)).signals[loop.plant.output_name]
    ours = ours[np.isfinite(ours).all(1)]
    with tempfile.TemporaryDirectory() as folder:
        sacjax.export(scenario, out=folder, check_rounding=False)
        if isinstance(loop.actuator, sacjax.WheelArray):
            theirs = on_wheels(loop, FlightComputer(Path(folder)))
        elif isinstance(loop.actuator, sacjax.ThrusterCluster):
            theirs = on_thrusters(loop, FlightComputer(Path(folder)), (len(ours) - 1) * period)
        else:
            theirs = with_ideal_actuator(loop, Controller(Path(folder)))

    difference = jax.vmap(loop.plant.output_difference)
    errors = difference(theirs, ours)
    travels = difference(ours, np.broadcast_to(ours[0], ours.shape))
    share = np.linalg.norm(errors, axis=1).max() / np.linalg.norm(travels, axis=1).max()
    angle = 4 * np.arctan(np.linalg.norm(errors[:, -3:], axis=1).max())
    return float(share), float(np.degrees(angle)) if hasattr(loop.plant, "inertia") else None


if __name__ == "__main__":
    if "--table" in sys.argv:
        sys.exit(print_table())
    shares = []
    for label, setup in MANOEUVRES.items():
        share, angle = compare(*setup)
        shares.append(share)
        in_attitude = "" if angle is None else f", and by {angle:.2g} deg in attitude"
        print(f"{label}: they differ by at most {share:.1e} of the manoeuvre{in_attitude}")
    sys.exit(not np.max(shares) <= 1e-3)
