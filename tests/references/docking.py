"""The docking of Sun and Huo, by DOP853 at a relative tolerance of 1e-11."""

import numpy as np
from common import kinematics, skew, write
from scipy.integrate import solve_ivp

MASS, ASSUMED_MASS = 58.2, 50.0
INERTIA = np.array([[598.3, -22.5, -51.5], [-22.5, 424.4, -27], [-51.5, -27, 263.6]])
TARGET = np.array([[3336.3, -135.4, -154.2], [-135.4, 3184.5, -148.5], [-154.2, -148.5, 2423.7]])
ASSUMED_INERTIA = np.array([580, 400, 300, 0, 0, 0])
HOLD_POINT = np.array([0, 5, 0])
MRP = np.array([0.5, -0.6, 0.7])


def by_inertia(a):
    """The matrix M for which J a = M (J11, J22, J33, J23, J13, J12)."""
    return np.array([[a[0], 0, 0, 0, a[2], a[1]], [0, a[1], 0, a[2], 0, a[0]], [0, 0, a[2], a[1], a[0], 0]])


def motion(state):
    """Return the target's rate in the chaser's axes, the matrix to those axes, and the known part of v'."""
    _, velocity, mrp, relative, omega = state[:15].reshape(5, 3)
    cross, square = skew(mrp), mrp @ mrp
    turn = np.eye(3) + (8 * cross @ cross - 4 * (1 - square) * cross) / (1 + square) ** 2
    spin = omega - relative
    return spin, turn, skew(omega) @ velocity + skew(spin) @ skew(spin) @ turn @ HOLD_POINT


def law(state, switch):
    """Return the force, the torque and the estimates' rates."""
    position, velocity, mrp, relative, omega = state[:15].reshape(5, 3)
    mass, force_bound, mass_bound, torque_bound, inertia_bound = state[15:20]
    spin, _, known = motion(state)
    z1 = velocity + 0.05 * position
    z2 = relative + 0.2 * mrp
    y = known - 0.05 * (velocity - skew(omega) @ position)
    regressor = by_inertia(skew(relative) @ spin + 0.2 * kinematics(mrp) @ relative) - skew(omega) @ by_inertia(omega)
    square = spin @ spin
    force = -0.1 * position - 20 * z1 + (ASSUMED_MASS + mass) * y - (force_bound + 5 * mass_bound * square) * switch(z1)
    torque = (
        -100 * z2 - regressor @ (ASSUMED_INERTIA + state[20:]) - (torque_bound + inertia_bound * square) * switch(z2)
    )
    size1, size2 = np.abs(z1).sum(), np.abs(z2).sum()
    return force, torque, 0.02 * np.append([-y @ z1, size1, 5 * square * size1, size2, square * size2], z2 @ regressor)


def rate(t, state, force, torque, estimates):
    position, velocity, mrp, relative, omega = state[:15].reshape(5, 3)
    spin, turn, known = motion(state)
    of_target = turn.T @ spin
    braking = turn @ np.linalg.solve(TARGET, skew(of_target) @ TARGET @ of_target)
    slow, slower, slowest = np.pi * t / np.array([125, 200, 250])
    waves = [np.sin(slow) + np.sin(slower), np.sin(slow) + np.sin(slowest), np.cos(slow) + np.cos(slowest)]
    disturbance = 0.01 * (1 + np.array(waves))
    alpha = np.linalg.solve(INERTIA, torque + disturbance - skew(omega) @ INERTIA @ omega)
    rates = [
        velocity - skew(omega) @ position,
        (force + disturbance) / MASS - known - skew(turn @ HOLD_POINT) @ braking,
        kinematics(mrp) @ relative,
        alpha + skew(relative) @ spin + braking,
        alpha,
        estimates,
    ]
    return np.concatenate(rates)


def start(mrp):
    return np.concatenate([np.array([50, 0, -50]) / 2**0.5, [0.5, -0.5, 0.5], mrp, [0.02, -0.02, 0.02], np.zeros(14)])


def layer(z):
    return np.tanh(z / 1e-3)


def fly(mrp):
    """Return the states every 0.1 s."""
    t = np.arange(3001) / 10
    solution = solve_ivp(
        lambda t, y: rate(t, y, *law(y, layer)), (0, 300), start(mrp), "DOP853", t, rtol=1e-11, atol=1e-13
    )
    return solution.y.T


def fly_sampled():
    """Use the true sign, and hold the law's outputs for 0.1 s."""
    states = [start(MRP)]
    for sample in range(3000):
        span = np.array([sample, sample + 1]) / 10
        held = law(states[-1], np.sign)
        states.append(solve_ivp(rate, span, states[-1], "DOP853", args=held, rtol=1e-11, atol=1e-13).y[:, -1])
    return np.array(states)


def sizes(states, switch):
    """Return the MRP's norm at 80 s, the position's at 100 and 300 s, and the peak force and torque."""
    peaks = np.linalg.norm([law(state, switch)[:2] for state in states], axis=2).max(0)
    return [*np.linalg.norm([states[800, 6:9], states[1000, :3], states[3000, :3]], axis=1), *peaks]


def table():
    states = fly(MRP)
    return {
        "first wrench": np.concatenate(law(states[0], layer)[:2]),
        "position at 20 and 50 s": states[[200, 500], :3].ravel(),
        "mrp at 20 and 50 s": states[[200, 500], 6:9].ravel(),
        "final bounds": states[-1, 16:20],
        "boundary layer": sizes(states, layer),
        "shadow start": sizes(fly(-MRP / (MRP @ MRP)), layer),
        "true sign": sizes(fly_sampled(), np.sign),
    }


if __name__ == "__main__":
    write(__file__, table())
