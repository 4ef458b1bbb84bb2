"""Each solver as `make(scenario, gains, setting)`, which gives a function from a table of cases to their costs.

`setting` is a relative tolerance, or for the fixed-step baseline the steps per delay. With `gradient`, the
function gives each case's gradient by the gains instead.
"""

import functools
import math
import multiprocessing
import os
import shutil
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import equations
import numpy as np
from equations import COSTS, LEGS

Solve = Callable[[np.ndarray], np.ndarray]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _states(name: str) -> int:
    return {"undock": 8, "undock-pfc": 9, "docking": 26}[name]


def in_threads(solve: Solve, size: int) -> Solve:
    pool = ThreadPoolExecutor(CORES)
    return lambda table: np.concatenate(list(pool.map(solve, np.split(table, len(table) // size))))


@functools.cache
def _cost_of(name: str) -> Callable[..., Any]:
    return lambda result, _=None: sum(weight * result.metrics[metric] for metric, weight in COSTS[name].items())


def ours(
    name: str, gains: np.ndarray, tolerance: float | None, gradient: bool = False, every_metric: bool = True
) -> Solve:
    """sacjax, through its public API, at default settings if given no tolerance."""
    import sacjax

    scenario = sacjax.load(*equations.VARIANTS.get(name, (name,)))
    loop, keys = scenario.loop, scenario.tuning.parameters
    if tolerance is not None:
        loop = sacjax.set_values(loop, {"solver.rtol": tolerance, "solver.atol": 1e-3 * tolerance})
    shapes = {key: column.shape[1:] for key, column in sacjax.draw_cases(loop, scenario.dispersions, 1).items()}
    cost = _cost_of(name)
    metrics = None if every_metric else list(COSTS[name])

    def solve(table: np.ndarray) -> np.ndarray:
        columns = np.split(table, np.cumsum([math.prod(shape) for shape in shapes.values()]), 1)
        cases = {key: x.reshape(-1, *shape) for (key, shape), x in zip(shapes.items(), columns, strict=False)}
        if not gradient:
            return cost(sacjax.simulate_cases(loop, cases, metrics=metrics))
        slopes = sacjax.gradient_cases(cost, loop, dict(zip(keys, gains, strict=True)), cases, metrics=metrics)[1]
        return np.stack([slopes[key] for key in keys], 1)

    return solve


def cvodes(name: str, gains: np.ndarray, tolerance: float, gradient: bool = False, adjoint: bool = False) -> Solve:
    """CasADi's CVODES, mapped over threads, with the equations compiled to C where there is a compiler.

    The fastest settings that we found are BDF with the cost as a state, LAPACK's LU and a Jacobian that is reused.
    Adams's method, a quadrature, and the QR and sparse solvers were slower.
    """
    import casadi

    width = 13 if name == "docking" else 2
    t, y, p = casadi.SX.sym("t"), casadi.SX.sym("y", _states(name) + 1), casadi.SX.sym("p", len(gains) + width + 1)
    state, numbers = casadi.vertsplit(y)[:-1], casadi.vertsplit(p)
    given, case = casadi.MX.sym("gains", len(gains)), casadi.MX.sym("case", width)
    if name == "docking":
        rates, integrand = equations.docking(casadi, t, state, numbers[-14:-1])
        legs, x = [(0.0, 300.0, 0.0)], casadi.vertcat(*equations.docking_start(casadi.vertsplit(case)), 0.0)
    else:
        rates, integrand = equations.undock(casadi, t, state, numbers[:9], numbers[9:11], numbers[11])
        legs, x = LEGS, casadi.DM.zeros(len(rates) + 1)
    problem = {"t": t, "x": y, "p": p, "ode": casadi.vertcat(*rates, integrand)}
    options = {"reltol": tolerance, "abstol": 1e-3 * tolerance, "max_num_steps": 10**6}
    if not gradient:
        options |= {"linear_solver": "lapacklu", "always_recalculate_jacobian": False}
    options |= {"disable_internal_warnings": True, "enable_reverse": adjoint, "enable_forward": not adjoint}
    if shutil.which("gcc"):
        options |= {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2"]}}
    for start, end, level in legs:
        leg = casadi.integrator("leg", "cvodes", problem, start, end, options)(
            x0=x, p=casadi.vertcat(given, case, level)
        )
        x = leg["xf"]
    cost = x[-1]
    result = (
        casadi.jacobian(cost, given, {"allow_forward": not adjoint, "allow_reverse": adjoint}).T if gradient else cost
    )
    mapped = functools.cache(lambda n: casadi.Function("one", [given, case], [result]).map(n, "thread", CORES))
    return lambda table: np.array(mapped(len(table))(gains, table.T)).T.squeeze()


def taylor(name: str, gains: np.ndarray, tolerance: float, gradient: bool = False) -> Solve:
    """heyoka in batch mode, with a reusable integrator per core. A gradient comes from its variational equations."""
    import copy

    import heyoka as hy

    y, lanes = hy.make_vars(*(f"y{i}" for i in range(_states(name) + 1))), hy.recommended_simd_size()
    p = [hy.par[i] for i in range(12)]
    rates, integrand = equations.undock(hy, hy.time, y[:-1], p[:9], p[9:11], p[11])
    system = list(zip(y, [*rates, integrand], strict=True))
    if gradient:
        system = hy.var_ode_sys(system, p[:9])
    first = hy.taylor_adaptive_batch(system, np.zeros((len(y), lanes)), tol=tolerance, fast_math=True)
    wanted = first.get_vslice(order=1, component=len(y) - 1) if gradient else len(y) - 1
    first.pars[:9] = gains[:, None]
    integrators, pool = [copy.deepcopy(first) for _ in range(CORES)], ThreadPoolExecutor(CORES)

    def share(integrator: Any, table: np.ndarray) -> np.ndarray:
        found, state, numbers = [], integrator.state, integrator.pars
        for batch in table.reshape(-1, lanes, 2):
            integrator.set_time(0.0)
            state[:], numbers[9:11] = 0.0, batch.T
            for _, end, level in LEGS:
                numbers[11] = level
                integrator.propagate_until(end)
            found.append(state[wanted].T.copy())
        return np.concatenate(found)

    return lambda table: np.concatenate(list(pool.map(share, integrators, np.split(table, CORES))))


def _lsoda_case(name: str, gains: list[float], tolerance: float, case: list[float]) -> float:
    from scipy.integrate import odeint

    def field(y: np.ndarray, t: float, level: float) -> list[float]:
        rates, integrand = equations.undock(math, t, y[:-1].tolist(), gains, case, level)
        return [*rates, integrand]

    y = np.zeros(_states(name) + 1)
    for start, end, level in LEGS:
        y = odeint(field, y, (start, end), (level,), rtol=tolerance, atol=1e-3 * tolerance, mxstep=10**6)[-1]
    return y[-1]


def lsoda(name: str, gains: np.ndarray, tolerance: float) -> Solve:
    """SciPy's LSODA through `odeint`, with a process per core."""
    pool = ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn"))
    one = functools.partial(_lsoda_case, name, gains.tolist(), tolerance)
    return lambda table: np.array(list(pool.map(one, table.tolist(), chunksize=8)))


def kvaerno(name: str, gains: np.ndarray, tolerance: float) -> Solve:
    """Stock Diffrax: `diffeqsolve` with Kvaerno5, vmapped in blocks over threads. Its explicit solvers stall here."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def field(t: Any, y: Any, args: Any) -> Any:
        rates, integrand = equations.undock(jnp, t, y[:-1], gains, *args)
        return jnp.stack([*rates, integrand])

    @jax.jit
    @jax.vmap
    def solve(case: Any) -> Any:
        def leg(y: Any, span: Any) -> Any:
            control = diffrax.PIDController(tolerance, 1e-3 * tolerance)
            settings = {"stepsize_controller": control, "max_steps": 10**5, "throw": False}
            term, solver = diffrax.ODETerm(field), diffrax.Kvaerno5()
            return diffrax.diffeqsolve(term, solver, span[0], span[1], None, y, (case, span[2]), **settings).ys[0], None

        return jax.lax.scan(leg, jnp.zeros(_states(name) + 1), jnp.array(LEGS))[0][-1]

    return in_threads(lambda table: np.asarray(solve(table)), 32)


def fixed_step(name: str, gains: np.ndarray, steps: int) -> Solve:
    """The delay law's baseline: classical Runge-Kutta under `jax.jit`, each stage recalling its own past value."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    h = 0.1 / steps

    @jax.jit
    def solve(inertia: Any) -> Any:
        def stage(carry: Any, given: Any) -> Any:
            (start, slope, total), (recalled, node, weight) = carry, given
            rates, integrand, weights = equations.attitude(jnp, (start + node * h * slope)[:6], recalled, inertia)
            slope = jnp.stack([*rates, integrand])
            return (start, slope, total + weight * h * slope), jnp.stack(weights)

        def step(y: Any, recalled: Any) -> Any:
            tableau = jnp.array([0, 0.5, 0.5, 1]), jnp.array([1, 2, 2, 1]) / 6
            (_, _, y), weights = jax.lax.scan(stage, (y, 0 * y, y), (recalled, *tableau))
            return y, weights

        y = jnp.array([*equations.ATTITUDE_START, 0.0])[:, None] + 0 * inertia[0]
        memory = jnp.zeros((steps, 4, 18, len(inertia[0])))
        return jax.lax.fori_loop(0, 6000, lambda _, carry: jax.lax.scan(step, *carry), (y, memory))[0][-1]

    return in_threads(lambda table: np.asarray(solve(table.T)), 64)


def sampled_scan(name: str, gains: np.ndarray, steps: int) -> Solve:
    """The sampled loop's baseline: a vectorised `jax.lax.scan`, with Runge-Kutta steps between the samples."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    period, (zeta, omega) = 0.05, gains[-2:]
    h = period / steps

    @jax.jit
    def solve(case: Any) -> Any:
        def sample(carry: Any, k: Any) -> Any:
            (y, adapted), command = carry, 1.0 * (k >= 200)
            rates = equations.undock(jnp, 0.0, [*y[:4], *adapted], gains, (1.0, 0.0), command)[0]

            def field(t: Any, y: Any) -> Any:
                (x, v, xm, vm, _), u = y, rates[1]
                cost = (command - x) ** 2 + 100 * u * u + 1000 * (xm - x) ** 2
                push = (u + case[1] * jnp.sin(0.01 * t)) / case[0]
                return jnp.stack([v, push, vm, omega**2 * (command - xm) - 2 * zeta * omega * vm, cost])

            for t in k * period + h * jnp.arange(steps):
                k2 = field(t + h / 2, y + h / 2 * (k1 := field(t, y)))
                k4 = field(t + h, y + h * (k3 := field(t + h / 2, y + h / 2 * k2)))
                y += h / 6 * (k1 + 2 * (k2 + k3) + k4)
            return (y, adapted + period * jnp.stack(rates[4:])), None

        start = jnp.zeros((5, case.shape[1])), jnp.zeros((4, case.shape[1]))
        return jax.lax.scan(sample, start, jnp.arange(2400))[0][0][-1]

    return in_threads(lambda table: np.asarray(solve(table.T)), 128)
