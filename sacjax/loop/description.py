"""Check that a loop's parts fit together, and name what it will produce, without compiling anything."""

import dataclasses
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr

from ..compiler.caches import cached, without_collection
from ..compiler.corners import depends_on_corners, holds_corners
from ..compiler.dependence import used_entries
from ..compiler.digest import digest_of
from ..compiler.freshness import refresh, users_code
from ..compiler.jaxprs import distinct_equations
from ..compiler.primitives import expanding
from ..compiler.store import is_storing, stored, vouch_for
from ..compiler.switches import written_switches
from ..compiler.types import PyTree
from ..errors import InputError, missing_name
from ..files.quantities import Converted, Unit
from ..files.units import MRP
from ..parts.event import resets
from ..parts.keys import get_value, keyed_parts, set_values, with_fields
from ..parts.values import FLOAT64, as_float64
from ..usercode.fingerprint import is_users
from .closed_loop import ClosedLoop, check_loop
from .continuous import moment_at
from .exogenous import changed_plants
from .forms import small_signal_parts, stand_in
from .metrics import STANDARD_METRICS
from .problem import Problem, event_metrics, make_system
from .sampled import FirstSample, SampledSystem
from .series import FilteredLaw
from .settings import MAX_HORIZON, Solver
from .suitability import check_appendages, check_attitude, check_parts
from .timeline import outside_run
from .validity import is_valid
from .wiring import Wiring

__all__ = ["Description", "describe"]

SEED = "sampling.seed"


@dataclasses.dataclass(frozen=True)
class Description:
    """Each signal's number of entries, the metrics' names, the units of both, and which signals are the law's."""

    signals: dict[str, int]
    metrics: tuple[str, ...]
    units: dict[str, str]
    law_signals: tuple[str, ...]


class Probe(NamedTuple):
    """What tracing a loop shows: each signal's size, the law's signals, and the names of the true measurements.

    A sampled loop has a `wiring`, and is `noisy` if its readings depend on the seed. `states` counts what is
    integrated, and `law_states` what the laws themselves keep. `switches` names where its parts may jump, and
    `idle_changes` the plant's fields that a jump or an event sets to no effect.
    """

    sizes: dict[str, int]
    law_signals: tuple[str, ...]
    measurements: frozenset[str]
    wiring: Wiring | None
    noisy: bool
    states: int
    law_states: int
    idle_changes: tuple[str, ...]
    switches: tuple[str, ...] = ()
    feedback_has_corners: bool = False


def as_arrays(loop: ClosedLoop) -> ClosedLoop:
    """Return the loop with every float as a float64 array, so that changing one never recompiles."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError('sacjax needs float64. Call `jax.config.update("jax_enable_x64", True)`.')

    def convert(leaf: object) -> object:
        if isinstance(leaf, Converted):
            return np.asarray(leaf)
        if isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and jnp.result_type(leaf) != np.float64):
            return as_float64(leaf)
        if callable(leaf):  # Such as the activation of a neural network.
            return jax.tree_util.Partial(leaf)
        if not eqx.is_array(leaf):
            raise InputError(
                f"A part of the loop holds {leaf!r}, which is not a float. Declare its field with `sacjax.option()`."
            )
        return leaf

    return jax.tree.map(convert, loop)


def saved_names(loop: ClosedLoop, names: Iterable[str]) -> list[str]:
    """List the signals to save: all but the generic twins of the output and the control."""
    own = (loop.plant.output_name, loop.plant.control_name)
    return [name for name in names if name in own or name not in ("output", "control")]


def _has_short_floats(jaxpr: Jaxpr) -> bool:
    types = {
        getattr(var.aval, "dtype", None)
        for equation in distinct_equations(jaxpr)
        for var in (*equation.invars, *equation.outvars)
    }
    return any(str(each) in ("float32", "float16", "bfloat16") for each in types)


def _is_noisy(loop: ClosedLoop) -> bool:
    def readings(seed: dict[str, Array]) -> object:
        return FirstSample.of(set_values(loop, seed)).channels

    return bool(loop.sensors and used_entries(readings, {SEED: get_value(loop, SEED)}))


def _idle_changes(loop: ClosedLoop, t: Array, state: PyTree) -> tuple[str, ...]:
    """Name the plant's fields that are changed during the run, although only its start reads them."""
    changes = changed_plants(loop)
    fields = {field: value for values in changes.values() for field, value in values.items()}

    def during_run(values: dict[str, Array]) -> PyTree:
        plant = set_values(loop.plant, values)
        inputs = jnp.zeros(plant.input_size())
        motion = plant.vector_field(t, state, inputs, inputs), plant.normalise(state), plant.feedthrough_matrix()
        seen = plant.measure(t, state), plant.signals(t, state, inputs), plant.body_at(t, state).given()
        return motion, seen, jax.tree.leaves(plant.state_events())

    used = used_entries(during_run, fields) if fields else set()
    if any(resets(event) for event in loop.events.values()):  # A reset is given the plant, and may read any field.
        used |= used_entries(
            lambda values: [each.reset(t, state, set_values(loop.plant, values)) for each in loop.events.values()],
            fields,
        )
    return tuple(f"{key}.plant.{field}" for key, values in changes.items() for field in values if field not in used)


