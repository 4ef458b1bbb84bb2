"""`wheel-slew` in hand-written C, a JAX scan, Jaxonomy and Basilisk, each in the form that `solvers` describes.

A case is a row of the inertia (9), the first MRP (3), rate (3) and wheel speeds (3), each wheel's gain (3), and each
wheel's misalignment (9). The cost is the integral of the squared MRP.
"""

import ctypes
import functools
import json
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.integrate import simpson
from scipy.spatial.transform import Rotation
from solvers import CORES, Solve, in_threads

SPIN_INERTIA, TORQUE_LIMIT, PERIOD, END = 0.0795775, 0.2, 0.1, 600.0


def _true_axes(table: np.ndarray) -> np.ndarray:
    turns = Rotation.from_rotvec(table[:, 21:].reshape(-1, 3))
    return turns.apply(np.tile(np.eye(3), (len(table), 1))).reshape(-1, 9)


def _rows(table: np.ndarray) -> np.ndarray:
    """Return the cases with the wheels' momenta and their true axes."""
    rows = np.hstack([table[:, :15], SPIN_INERTIA * table[:, 15:18], table[:, 18:21], _true_axes(table)])
    return np.ascontiguousarray(rows)


def in_c(name: str, gains: np.ndarray, lanes: int) -> Solve:
    """`wheel_slew.c`, compiled for this processor with so many cases to a vector, on a thread per core."""
    library = Path(f"wheel_slew_{lanes}.so").resolve()
    flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-DLANES={lanes}"]
    subprocess.run(["cc", *flags, Path(__file__).with_name("wheel_slew.c"), "-o", library], check=True)
    fly = ctypes.CDLL(str(library)).wheel_slew

    def solve(table: np.ndarray) -> np.ndarray:
        rows = _rows(table)
        costs = np.empty(len(rows))
        fly(rows.ctypes, ctypes.c_long(len(rows)), *map(ctypes.c_double, gains), costs.ctypes)
        return costs

    return in_threads(solve, 64)


def in_scan(name: str, gains: np.ndarray, block: int) -> Solve:
    """`jax.lax.scan` under `vmap`, in blocks of so many cases, on a thread per core."""
    from slew_in_jax import by_scan

    fly = by_scan(gains)
    return in_threads(lambda table: np.asarray(fly(_rows(table))), block)


def in_jaxonomy(name: str, gains: np.ndarray, block: int) -> Solve:
    """Jaxonomy pins an older JAX, so it runs in the environment that `make benchmark` makes for it."""
    python = Path(sys.prefix, "jaxonomy", "bin", "python")
    command = [python, Path(__file__).with_name("slew_in_jax.py"), *map(str, (CORES, block, *gains))]
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def solve(table: np.ndarray) -> np.ndarray:
        server.stdin.write(json.dumps(_rows(table).tolist()).encode() + b"\n")
        server.stdin.flush()
        return np.array(json.loads(server.stdout.readline()))

    return solve


def _basilisk_case(gains: np.ndarray, case: np.ndarray) -> float:
    """All modules are Basilisk's compiled ones, and no Python runs in the loop."""
    from Basilisk.architecture import messaging
    from Basilisk.fswAlgorithms import attTrackingError, inertial3D, mrpFeedback, rwMotorTorque
    from Basilisk.simulation import reactionWheelStateEffector, simpleNav, spacecraft
    from Basilisk.utilities import simIncludeRW
    from basilisk_flight import execute

    speeds, scales = case[15:18], case[18:21]
    axes = _true_axes(case[None]).reshape(3, 3)
    craft = spacecraft.Spacecraft()
    craft.hub.mHub = 750.0
    inertia = case[:9].reshape(3, 3) + SPIN_INERTIA * axes.T @ axes
    craft.hub.IHubPntBc_B = ((inertia + inertia.T) / 2).tolist()
    craft.hub.sigma_BNInit = case[9:12].tolist()
    craft.hub.omega_BN_BInit = case[12:15].tolist()
    factory = simIncludeRW.rwFactory()
    for axis, speed, scale in zip(axes, speeds, scales, strict=True):
        wheel = factory.create("Honeywell_HR16", axis.tolist(), maxMomentum=50.0, Omega=float(speed) * 30 / np.pi)
        wheel.u_max = TORQUE_LIMIT * scale
    wheels = reactionWheelStateEffector.ReactionWheelStateEffector()
    factory.addToSpacecraft("wheels", wheels, craft)

    navigation = simpleNav.SimpleNav()
    navigation.scStateInMsg.subscribeTo(craft.scStateOutMsg)
    target = inertial3D.inertial3D()
    target.sigma_R0N = [0.0, 0.0, 0.0]
    error = attTrackingError.attTrackingError()
    error.attNavInMsg.subscribeTo(navigation.attOutMsg)
    error.attRefInMsg.subscribeTo(target.attRefOutMsg)
    vehicle = messaging.VehicleConfigMsg().write(messaging.VehicleConfigMsgPayload())
    law = mrpFeedback.mrpFeedback()
    law.K, law.P = gains
    law.Ki = -1.0
    law.guidInMsg.subscribeTo(error.attGuidOutMsg)
    law.vehConfigInMsg.subscribeTo(vehicle)

    # The wheels' gain errors go into the axes that the allocator assumes.
    assumed = messaging.RWArrayConfigMsgPayload()
    assumed.numRW = 3
    assumed.GsMatrix_B = np.diag(1 / scales).ravel().tolist()
    layout = messaging.RWArrayConfigMsg().write(assumed)
    allocator = rwMotorTorque.rwMotorTorque()
    allocator.controlAxes_B = np.eye(3).ravel().tolist()
    allocator.vehControlInMsg.subscribeTo(law.cmdTorqueOutMsg)
    allocator.rwParamsInMsg.subscribeTo(layout)
    wheels.rwMotorCmdInMsg.subscribeTo(allocator.rwMotorTorqueOutMsg)

    record = error.attGuidOutMsg.recorder(int(1e9))
    execute([craft], [navigation, target, error, law, allocator, wheels, record], PERIOD, PERIOD, END)
    return simpson((record.sigma_BR**2).sum(1), dx=1.0)


def in_basilisk(name: str, gains: np.ndarray, setting: int) -> Solve:
    """Basilisk, with one Runge-Kutta step per sample and a process per core."""
    pool = ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn"))
    return lambda table: np.array(list(pool.map(functools.partial(_basilisk_case, gains), table)))
