"""Logs of plants whose values are known, made with SciPy alone, and a scenario to fit each from a poor start."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.integrate import odeint, solve_ivp
from scipy.spatial.transform import Rotation

import sacjax
from sacjax import Bounds, Columns, Fitting

Columnwise = dict[str, np.ndarray]


class Trial(NamedTuple):
    """`log(rng)` gives a log's columns, and `truth` the values that a fit should find."""

    scenario: sacjax.Scenario
    log: Callable[[np.random.Generator], Columnwise]
    truth: dict[str, np.ndarray | float]


def _scenario(plant: sacjax.AbstractPlant, fitting: Fitting, **parts: object) -> sacjax.Scenario:
    size = len(next(iter(fitting.input.values())).columns)
    loop = sacjax.ClosedLoop(plant, sacjax.OpenLoop(np.zeros(size)), sacjax.Time(10.0), **parts)
    return sacjax.Scenario(loop, fit=fitting)


def _excitation(t: np.ndarray) -> np.ndarray:
    return np.sin(0.7 * t) + np.sign(np.sin(0.23 * t + 1)) / 2


def _second_order(stiffness: float, damping: float, gain: float, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact matrices from one row to the next, for a control that is held."""
    system = (np.array([[0, 1], [-stiffness, -damping]]), np.array([[0], [gain]]), np.eye(2), np.zeros((2, 1)))
    a, b, *_ = signal.cont2discrete(system, period)
    return a, b[:, 0]


def _linear(guess: tuple[float, float, float]) -> sacjax.Scenario:
    stiffness, damping, gain = guess
    plant = sacjax.StateSpacePlant([[0, 1], [-stiffness, -damping]], [[0], [gain]], [[1, 0]], initial=[0.0, 0.0])
    parameters = {"plant.a.2.1": Bounds(-10, 10), "plant.a.2.2": Bounds(-5, 5), "plant.b.2.1": Bounds(0.01, 10)}
    parameters["plant.initial"] = Bounds(-2, 2)
    return _scenario(plant, Fitting(parameters, {"output": "x"}, {"control": "u"}))


def _linear_trial(
    truth: tuple[float, float, float], rows: int, *, memory: float = 0.0, push: float = 0.0, feedback: float = 0.0
) -> Trial:
    """The reading's noise has this `memory` from row to row. An unlogged random force is of size `push`."""
    period = 0.1
    t = period * np.arange(rows)
    a, b = _second_order(*truth, period)

    def log(rng: np.random.Generator) -> Columnwise:
        noise = signal.lfilter([0.01 * np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=rows + 500))[500:]
        state = np.array([0.3, 0.0])
        x = np.zeros(rows)
        u = np.zeros(rows)
        for row, wanted in enumerate(_excitation(t)):
            x[row] = state[0] + noise[row]
            u[row] = wanted - feedback * (x[row] + 0.6 * state[1])
            state = a @ state + b * (u[row] + push * rng.normal())
        return {"t": t, "u": u, "x": x}

    stiffness, damping, gain = truth
    values = {"plant.a.2.1": -stiffness, "plant.a.2.2": -damping, "plant.b.2.1": gain}
    return Trial(_linear((0.5 * stiffness, 0.5, 1.0)), log, values)


def spring(memory: float = 0.0, feedback: float = 0.0) -> Trial:
    return _linear_trial((2.0, 0.2, 0.5), 600, memory=memory, feedback=feedback)


def unstable(rows: int = 1200) -> Trial:
    """An inverted pendulum, whose errors double every 0.5 s, logged under feedback from the noisy reading."""
    return _linear_trial((-2.0, 0.2, 0.5), rows, push=0.01, feedback=12.0)


def drifting(rows: int = 3000) -> Trial:
    """A free mass under feedback, with a random force that is not logged."""
    trial = _linear_trial((0.0, 0.0, 0.1), rows, push=0.05, feedback=1.0)
    fitting = Fitting(
        {"plant.mass": Bounds(1, 100), "plant.initial_position": Bounds(-2, 2)}, {"position": "x"}, {"force": "u"}
    )
    return Trial(_scenario(sacjax.DoubleIntegrator(4.0), fitting), trial.log, {"plant.mass": 10.0})


INERTIA = np.array([[12.0, 0.8, -0.5], [0.8, 9.0, 0.3], [-0.5, 0.3, 6.5]])
AXES = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3)