def _feedback(loop: ClosedLoop) -> PyTree:
    """Return all that lies between the plant's motion and its own inputs."""
    system = make_system(loop)
    t = jnp.zeros(())
    y, discrete = system.initial()
    rate, signals = system.field(t, y, discrete)
    after = None if loop.sampling is None else system.advance(t, y, discrete)[1]
    return signals["control"], rate.law, rate.actuators, after


def _count(tree: PyTree) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(tree))


def _look(loop: ClosedLoop) -> Probe:
    check_attitude(loop)
    problem, state = Problem.start(loop, jnp.zeros(()))
    problem.advance(state)
    if problem.guards:
        problem.fire(state)
    flat = jnp.stack(state.y)
    problem.normalise(flat, state.discrete)
    signals = problem.evaluate(state.t, flat, state.discrete).signals
    y = problem.unflatten(flat)
    snapshot = problem.system.snapshot(state.t, y, state.discrete.system)
    moment = moment_at(loop, state.t, y, snapshot.exogenous, snapshot.estimates)
    if loop.appendages and not moment.truth.hub().is_linear():
        raise InputError("`appendages` must give a reaction that is linear in the hub's `acceleration`. Make it so.")
    law = loop.installed_law()
    of_filters = law.filters_at_rest() if isinstance(law, FilteredLaw) else {}
    return Probe(
        sizes={name: len(signals[name]) for name in saved_names(loop, signals)},
        law_signals=tuple(law.signals(state.t, snapshot.law_state, moment.measured, moment.guided.reference)),
        measurements=frozenset(moment.truth.measured),
        wiring=problem.system.wiring if isinstance(problem.system, SampledSystem) else None,
        noisy=_is_noisy(loop),
        idle_changes=_idle_changes(loop, state.t, y.plant),
        states=len(flat),
        law_states=_count(snapshot.law_state) - _count(of_filters) - len(loop.modes),
    )


def _other_forms(loop: ClosedLoop) -> Iterator[ClosedLoop]:
    """Yield those of the loop's smooth and small-signal forms in which a part of a user's is another."""
    own = [part for _, part in keyed_parts(loop) if is_users(type(part))]
    if any(part.smoothed() is not part for part in own):
        yield stand_in(loop)
    for limits in (False, True):
        if any(part.small_signal_form(limits=limits) is not part for part in own):
            yield dataclasses.replace(loop, **small_signal_parts(loop, limits=limits))


def _digest_of_the_rest(abstract_loop: ClosedLoop) -> bytes:
    """Trace what a program may hold beside the run itself: the parts' rules, and their other forms."""

    def rest(loop: ClosedLoop) -> PyTree:
        return is_valid(loop), [_feedback(form) for form in _other_forms(loop)]

    try:
        with expanding():
            return digest_of(jax.make_jaxpr(rest)(abstract_loop))
    except Exception:  # A form that fails is reported where it is needed. Meanwhile nothing is reused.
        return os.urandom(32)


