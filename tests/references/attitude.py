"""The attitude laws of Polson and Giri, by the classical Runge-Kutta method in steps of 0.05 s."""

import numpy as np
from common import kinematics, settling_time, skew, write

STEP, DELAY_STEPS, END = 0.05, 2, 600
ZETA, OMEGA, GAIN, RETENTION = 0.7, 0.02, 100.0, 0.9
ASSUMED = np.array([114.562, 86.067, 87.212])
P12 = 1 / (2 * OMEGA**2)
P22 = (1 + 2 * P12) / (4 * ZETA * OMEGA)
# Each case's inertia before and after 20 s.
INERTIAS = {"1": [ASSUMED] * 2, "2": [[350, 86.067, 87.212]] * 2, "3": [[114, 86, 87], [350, 86, 87]]}
ROWS = (
    *(f"zero {case} {law}" for case in "12" for law in ("none", "free", "derivative")),
    *("zero 3 free", "zero 3 derivative", "zero 3 free, J w kept", "state 2 free", "state 2 derivative"),
)


def rate(y, inertia, law, earlier):
    """Return the state's rate, the weights and the torque. `earlier` are the weights of one delay ago."""
    mrp, omega, model, model_rate = y[:12].reshape(4, 3)
    g = kinematics(mrp)
    mrp_rate = g @ omega
    g_rate = (-(mrp @ mrp_rate) * np.eye(3) + skew(mrp_rate) + np.outer(mrp_rate, mrp) + np.outer(mrp, mrp_rate)) / 2
    features = np.tanh(np.append(mrp, mrp_rate) / 2)
    drive = np.outer(features, g @ (g.T @ (P12 * (model - mrp) + P22 * (model_rate - mrp_rate)) / ASSUMED))
    weights = RETENTION * earlier + GAIN * drive if law == "free" else y[12:30].reshape(6, 3)

    wanted = -(OMEGA**2) * mrp - 2 * ZETA * OMEGA * mrp_rate
    inverse = 16 * g.T / (1 + mrp @ mrp) ** 2
    spin = skew(omega)
    torque = ASSUMED * (inverse @ (wanted - g_rate @ omega)) + spin @ (ASSUMED * omega) + g.T @ (features @ weights)
    rates = [
        mrp_rate,
        (torque - spin @ (inertia * omega)) / inertia,
        model_rate,
        -(OMEGA**2) * model - 2 * ZETA * OMEGA * model_rate,
        GAIN * drive.ravel() * (law == "derivative"),
        [(model - mrp) @ (model - mrp), torque @ torque],
    ]
    return np.concatenate(rates), weights, torque


def fly(row):
    start, case, law = row.replace(",", "").split()[:3]
    before, after = np.array(INERTIAS[case], float)
    y = np.zeros(32)
    y[:3] = -0.2, 0.2, 0.1
    if start == "state":
        y[6:9] = y[:3]
    # Each stage reads, and then replaces, the weights of the same stage one delay earlier.
    past = np.zeros((DELAY_STEPS, 4, 6, 3))
    states, torques = [y], []
    jump = round(20 / STEP)
    for step in range(round(END / STEP)):
        if step == jump and "kept" in row:
            y = np.concatenate([y[:3], y[3:6] * before / after, y[6:]])
        slopes = [np.zeros_like(y)]
        line = past[step % DELAY_STEPS]
        for stage, share in enumerate((0, 0.5, 0.5, 1)):
            inertia = before if step < jump else after
            slope, line[stage], torque = rate(y + share * STEP * slopes[-1], inertia, law, line[stage])
            slopes.append(slope)
            if stage == 0:
                torques.append(np.linalg.norm(torque))
        y = y + STEP * np.dot([0, 1, 2, 2, 1], slopes) / 6
        states.append(y)
    return np.array(states), max(torques)


def table():
    """Rows hold the MRP at 100 s, its 5% settling time, when the rate settles within 1e-3 rad/s, the first MRP's
    relative overshoot, the peak torque, and the integrals of error^2 and torque^2.
    """
    rows = {}
    for row in ROWS:
        states, peak = fly(row)
        t = STEP * np.arange(len(states))
        angle = settling_time(t, np.linalg.norm(states[:, :3], axis=1), 0.015)
        spin = settling_time(t, np.linalg.norm(states[:, 3:6], axis=1), 1e-3)
        rows[row] = [*states[round(100 / STEP), :3], angle, spin, states[:, 0].max() / 0.2, peak, *states[-1, 30:]]
    return rows


if __name__ == "__main__":
    write(__file__, table())
