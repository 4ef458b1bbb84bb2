"""Check that a loop's parts fit together, and name what it will produce, without compiling anything."""

import dataclasses
import functools
import warnings
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from ..errors import InputError
from ..values import FLOAT64, as_float64
from .continuous import ContinuousSystem, reference_at
from .loop import ClosedLoop
from .metrics import STANDARD_METRICS
from .problem import Problem

__all__ = ["Description", "describe"]


@dataclasses.dataclass(frozen=True)
class Description:
    """Each signal's number of entries, the metrics' names, the units of both, and which signals are the law's."""

    signals: dict[str, int]
    metrics: tuple[str, ...]
    units: dict[str, str]
    law_signals: tuple[str, ...]


def as_arrays(loop: ClosedLoop) -> ClosedLoop:
    """The loop with every float as a float64 array, so that changing one never recompiles."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError('sacjax needs float64. Call `jax.config.update("jax_enable_x64", True)`.')

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.dtype != np.float64):
            return as_float64(leaf)
        if not eqx.is_array(leaf):
            raise InputError(
                f"A part of the loop holds {leaf!r}, which is not a float. Declare its field with `sacjax.option()`."
            )
        return leaf

    return jax.tree.map(convert, loop)


def saved_names(loop: ClosedLoop, names: Any) -> list[str]:
    """The signals to save: all but the generic twins of the output and the control."""
    own = (loop.plant.output_name, loop.plant.control_name)
    return [name for name in names if name in own or name not in ("output", "control")]


def _metric_unit(metric: Any, units: dict[str, str]) -> str:
    if metric.reduce == "settling":
        return "s"
    name = metric.signal if isinstance(metric.signal, str) else ""
    unit = units.get(name) or units.get(name.rpartition("_")[0], "")
    return {"integral": f"{unit} s", "square_integral": f"({unit})^2 s"}.get(metric.reduce, unit) if unit else ""


def _tidy(unit: str) -> str:
    """Drop brackets that hold one word or none."""
    inside, closed, rest = unit.removeprefix("(").partition(")^2")
    return (unit if not closed or not inside.isalpha() and inside else f"{inside}^2{rest}" if inside else rest).strip()


def _has_short_floats(jaxpr: Any) -> bool:
    return any(
        any(str(var.aval.dtype) in ("float32", "float16", "bfloat16") for var in (*eqn.invars, *eqn.outvars))
        or any(map(_has_short_floats, jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )


@functools.lru_cache(maxsize=128)
def _probe(structure: Any, shapes: tuple[Any, ...]) -> tuple[dict[str, int], list[str]]:
    """Trace the loop once per structure: the size of each signal, and the names of the law's."""
    sizes, law_signals = {}, []

    def probe(loop: ClosedLoop) -> None:
        problem, state = Problem.start(loop)
        problem.event(state)
        signals = problem.field(state.t, jax.numpy.stack(state.y), state.held)[1]
        sizes.update({name: len(signals[name]) for name in saved_names(loop, signals)})
        y, _ = ContinuousSystem(loop).initial()
        measured = loop.plant.measure(state.t, y.plant)
        reference, _ = reference_at(loop, y.model, signals["command"])
        law_signals.extend(loop.law.signals(state.t, y.law, measured, reference))

    try:
        traced = jax.make_jaxpr(probe)(structure.unflatten(shapes))
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"The parts of the loop do not fit together ({type(error).__name__}: {str(error).splitlines()[0]}). "
            "Check that `plant`, `model` and `law` agree in their sizes and measurements."
        ) from error
    if _has_short_floats(traced.jaxpr):
        raise InputError(f"A part of the loop computes in float32, or holds such an array. {FLOAT64}")
    return sizes, law_signals


def checked(loop: ClosedLoop) -> ClosedLoop:
    """`as_arrays(loop)`, once its parts are known to fit."""
    _probe(*_form(loop := as_arrays(loop)))
    return loop


def _form(loop: ClosedLoop) -> tuple[Any, tuple[Any, ...]]:
    leaves, structure = jax.tree.flatten(loop)
    return structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)


def describe(loop: ClosedLoop) -> Description:
    """What `simulate(loop)` will produce. Raises `InputError` if the parts do not fit."""
    for name, metric in loop.metrics.items():
        last = min(float(time) for time in (loop.time.end, metric.before) if time is not None)
        if metric.after is not None and metric.after >= last:
            warnings.warn(
                f"`metrics.{name}.after` is {float(metric.after):g} s, which leaves no window before {last:g} s. "
                "The metric has no value and meets no requirement. Start the window earlier, or raise `time.end`.",
                stacklevel=1,
            )
    sizes, law_signals = _probe(*_form(as_arrays(loop)))
    plant = loop.plant
    known = dict(plant.units)
    y, u = known.get(plant.output_name, ""), known.get(plant.control_name, "")
    known |= {name: unit.format(y=y or "1", u=u or "1") for name, unit in loop.law.units.items()}
    known = (
        dict.fromkeys(("output", "command", "model", "error", "command_error"), y)
        | dict.fromkeys(("control", "demand"), u)
        | known
    )
    known |= {"measured_output": y, "measured_rate": f"{y or 1}/s", "wheel_momentum": "N m s", "fuel_mass": "kg"}
    units = {name: known.get(name, known.get(name.removeprefix("measured_"), "")) for name in sizes}
    units |= {name: _tidy(unit.format(y=y, u=u)) for name, (_, unit) in STANDARD_METRICS.items()}
    units |= {name: _tidy(_metric_unit(metric, known)) for name, metric in loop.metrics.items()}
    return Description(dict(sizes), (*STANDARD_METRICS, *loop.metrics), units, tuple(law_signals))
