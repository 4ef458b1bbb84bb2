"""The undocking loops written directly for CasADi, with the same three integrals that sacjax's cost uses."""

from collections.abc import Callable

import casadi
import numpy as np


def cvodes(pfc: bool, cases: int, threads: int, tolerance: float) -> Callable[..., np.ndarray]:
    """A function of (9 parameters, 2 x cases of mass and amplitude): each case's cost."""
    t, command = casadi.SX.sym("t"), casadi.SX.sym("command")
    y, p, case = casadi.SX.sym("y", 8 + pfc), casadi.SX.sym("p", 9), casadi.SX.sym("case", 2)
    x, v, xm, vm, ke, k1, k2, ku, *z = casadi.vertsplit(y)
    pe, px, pu, ie, ix, iu, sigma, zeta, omega = casadi.vertsplit(p)
    e = xm - x - z[0] if pfc else 0.1 * (xm - x) + vm - v
    u = e * (pe * e * e + px * (xm * xm + vm * vm) + pu * command + ke) + k1 * xm + k2 * vm + ku * command
    rates = [
        v,
        (u + case[1] * casadi.sin(0.01 * t)) / case[0],
        vm,
        omega**2 * (command - xm) - 2 * zeta * omega * vm,
    ]
    rates += [
        ie * e * e - sigma * ke,
        ix * e * xm,
        ix * e * vm,
        iu * e * command,
        *(2.5 * (u / 200 - s) for s in z),
    ]
    problem = {
        "t": t,
        "x": y,
        "p": casadi.vertcat(p, case, command),
        "ode": casadi.vertcat(*rates),
        "quad": (command - x) ** 2 + 100 * u * u + 1000 * (xm - x) ** 2,
    }
    options = {"reltol": tolerance, "abstol": 1e-3 * tolerance, "quad_err_con": True, "max_num_steps": 10**6}
    gains, drawn = casadi.MX.sym("gains", 9), casadi.MX.sym("drawn", 2)
    state, cost = casadi.DM.zeros(8 + pfc), 0
    for start, end, level in ((0, 10, 0), (10, 120, 1)):
        leg = casadi.integrator("leg", "cvodes", problem, start, end, options)(
            x0=state, p=casadi.vertcat(gains, drawn, level)
        )
        state, cost = leg["xf"], cost + leg["qf"]
    mapped = casadi.Function("one", [gains, drawn], [cost]).map(cases, "thread", threads)
    return lambda parameters, table: np.array(mapped(parameters, table)).ravel()
