"""Fly a mission's exported flight step in Basilisk, on Basilisk's own wheel and thruster models."""

from collections.abc import Callable

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.simulation import reactionWheelStateEffector, spacecraft, thrusterDynamicEffector
from Basilisk.utilities import RigidBodyKinematics as kinematics
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeGravBody, simIncludeRW, simIncludeThruster
from flight_software import FlightComputer

import sacjax


class _Calling(sysModel.SysModel):
    def __init__(self, function: Callable[[int], None]) -> None:
        super().__init__()
        self._function = function

    def UpdateState(self, nanoseconds: int) -> None:
        self._function(nanoseconds)


def execute(models: list[object], control: list[object], step: float, period: float, end: float) -> None:
    """Integrate the models at `step`, and run the control every `period`, just after them."""
    simulation = SimulationBaseClass.SimBaseClass()
    process = simulation.CreateNewProcess("flight")
    for name, every, priority, members in (("motion", step, 2, models), ("control", period, 1, control)):
        process.addTask(simulation.CreateNewTask(name, macros.sec2nano(every)), priority)
        for member in members:
            simulation.AddModelToTask(name, member)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(end))
    simulation.ExecuteSimulation()


def calling(function: Callable[[int], None]) -> object:
    """Make a model that calls the function with the time in nanoseconds."""
    return _Calling(function)


def body_of(plant: sacjax.AbstractPlant) -> spacecraft.Spacecraft:
    craft = spacecraft.Spacecraft()
    craft.hub.mHub = float(getattr(plant, "mass", 750.0))
    craft.hub.IHubPntBc_B = (plant.inertia if plant.inertia.ndim == 2 else np.diag(plant.inertia)).tolist()
    craft.hub.sigma_BNInit = plant.initial_mrp.tolist()
    craft.hub.omega_BN_BInit = plant.initial_omega.tolist()
    return craft


def wheels_on(craft: spacecraft.Spacecraft, wheels: sacjax.WheelArray) -> tuple[object, object]:
    """Fit Honeywell's HR16 wheels, which the missions' are. Return Basilisk's effector and its factory."""
    factory = simIncludeRW.rwFactory()
    for axis, speed in zip(wheels.axes, np.broadcast_to(wheels.initial_speed, len(wheels.axes)), strict=True):
        direction = (axis / np.linalg.norm(axis)).tolist()
        factory.create("Honeywell_HR16", direction, maxMomentum=50.0, Omega=float(speed) * 30 / np.pi)
    effector = reactionWheelStateEffector.ReactionWheelStateEffector()
    factory.addToSpacecraft("wheels", effector, craft)
    return effector, factory


def on_wheels(loop: sacjax.ClosedLoop, computer: FlightComputer) -> np.ndarray:
    """Return the attitude at each sample."""
    wheels = loop.actuator
    craft = body_of(loop.plant)
    effector, _ = wheels_on(craft, wheels)
    orders = messaging.ArrayMotorTorqueMsg()
    effector.rwMotorCmdInMsg.subscribeTo(orders)
    attitudes = []

    def control(nanoseconds: int) -> None:
        state = craft.scStateOutMsg.read()
        mrp = np.array(state.sigma_BN)
        rate = kinematics.BmatMRP(mrp) @ state.omega_BN_B / 4
        command = 0.0 if loop.command is None else loop.command(nanoseconds / 1e9)
        output = computer(command=command, measured_output=mrp, measured_rate=rate, measured_omega=state.omega_BN_B)
        torques = -output["demand"]
        if wheels.fault_time is not None and nanoseconds >= macros.sec2nano(wheels.fault_time):
            torques *= wheels.fault_scale
        payload = messaging.ArrayMotorTorqueMsgPayload()
        payload.motorTorque = torques.tolist()
        orders.write(payload, nanoseconds)
        attitudes.append(mrp)

    period = float(loop.sampling.period)
    execute([craft], [calling(control), effector], period, period, float(loop.time.end))
    return np.array(attitudes)


