"""Two Diffrax solvers whose stages are written out, so that a whole step can be expanded to scalars."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compiler.kernel import runs_natively
from ..compiler.portable import always_differentiable, jacobian
from ..compiler.primitives import expanding, factorise, is_expanding, solve_factorised
from ..compiler.types import Scalar

# Rodas5P: Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within
# the Julia Differential Equations package", in the transformed variables of Hairer and Wanner.
# fmt: off
_GAMMA = 0.21193756319429014
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
_NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
_D = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)
_DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on


def _combine(start: Any, weights: Any, stages: list[Array]) -> Array:
    return sum((float(weight) * stage for weight, stage in zip(weights, stages, strict=True)), start)


class _RodasInterpolation(diffrax.AbstractLocalInterpolation):
    t0: Any
    t1: Any
    y0: Array
    y1: Array
    k: Array

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        s = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)
        return self.y0 + s * (self.y1 - self.y0 + (1 - s) * (self.k[0] + s * (self.k[1] + s * self.k[2])))


class _AbstractStateless(diffrax.AbstractAdaptiveSolver):
    """A solver for an `ODETerm` over one vector, which carries nothing between steps."""

    term_structure: ClassVar = diffrax.ODETerm

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class Rodas5P(_AbstractStateless):
    """The stiff solver: linearly implicit, L-stable, of order 5 with an error estimate of order 4."""

    interpolation_cls: ClassVar[Callable[..., Any]] = _RodasInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        h = t1 - t0
        derivatives = jacobian(lambda both: terms.vf(both[0], both[1:], args), jnp.append(jnp.asarray(t0, float), y0))
        # The derivative of a norm at zero is NaN. Any finite value keeps the step consistent.
        derivatives = jnp.where(jnp.isfinite(derivatives), derivatives, 0.0)
        by_time = derivatives[:, 0]
        factors = factorise(jnp.where(jnp.eye(len(y0), dtype=bool), 1 / (_GAMMA * h), 0.0) - derivatives[:, 1:])
        # No pivoting is needed: a poor pivot spoils the error estimate too, so the step shrinks, and the matrix
        # tends to a multiple of the identity.
        stages: list[Array] = []
        for a, c, node, d in zip(_A, _C, _NODES, _D, strict=True):
            rate = terms.vf(t0 + node * h, _combine(y0, a, stages), args)
            stages.append(solve_factorised(factors, rate + d * h * by_time + _combine(0.0, c, stages) / h))
        y1 = _combine(y0, (*_A[-1], 1.0), stages)
        dense = {"y0": y0, "y1": y1, "k": jnp.stack([_combine(0.0, row, stages) for row in _DENSE])}
        return y1, stages[-1], dense, None, diffrax.RESULTS.successful


def _stages_in_a_loop(
    stage: Callable[[Array, Array], Array], y0: Array, rows: Sequence[Sequence[float]], nodes: Sequence[float]
) -> list[Array]:
    """XLA then compiles the equations once, and not for each stage."""
    count = len(nodes)
    weights = np.array([[*row, *np.zeros(count - len(row))] for row in rows])

    def add_stage(stages: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
        a, node, is_own = row
        return jnp.where(is_own[:, None], stage(node, y0 + a @ stages), stages), None

    table = jnp.asarray(weights), jnp.array(nodes), jnp.eye(count, dtype=bool)
    stages, _ = lax.scan(add_stage, jnp.zeros((count, len(y0))), table)
    return list(stages)


class Unrolled(_AbstractStateless):
    """The non-stiff solver: the tableau and interpolant of an explicit Diffrax Runge-Kutta method."""

    method: diffrax.AbstractERK

    @property
    def interpolation_cls(self) -> Callable[..., Any]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.method.interpolation_cls

    def order(self, terms: Any) -> int | None:
        return self.method.order(terms)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        tableau: Any = self.method.tableau
        rows = ((), *tableau.a_lower)
        nodes = (0.0, *map(float, tableau.c))

        def stage(node: Array | float, y: Array) -> Array:
            return (t1 - t0) * terms.vf(t0 + node * (t1 - t0), y, args)

        if runs_natively():
            stages: list[Array] = []
            for a, node in zip(rows, nodes, strict=True):
                stages.append(stage(node, _combine(y0, a, stages)))
        else:
            stages = _stages_in_a_loop(stage, y0, rows, nodes)
        y1 = _combine(y0, tableau.b_sol, stages)
        dense = {"y0": y0, "y1": y1, "k": jnp.stack(stages)}
        return y1, _combine(0.0, tableau.b_error, stages), dense, None, diffrax.RESULTS.successful


def make_solver(method: Any) -> Any:
    """The solver that a `Solver.method` other than `auto` stands for."""
    if isinstance(method, str):
        fast = {"stiff": Rodas5P(), "nonstiff": Unrolled(diffrax.Tsit5())}
        method = fast[method] if method in fast else getattr(diffrax, method)()
    if isinstance(method, diffrax.AbstractRungeKutta) and method.scan_kind is None:
        # Diffrax's default loop over the stages has no forward derivative.
        return dataclasses.replace(method, scan_kind="bounded")
    return method


def is_implicit(solver: Any) -> bool:
    return isinstance(solver, Rodas5P | diffrax.AbstractImplicitSolver)


def looks_ahead(solver: Any) -> bool:
    """Tell whether a solver evaluates the equations beyond the end of its step, as Kvaerno5 does."""
    nodes = getattr(getattr(solver, "tableau", None), "c", ())
    return bool(len(nodes) and max(nodes) > 1 + 1e-12)


class SolverStep(NamedTuple):
    """The state at the end of a step, the estimate of its error, and the state as a function of the step's share s."""

    y1: Array
    error: Array
    path: Callable[[Scalar], Array]


def take_step(solver: Any, rate: Callable[..., Array], y0: Array, rtol: Array, atol: Array) -> SolverStep:
    """Take one step of y' = rate(s, y), from s = 0 to 1."""
    is_own = isinstance(solver, _AbstractStateless)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        controller = diffrax.PIDController(rtol=1.0, atol=1.0)
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            (lax.stop_gradient(rtol), lax.stop_gradient(atol), controller.norm),
        )
    s0 = jnp.zeros(())
    s1 = jnp.ones(())
    # A stock solver transforms the equations itself, so it must see plain JAX.
    with expanding(is_expanding() and is_own):
        if isinstance(solver, diffrax.AbstractImplicitSolver):
            rate = always_differentiable(rate, s0, y0)
        term = diffrax.ODETerm(lambda s, y, _: rate(s, y))
        y1, error, dense, _, outcome = solver.step(term, s0, s1, y0, None, solver.init(term, s0, s1, y0, None), False)
    assert error is not None
    error = jnp.where(outcome == diffrax.RESULTS.successful, error, jnp.inf)
    return SolverStep(y1, error, solver.interpolation_cls(t0=s0, t1=s1, **dense).evaluate)
