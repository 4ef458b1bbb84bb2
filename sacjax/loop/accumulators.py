"""The accumulators behind a loop's metrics: the standard ones, and those that the loop names."""

import jax.numpy as jnp
from jax import Array

from ..compiler.branchless import safe_sqrt
from ..errors import InputError
from ..integrate.accumulator import AT_FLIP, Accumulator
from ..parts.lookup import Signals, read_signal
from ..parts.plant import AbstractPlant
from ..parts.signal import AbstractSignal
from .metrics import STANDARD_METRICS, Metric

SETTLING_BAND = 0.02
# The names of the metrics that a run takes, in order, or `None` for all.
Wanted = tuple[str, ...] | None
# These accumulators are no metrics themselves. They serve the metrics that are listed.
_SERVES = {"rise start": ("rise_time",), "half turn": ("overshoot", "rise_time")}
# The standard accumulators that read the control. The others read the output, as the error does.
_OF_CONTROL = ("peak_control", "effort", "fuel")


def is_needed(accumulator: str, wanted: Wanted) -> bool:
    return wanted is None or any(name in wanted for name in _SERVES.get(accumulator, (accumulator,)))


def resolved_accumulators(wanted: Wanted) -> list[str]:
    """Name the standard accumulators whose signals the steps must resolve. A peak stands for the rest of its kind."""
    names = [name for name in STANDARD_METRICS if is_needed(name, wanted)]
    peaks = {name: "peak_control" if name in _OF_CONTROL else "peak_error" for name in names}
    return [name for name, peak in peaks.items() if name == peak or peak not in names]


def metric_accumulator(name: str, metric: Metric, bounds: tuple[AbstractSignal | None, ...]) -> Accumulator:
    """`bounds` are the current pieces of the metric's lower and upper signals."""

    def read(t: Array, signals: Signals) -> Array:
        value = read_signal(f"metrics.{name}.signal", metric.signal, t, signals)
        if metric.reduce in ("max", "min", "integral", "mean") and len(value) != 1:
            raise InputError(
                f"`metrics.{name}`: `{metric.reduce}` needs a scalar, but the signal has {len(value)} entries. "
                "Pick one, as in `position_1`, or use `peak`."
            )
        if metric.reduce != "envelope":
            return value
        limits = [(sign, bound(t)) for sign, bound in zip((-1, 1), bounds, strict=True) if bound is not None]
        if any(jnp.shape(limit) not in ((), (1,), value.shape) for _, limit in limits):
            raise InputError(f"`metrics.{name}`: a bound does not fit the signal. Give 1 or {len(value)} entries.")
        return jnp.concatenate([sign * (value - limit) for sign, limit in limits])

    # Moving the edges inwards by a hair keeps them off the system's own events, so each has its own gradient.
    after = None if metric.after is None else metric.after * (1 + 2.0**-44)
    before = None if metric.before is None else metric.before * (1 - 2.0**-44)
    return Accumulator(read, metric.reduce, 0.0 if metric.level is None else metric.level, after, before)


def standard_accumulators(origin: Array, target: Array, plant: AbstractPlant) -> dict[str, Accumulator]:
    """What the standard metrics need, for a manoeuvre from `origin` to `target`."""
    difference = plant.output_difference
    way = safe_sqrt(jnp.sum(difference(target, origin) ** 2))
    direction = difference(target, origin) / jnp.where(way > 0, way, 1.0)

    def named(name: str, reduce: str) -> Accumulator:
        return Accumulator(lambda t, signals: signals[name], reduce)

    def beyond(t: Array, signals: Signals) -> Array:
        return (difference(signals["output"], target) @ direction)[None]

    def jump(t: Array, signals: Signals) -> Array:
        """This is zero where the way to the target flips. A manoeuvre that starts there has passed no flip."""
        at_start = jnp.abs(jnp.asarray(plant.difference_guard(origin, target))) < AT_FLIP
        return jnp.where(at_start, 1.0, jnp.asarray(plant.difference_guard(signals["output"], target))).reshape(1)

    flips = {} if plant.difference_guard(origin, target) is None else {"half turn": Accumulator(jump, "nearest")}
    return flips | {
        "ise": named("error", "square_integral"),
        "ise_command": named("command_error", "square_integral"),
        "effort": named("control", "square_integral"),
        "fuel": named("control", "magnitude"),
        "peak_control": named("control", "peak"),
        "peak_error": named("error", "peak"),
        "overshoot": Accumulator(beyond, "max"),
        "rise start": Accumulator(beyond, "reach", -0.9 * way),
        "rise_time": Accumulator(beyond, "reach", -0.1 * way),
        "settling_time": Accumulator(
            lambda t, signals: difference(signals["output"], target), "settling", SETTLING_BAND * way
        ),
        "final_error": named("command_error", "final"),
    }


def standard_metrics(values: dict[str, Array], onset: Array) -> dict[str, Array]:
    """The metrics, from the finished values of the accumulators that the run had."""
    metrics = {name: value for name, value in values.items() if name not in _SERVES}
    if "overshoot" in values:
        metrics["overshoot"] = jnp.maximum(values["overshoot"], 0.0)
    if "rise_time" in values:
        reached = values["rise_time"]
        metrics["rise_time"] = jnp.where(jnp.isfinite(reached), reached - values["rise start"], jnp.inf)
    if "settling_time" in values:
        metrics["settling_time"] = jnp.maximum(values["settling_time"] - onset, 0.0)
    if "final_error" in values:
        metrics["final_error"] = jnp.abs(values["final_error"])
    if "half turn" in values:
        # Once the output has been on the far side from its target, there is no one way along which to measure.
        for name in _SERVES["half turn"]:
            if name in metrics:
                metrics[name] = jnp.where(values["half turn"] < AT_FLIP, jnp.nan, metrics[name])
    return metrics
