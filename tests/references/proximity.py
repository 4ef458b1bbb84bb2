"""The undocking of Ulrich et al. and the approach of Xue, by LSODA at a relative tolerance of 1e-11."""

import numpy as np
from common import write
from scipy.integrate import solve_ivp

ZETA, OMEGA = 0.9, 0.13


def sac(proportional, integral, leakage, *, feedforward):
    """The law's states are its four integral gains and the compensator's output."""

    def law(x, v, xm, vm, own, command):
        gains, z = own[:4], own[4]
        error = xm - x - z if feedforward else 0.1 * (xm - x) + vm - v
        regressor = np.array([error, xm, vm, command])
        force = sum(
            (error * r * gamma + gain) * r for r, gamma, gain in zip(regressor, proportional, gains, strict=True)
        )
        rates = [error * r * gamma for r, gamma in zip(regressor, integral, strict=True)]
        rates[0] = rates[0] - leakage * gains[0]
        return force, [*rates, 2.5 * (force / 200 - z)]

    return law


def pd_on_rate(x, v, xm, vm, own, command):
    return 0.172 * (command - x) - 1.72 * v, [0.0] * 5


def pd_on_error(kd):
    """The derivative passes through a lag of 0.1 ms, whose state is the first of the law's."""

    def law(x, v, xm, vm, own, command):
        derivative = (command - x - own[0]) / 1e-4
        return 0.1 * (command - x) + kd * derivative, [derivative, 0.0, 0.0, 0.0, 0.0]

    return law


def fly(law, mass, disturbance, pieces):
    """`pieces` gives each stretch's start, end and command. Return the time, position, error, force and integrals."""
    state = np.zeros(11)
    rows = []
    for start, end, command in pieces:

        def rate(t, y, command=command):
            x, v, xm, vm = y[:4]
            force, own = law(x, v, xm, vm, y[4:9], command(t))
            model = OMEGA**2 * (command(t) - xm) - 2 * ZETA * OMEGA * vm
            return [v, (force + disturbance(t)) / mass, vm, model, *own, (xm - x) ** 2, force**2]

        # The times crowd together after a step, where the force has a spike of a few milliseconds.
        t = np.union1d(np.arange(1000 * start, 1000 * end + 1) / 1000, start + np.geomspace(1e-7, 1, 20_000))
        y = solve_ivp(rate, (start, end), state, "LSODA", t, rtol=1e-11, atol=1e-14).y
        force, _ = law(*y[:4], y[4:9], np.array([command(time) for time in t]))
        rows.append([t, y[0], y[2] - y[0], force])
        state = y[:, -1]
    return *np.hstack(rows), state[9:]


def table():
    """Undocking rows hold x(30), x(60), x(120), the largest x, error and force, and the integrals of error^2 and
    force^2. Xue's hold SAC's x(50) and largest error, and the largest x under PD with Kd = 20 and Kd = 2.
    """
    rows = {}
    laws = {
        "undock": sac((1e5, 20, 20, 20), (5, 1, 1, 1), 0.01, feedforward=False),
        "undock-pfc": sac((1e3, 1e2, 1e2, 2.5e4), (100, 10, 10, 10), 0.01, feedforward=True),
        "undock-pd": pd_on_rate,
    }
    step = [(0, 10, lambda t: 0.0), (10, 120, lambda t: 1.0)]
    for name, law in laws.items():
        for mass, push in ((4.3, 0), (9.7, 0), (4.3, 0.01), (9.7, 0.01)):
            t, x, error, force, integrals = fly(law, mass, lambda t, push=push: push * np.sin(0.01 * t), step)
            peaks = [x.max(), np.abs(error).max(), np.abs(force).max()]
            rows[f"{name} {mass} {push}"] = [*np.interp([30, 60, 120], t, x), *peaks, *integrals]

    ramp = [(0, 50, lambda t: np.sin(np.pi * t / 100)), (50, 100, lambda t: 1.0)]
    laws = [sac((1e4, 1e3, 1e3, 2.5e4), (100, 10, 10, 10), 0.0, feedforward=True), pd_on_error(20), pd_on_error(2)]
    for mass, push in ((4.3, 0), (8.6, 0), (0.86, 0), (4.3, 0.1)):
        (t, x, error, _, _), *fixed = (
            fly(law, mass, lambda t, push=push: push * np.sin(0.1 * t), ramp) for law in laws
        )
        rows[f"xue {mass} {push}"] = [np.interp(50, t, x), np.abs(error).max(), *(run[1].max() for run in fixed)]
    return rows


if __name__ == "__main__":
    write(__file__, table())
