"""The second algorithm of Samigulina et al., by DOP853 at a relative tolerance of 1e-12."""

import numpy as np
from common import settling_time, write
from scipy.integrate import solve_ivp

PRINTED = np.array([[1.63, -0.53, 0], [1.37, -0.46, -3.42], [-2.13, 5.63, 0.55]])
GAIN = 1000.0


def orbit_rate(p, q, ell):
    transverse, radial = 0.94, 0.11
    turning = (1 + q) ** 2 / p**1.5
    return [
        2 * p**1.5 * transverse / (1 + q),
        -turning * ell + 2 * np.sqrt(p) * transverse,
        turning * q + np.sqrt(p) * (ell * transverse / (1 + q) + radial),
    ]


def jacobian():
    """At the start of the paper's orbit, by complex steps."""
    return np.imag(orbit_rate(*(np.array([[0.75], [0.49], [0.1]]) + 1e-30j * np.eye(3)))) * 1e30


def fly(plant=PRINTED, model=PRINTED, b=1.0, damping=0.0, command=1.0):
    command = np.full(3, command)

    def rate(t, state):
        xm, y = state[:3], state[3:6]
        state_gain, command_gain = state[6:24].reshape(2, 3, 3)
        error = xm - y
        control = state_gain @ y + command_gain @ command + damping * error
        gains = GAIN * b * np.append(np.outer(error, y), np.outer(error, command))
        return np.concatenate([model @ xm + command, plant @ y + b * control, gains, [error @ error]])

    start = np.concatenate([[0.75, 0.489, 0.102, 0.1, 0.2, 0.01], np.zeros(9), np.eye(3).ravel(), [0]])
    t = np.linspace(0, 1, 100_001)
    states = solve_ivp(rate, (0, 1), start, "DOP853", t, rtol=1e-12, atol=1e-14).y
    errors = states[:3] - states[3:6]
    size = np.linalg.norm(errors, axis=0)
    settles = settling_time(t, size, 0.02 * size[0])
    return [*errors[:, 50_000], *errors[:, -1], size[50_000:].max(), settles, states[-1, -1]]


def table():
    """Rows hold the errors at t = 0.5 and 1, the largest between those, the 2% settling time and the ISE."""
    return {
        "published": fly(),
        "true Jacobian": fly(plant=jacobian(), model=jacobian()),
        "damped": fly(damping=20),
        "damped, on another plant": fly(plant=jacobian(), b=0.5, damping=20),
        "stable model": fly(model=PRINTED - 20 * np.eye(3), command=20.0),
    }


if __name__ == "__main__":
    write(__file__, table())