def _hill_axes(position: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from inertial to radial, along-track and cross-track axes, and their inertial rate."""
    normal = np.cross(position, velocity)
    rows = np.array([position, np.cross(normal, position), normal])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), normal / (position @ position)


def on_thrusters(loop: sacjax.ClosedLoop, computer: FlightComputer, end: float) -> np.ndarray:
    """Fly a chaser and its target as two bodies in orbit, and return their relative pose at each sample."""
    plant = loop.plant
    cluster = loop.actuator
    position, velocity = map(np.array, plant.orbit(0.0))
    dcm_HN, spin_N = _hill_axes(position, velocity)
    target = spacecraft.Spacecraft()
    target.hub.r_CN_NInit = position.tolist()
    target.hub.v_CN_NInit = velocity.tolist()

    chaser = body_of(plant)
    dcm_BN = kinematics.MRP2C(plant.initial_mrp) @ dcm_HN
    omega_BN_B = plant.initial_omega + dcm_BN @ spin_N
    offset_N = dcm_HN.T @ plant.initial_position
    drift_N = dcm_HN.T @ plant.initial_velocity + np.cross(spin_N, offset_N)
    chaser.hub.r_BcB_B = plant.centre_of_mass.tolist()
    chaser.hub.sigma_BNInit = kinematics.C2MRP(dcm_BN).tolist()
    chaser.hub.omega_BN_BInit = omega_BN_B.tolist()
    chaser.hub.r_CN_NInit = (position + offset_N + dcm_BN.T @ plant.centre_of_mass).tolist()
    chaser.hub.v_CN_NInit = (velocity + drift_N + dcm_BN.T @ np.cross(omega_BN_B, plant.centre_of_mass)).tolist()

    gravity = simIncludeGravBody.gravBodyFactory()
    earth = gravity.createEarth()
    earth.isCentralBody = True
    earth.mu = float(plant.orbit.mu)
    gravity.addBodiesTo(chaser)
    gravity.addBodiesTo(target)

    factory = simIncludeThruster.thrusterFactory()
    for place, direction in zip(cluster.positions, cluster.directions, strict=True):
        factory.create("Blank_Thruster", place.tolist(), direction.tolist(), MaxThrust=float(cluster.thrust))
    effector = thrusterDynamicEffector.ThrusterDynamicEffector()
    factory.addToSpacecraft("thrusters", effector, chaser)
    orders = messaging.THRArrayOnTimeCmdMsg()
    effector.cmdsInMsg.subscribeTo(orders)
    poses = []

    def control(nanoseconds: int) -> None:
        own = chaser.scStateOutMsg.read()
        other = target.scStateOutMsg.read()
        dcm_HN, spin_N = _hill_axes(np.array(other.r_BN_N), np.array(other.v_BN_N))
        offset_N = np.subtract(own.r_BN_N, other.r_BN_N)
        output = computer(
            command=0.0,
            reading_position=dcm_HN @ offset_N,
            reading_velocity=dcm_HN @ (np.subtract(own.v_BN_N, other.v_BN_N) - np.cross(spin_N, offset_N)),
            reading_attitude=own.sigma_BN,
            reading_omega=own.omega_BN_B,
            measured_orbit_position=other.r_BN_N,
            measured_orbit_velocity=other.v_BN_N,
        )
        payload = messaging.THRArrayOnTimeCmdMsgPayload()
        payload.OnTimeRequest = output["on_time"].tolist()
        orders.write(payload, nanoseconds)
        poses.append([*dcm_HN @ offset_N, *kinematics.C2MRP(kinematics.MRP2C(own.sigma_BN) @ dcm_HN.T)])

    # Basilisk ends a pulse only at a stage of its own steps, so those must be short.
    execute([chaser, target], [calling(control), effector], 1e-3, float(loop.sampling.period), end)
    return np.array(poses)