def wheel_telemetry(rows: int = 600) -> Trial:
    """A body on four wheels, through more than a half turn. It logs their torques, a gyro and a quaternion."""
    t = 0.5 * np.arange(rows)
    torques = 0.02 * np.sin(np.outer(t, [0.11, 0.17, 0.29, 0.07]) + np.arange(4))

    def rate(_: float, state: np.ndarray, torque: np.ndarray) -> np.ndarray:
        quaternion, omega, momentum = np.split(state, [4, 7])
        turning = np.append(quaternion[3] * omega + np.cross(quaternion[:3], omega), -quaternion[:3] @ omega) / 2
        return np.concatenate(
            [turning, np.linalg.solve(INERTIA, torque - np.cross(omega, INERTIA @ omega + momentum)), -torque]
        )

    states = [np.concatenate([Rotation.from_mrp([0.1, 0.2, -0.3]).as_quat(), [0.01, -0.02, 0.015], np.zeros(3)])]
    for torque in torques[:-1] @ AXES:
        states.append(solve_ivp(rate, (0, 0.5), states[-1], args=(torque,), rtol=1e-10, atol=1e-12).y[:, -1])
    quaternions, omegas, _ = np.hsplit(np.array(states), [4, 7])

    def log(rng: np.random.Generator) -> Columnwise:
        seen = Rotation.from_quat(quaternions) * Rotation.from_rotvec(rng.normal(0, 2e-3, (rows, 3)))
        gyro = omegas + signal.lfilter([1e-4], [1, -0.8], rng.normal(size=(rows, 3)), axis=0)
        columns = np.hstack([torques, np.degrees(gyro), seen.as_quat()]).T
        names = ["T1", "T2", "T3", "T4", "wx [deg/s]", "wy [deg/s]", "wz [deg/s]", "qx", "qy", "qz", "qw"]
        return {"t": t} | dict(zip(names, columns, strict=True))

    fitting = Fitting(
        {"plant.inertia": Bounds(1, 50), "plant.initial_omega": Bounds(-0.1, 0.1), "plant.initial_mrp": Bounds(-1, 1)},
        {"omega": ["wx", "wy", "wz"], "mrp": Columns(["qx", "qy", "qz", "qw"], form="quaternion_xyzw")},
        {"actuator_demand": ["T1", "T2", "T3", "T4"]},
    )
    body = sacjax.RigidBody(8 * np.eye(3), shadow=True)
    return Trial(_scenario(body, fitting, actuator=sacjax.WheelArray(AXES)), log, {"plant.inertia": INERTIA})


def _with_log(trial: Trial, change: Callable[[Columnwise, np.random.Generator], Columnwise]) -> Trial:
    return trial._replace(log=lambda rng: change(trial.log(rng), rng))


def with_noise(kind: str) -> Trial:
    """The mass on a spring, whose noise is "filtered" to a fifth of the band, or grows tenfold and is "uneven"."""

    def change(columns: Columnwise, rng: np.random.Generator) -> Columnwise:
        exact = signal.lsim(
            ([[0, 1], [-2, -0.2]], [[0], [0.5]], [[1, 0]], [[0]]), columns["u"], columns["t"], [0.3, 0], False
        )[1]
        white = rng.normal(0, 0.01, len(exact) + 100)
        if kind == "filtered":
            return columns | {"x": exact + signal.lfilter(*signal.butter(4, 0.2), white)[100:]}
        return columns | {"x": exact + white[100:] * np.where(columns["t"] > 50, 10, 1)}

    return _with_log(spring(), change)


def with_gaps(trial: Trial) -> Trial:
    """Three dropouts, each of 5 to 60 rows, and a fiftieth of the other rows are lost."""

    def change(columns: Columnwise, rng: np.random.Generator) -> Columnwise:
        is_kept = rng.random(len(columns["t"])) > 0.02
        for start in rng.integers(20, len(is_kept) - 80, 3):
            is_kept[start : start + rng.integers(5, 60)] = False
        is_kept[0] = True
        return {name: values[is_kept] for name, values in columns.items()}

    return _with_log(trial, change)


def with_outliers(trial: Trial) -> Trial:
    """Three in a hundred readings of `x` are off, by anything from 5 to 10,000 times the noise. It freezes once."""

    def change(columns: Columnwise, rng: np.random.Generator) -> Columnwise:
        x = columns["x"].copy()
        start = rng.integers(20, len(x) - 60)
        x[start : start + 30] = x[start]
        errors = rng.choice([-0.01, 0.01], len(x)) * 10 ** rng.uniform(0.7, 4, len(x))
        is_outlier = rng.random(len(x)) < 0.03
        is_outlier[start : start + 30] = False
        return columns | {"x": x + errors * is_outlier}

    return _with_log(trial, change)


def attitude_only() -> Trial:
    """The body on wheels, with no gyro. Its star tracker reads in every fourth row."""
    trial = wheel_telemetry()
    fitting = dataclasses.replace(trial.scenario.fit, match={"mrp": trial.scenario.fit.match["mrp"]})

    def change(columns: Columnwise, _: np.random.Generator) -> Columnwise:
        has_reading = np.arange(len(columns["t"])) % 4 == 0
        return columns | {name: np.where(has_reading, columns[name], np.nan) for name in ("qx", "qy", "qz", "qw")}

    return _with_log(trial._replace(scenario=dataclasses.replace(trial.scenario, fit=fitting)), change)


def wrong_model(fault: str) -> Trial:
    """The mass on a spring has a lag, a cubic spring or an offset that its model lacks.

    The fault's size is drawn for each log, so that it ranges from far below the noise to far above it.
    """
    t = 0.1 * np.arange(600)
    force = _excitation(t)

    def log(rng: np.random.Generator) -> Columnwise:
        size = 10 ** rng.uniform(-2, 0)
        lag, cubic, offset = (size * (fault == name) for name in ("lag", "cubic", "offset"))

        def rate(state: np.ndarray, _: float, held: float) -> list[float]:
            x, v, lagged = state
            pushed = lagged if lag else held
            return [v, 0.5 * pushed + 0.1 * offset - 2 * x - 2 * cubic * x**3 - 0.2 * v, (held - lagged) / (lag or 1)]

        states = [np.array([0.3, 0.0, force[0]])]
        for held in force[:-1]:
            states.append(odeint(rate, states[-1], [0, 0.1], args=(held,), rtol=1e-9, atol=1e-11)[-1])
        return {"t": t, "u": force, "x": np.array(states)[:, 0] + rng.normal(0, 0.01, len(t))}

    return spring()._replace(log=log)


def write_log(path: object, columns: Columnwise) -> None:
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
