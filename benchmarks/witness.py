"""Fly the exported C controller in Basilisk, and compare its trajectory with sacjax's own.

    pip install ".[basilisk]" && python benchmarks/witness.py

Basilisk integrates a free rigid body; the controller's force or torque is held between samples. It exits with 1
if the two differ by more than 0.1% of the manoeuvre.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from Basilisk.architecture import sysModel
from Basilisk.simulation import extForceTorque, spacecraft
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, macros
from flight_software import Controller

import sacjax

PERIOD, SUBSTEPS = 0.05, 5
INERTIA = [[114.0, 18.0, -12.0], [18.0, 86.0, 9.0], [-12.0, 9.0, 87.0]]
MANOEUVRES = {
    "translation": ("approach-circular", {"plant": {"kind": "double_integrator", "mass": 9.7, "axes": 3}}),
    "attitude": ("attitude-sac", {"plant.inertia": INERTIA}),
}


class FlightComputer(sysModel.SysModel):
    def __init__(self, loop: sacjax.ClosedLoop, controller: Controller, craft: Any, effector: Any) -> None:
        super().__init__()
        self.loop, self.controller, self.craft, self.effector, self.outputs = loop, controller, craft, effector, []

    def UpdateState(self, nanoseconds: int) -> None:
        state, turning = self.craft.scStateOutMsg.read(), isinstance(self.loop.plant, sacjax.RigidBody)
        output = np.array(state.sigma_BN if turning else state.r_BN_N)
        rate = RigidBodyKinematics.BmatMRP(output) @ state.omega_BN_B / 4 if turning else state.v_BN_N
        command = np.broadcast_to(self.loop.command(nanoseconds / 1e9), 3)
        control = self.controller(command=command, measured_output=output, measured_rate=rate)
        setattr(self.effector, "extTorquePntB_B" if turning else "extForce_N", control[:, None].tolist())
        self.outputs.append(output)


def in_basilisk(loop: sacjax.ClosedLoop, controller: Controller) -> np.ndarray:
    simulation, craft, effector = (
        SimulationBaseClass.SimBaseClass(),
        spacecraft.Spacecraft(),
        extForceTorque.ExtForceTorque(),
    )
    craft.hub.mHub, craft.hub.IHubPntBc_B = float(getattr(loop.plant, "mass", 100.0)), INERTIA
    craft.hub.sigma_BNInit = np.reshape(getattr(loop.plant, "initial_mrp", np.zeros(3)), (3, 1)).tolist()
    craft.addDynamicEffector(effector)
    computer, process = FlightComputer(loop, controller, craft, effector), simulation.CreateNewProcess("flight")
    for name, period, priority, models in (
        ("motion", PERIOD / SUBSTEPS, 2, (craft, effector)),
        ("control", PERIOD, 1, (computer,)),
    ):
        process.addTask(simulation.CreateNewTask(name, macros.sec2nano(period)), priority)
        for model in models:
            simulation.AddModelToTask(name, model)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(float(loop.time.end)))
    simulation.ExecuteSimulation()
    return np.array(computer.outputs)


def compare(name: str, changes: dict[str, Any]) -> float:
    """The largest distance between the two trajectories, as a share of the manoeuvre."""
    samples = round(float(sacjax.load(name).loop.time.end) / PERIOD) + 1
    scenario = sacjax.load(name, changes | {"sampling.period": PERIOD, "time.samples": samples, "dispersions": None})
    with tempfile.TemporaryDirectory() as folder:
        sacjax.export(scenario, out=folder)
        theirs = in_basilisk(scenario.loop, Controller(Path(folder)))
    ours = sacjax.simulate(scenario.loop).signals[scenario.loop.plant.output_name]
    return np.linalg.norm(theirs - ours, axis=1).max() / np.linalg.norm(ours[-1] - ours[0])


if __name__ == "__main__":
    errors = {label: compare(*setup) for label, setup in MANOEUVRES.items()}
    for label, error in errors.items():
        print(f"{label}: the trajectories differ by at most {error:.1e} of the manoeuvre")
    sys.exit(not all(error <= 1e-3 for error in errors.values()))