def _trace(structure: PyTree, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Probe:
    found: list[Probe] = []
    abstract_loop = structure.unflatten(shapes)
    try:
        with without_collection(), expanding():  # What is traced here then serves the solver too.
            traced = jax.make_jaxpr(lambda loop: found.append(_look(loop)))(abstract_loop)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(missing_name(error)) from error
    except (TypeError, ValueError, IndexError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"The parts of the loop do not fit together ({type(error).__name__}: {str(error).splitlines()[0]}). "
            "Check that they agree in their sizes and measurements, and that each method returns what it should."
        ) from error
    if _has_short_floats(traced.jaxpr):
        raise InputError(f"A part of the loop computes in float32, or holds such an array. {FLOAT64}")
    if is_storing() and (definitions := list(users_code(abstract_loop))):
        vouch_for(definitions, digest_of(traced) + _digest_of_the_rest(abstract_loop))
    with expanding():
        has_corners = holds_corners(traced.jaxpr) and depends_on_corners(jax.make_jaxpr(_feedback)(abstract_loop))
    return found[0]._replace(switches=written_switches(traced.jaxpr), feedback_has_corners=has_corners)


@cached
def _trace_once(structure: PyTree, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Probe:
    return stored((Probe, structure, shapes), lambda: _trace(structure, shapes))


def _check_sensors(loop: ClosedLoop, wiring: Wiring) -> None:
    """Refuse a sensor that nothing reads.

    One that is looked up but not used gets a warning instead, since a stored scenario may have one and must open.
    """
    for name in sorted(loop.sensors.keys() - wiring.sensors):
        reads = f"only {', '.join(sorted(wiring.reads))}" if wiring.reads else "no measurement"
        remedy = "add a `filter` that uses it" if loop.filter is None else "choose a kind of `filter` that can use it"
        message = (
            f"`sensors.{name}` would have no effect: the flight software reads {reads}. "
            f"Put the sensor on what it reads, or {remedy}."
        )
        if name not in wiring.known_sensors:
            raise InputError(message)
        warnings.warn(message.replace("would have", "has", 1), stacklevel=1)


@cached
def _solver(delay_steps: int) -> Solver:
    return Solver(delay_steps=delay_steps, max_step=MAX_HORIZON)


def probe(loop: ClosedLoop) -> Probe:
    """Trace the loop. Raises `InputError` if its parts do not fit."""
    check_loop(loop)
    refresh(loop)
    # Of the solver's settings, only the delay line's length changes what is traced here.
    plain = with_fields(loop, solver=_solver(loop.solver.delay_steps))
    leaves, structure = jax.tree.flatten(as_arrays(plain))
    found = _trace_once(structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))
    if found.wiring is not None:
        _check_sensors(loop, found.wiring)
    return found


def checked(loop: ClosedLoop) -> ClosedLoop:
    """Return `as_arrays(loop)`, once its parts are known to fit."""
    probe(loop)
    return as_arrays(loop)


def shown_unit(unit: Unit | None) -> str:
    """Return a unit as a label. An MRP has none, and neither has a vector whose entries differ."""
    if not isinstance(unit, str) or unit == MRP:
        return ""
    return re.sub(rf"\b{MRP}\b", "1", re.sub(rf"\({MRP}\)\^2 |{MRP}\^2 |{MRP} |/{MRP}\b", "", unit))


def metric_units(loop: ClosedLoop) -> dict[str, Unit]:
    """Return each metric's unit, in the order in which metrics are listed. One that is not known is empty."""
    context = loop.unit_context()
    units = {name: context.fill(metric.unit) for name, metric in STANDARD_METRICS.items()}
    units |= {name: metric.result_unit(f"metrics.{name}", context) for name, metric in loop.metrics.items()}
    units |= dict.fromkeys(event_metrics(loop), "s")
    return {name: unit if isinstance(unit, str) else "" for name, unit in units.items()}


def describe(loop: ClosedLoop) -> Description:
    """Name the signals and metrics that `simulate(loop)` will produce. Raises `InputError` if the parts do not fit.

    Examples:
        >>> found = sacjax.describe(sacjax.load("undock-pd").loop)
        >>> found.signals["position"], found.units["effort"]
        (1, 'N^2 s')
    """
    check_loop(loop)
    for note in outside_run(loop):
        warnings.warn(f"{note} Move it, or raise `time.end`.", stacklevel=1)
    check_parts(loop)
    found = probe(loop)
    if loop.appendages:
        check_appendages(as_arrays(loop))
    for key in found.idle_changes:
        warnings.warn(
            f"`{key}` has no effect, since the plant does not read that field once the run has begun. Remove it. "
            "To change the state, use an event with a `reset`.",
            stacklevel=1,
        )
    for key, values in changed_plants(loop).items():
        try:
            set_values(loop.plant, values)
        except InputError as error:
            warnings.warn(
                f"`{key}` gives the plant a bad value, so the run has status `bad_input`: {error}", stacklevel=1
            )
    context = loop.unit_context()
    of_metrics = metric_units(loop)
    units = {name: context.of_signal(name) for name in found.sizes} | of_metrics
    shown = {name: shown_unit(unit) for name, unit in units.items()}
    return Description(dict(found.sizes), tuple(of_metrics), shown, found.law_signals)
