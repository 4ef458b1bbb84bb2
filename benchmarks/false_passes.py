"""Count sacjax's false passes, and its false alarms, on the designs of `hard_designs.py`.

    python benchmarks/false_passes.py [--designs 1000] [--seed 0]

A pass of an unsound design is false even if it has a caveat. A sound design that fails, or that gets a caveat, is a
false alarm. Only released names are used, so this also runs against an earlier release.
"""

import argparse
import collections
import concurrent.futures
import multiprocessing
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from hard_designs import BUMPS, FAMILIES, Design, Values, draw
from jax import Array

import sacjax
from sacjax import ClosedLoop, Sampling, Step, Time

jax.config.update("jax_enable_x64", True)

Signals = dict[str, Array]


class Boom(sacjax.AbstractPlant):
    stowed: sacjax.Numeric = sacjax.numeric()
    time: sacjax.Numeric = sacjax.numeric()
    span: sacjax.Numeric = sacjax.numeric()

    def initial_state(self) -> Array:
        return jnp.zeros(2)

    def vector_field(self, t: Array, state: Array, control: Array, disturbance: Array) -> Array:
        share = (jnp.tanh((t - self.time) / 3) - jnp.tanh((t - self.time - self.span) / 3)) / 2
        return jnp.stack([state[1], control[0] / (1 - (1 - self.stowed) * share)])

    def measure(self, t: Array, state: Array) -> Signals:
        return {"output": state[:1], "rate": state[1:]}


class Bumped(sacjax.AbstractPlant):
    """It has a bump of each shape at its own time, and all but one of those lie beyond the run."""

    times: sacjax.Numeric = sacjax.numeric()
    width: sacjax.Numeric = sacjax.numeric()
    push: sacjax.Numeric = sacjax.numeric()

    def bump(self, t: Array) -> Array:
        return sum(shape(jnp, (t - time) / self.width) for shape, time in zip(BUMPS.values(), self.times, strict=True))

    def initial_state(self) -> Array:
        return jnp.zeros(2)

    def vector_field(self, t: Array, state: Array, control: Array, disturbance: Array) -> Array:
        return jnp.stack([state[1], control[0] + self.push * self.bump(t)])

    def measure(self, t: Array, state: Array) -> Signals:
        return {"output": state[:1], "rate": state[1:]}

    def signals(self, t: Array, state: Array, control: Array) -> Signals:
        return {"bump": self.bump(t)}


class GradientLaw(sacjax.AbstractLaw):
    rate: sacjax.Numeric = sacjax.numeric()

    def initial_state(self, measured: Signals, reference: sacjax.Reference) -> Array:
        return jnp.zeros(2)

    def __call__(self, t: Array, state: Array, measured: Signals, reference: sacjax.Reference) -> tuple[Array, Array]:
        features = jnp.append(measured["output"], 1.0)
        return reference.command + state @ features, self.rate * reference.error(measured) * features

    def adaptive(self, state: Array) -> bool:
        return True


class PhasePlane(sacjax.AbstractLaw):
    band: sacjax.Numeric = sacjax.numeric()
    lead: sacjax.Numeric = sacjax.numeric()

    def __call__(self, t: Array, state: Array, measured: Signals, reference: sacjax.Reference) -> tuple[Array, Array]:
        line = reference.error(measured) - self.lead * measured["rate"]
        return jnp.where(jnp.abs(line) > self.band, 60.0 * jnp.sign(line), 0.0), state


def _under_pd(v: Values, plant: sacjax.AbstractPlant, end: float, **parts: object) -> ClosedLoop:
    return ClosedLoop(plant, sacjax.PID(v["kp"], kd=v["kd"]), Time(end), command=Step(1.0), **parts)


def loop_of(family: str, v: Values) -> ClosedLoop:
    mass = sacjax.DoubleIntegrator(5.0)
    match family:
        case "flexible":
            plant = sacjax.FlexibleBody(100.0, v["mode"], v["coupling"], damping=v["damping"])
            return _under_pd(v, plant, 600, sampling=Sampling(1.0))
        case "rates":
            sensors = dict.fromkeys(("output", "rate"), sacjax.Sensor(period=0.1 * v["ratio"]))
            return _under_pd(v, mass, 150, sampling=Sampling(0.1, v["delay"]), sensors=sensors)
        case "coupled":
            spin = v["spin"]
            plant = sacjax.StateSpacePlant([[0, spin], [-spin, 0]], np.eye(2), [[1, spin], [-spin, 1]])
            law = sacjax.PID(v["kp"], derivative="error")
            return ClosedLoop(plant, law, Time(60), command=Step(1.0), sampling=Sampling(0.025))
        case "fault":
            actuator = sacjax.Actuator(fault_time=v["time"], fault_scale=v["effectiveness"])
            return _under_pd(v, mass, 200, sampling=Sampling(0.25), actuator=actuator)
        case "boom":
            return _under_pd(v, Boom(v["stowed"], v["time"], v["span"]), 500, sampling=Sampling(0.1))
        case "adaptive":
            plant = sacjax.StateSpacePlant([[-1.0]], [[1.0]], [[1.0]])
            model = sacjax.StateSpaceModel([[-2.0]], [[2.0]], [[1.0]])
            signals = {"command": Step(1.0), "disturbance": sacjax.Constant(v["load"])}
            return ClosedLoop(plant, GradientLaw(v["rate"]), Time(60), model=model, sampling=Sampling(0.02), **signals)
        case "pulses":
            actuator = sacjax.Actuator(limit=2.0, pulsed=True, minimum_impulse=v["impulse"])
            sensors = {"output": sacjax.Sensor(quantum=v["quantum"])}
            return _under_pd(v, mass, 200, sampling=Sampling(0.5), actuator=actuator, sensors=sensors)
        case "dead_band" | "authority":
            law = PhasePlane(v["band"], v["lead"])
            load = sacjax.Constant(v["load"])
            return ClosedLoop(sacjax.DoubleIntegrator(400.0), law, Time(100), disturbance=load, sampling=Sampling(0.05))
        case _:
            times = np.where(np.arange(len(BUMPS)) == v["shape"], v["time"], 1e5)
            metrics = {"glint": sacjax.Metric("bump", "integral")}
            law = sacjax.PID(v["kp"], kd=v["kd"])
            return ClosedLoop(Bumped(times, v["width"], v["push"]), law, Time(10_000), metrics=metrics)


def outcome(design: Design) -> str:
    """Return `right`, `false pass`, `false alarm`, or `refused` by a release that lacks the metric."""
    side = "min" if design.metric.endswith("margin") else "max"
    requirements = {design.metric: sacjax.Requirement(**{side: design.limit})}
    loop = loop_of(design.family, design.values)
    try:
        scenario = sacjax.Scenario(loop, requirements=requirements)
    except sacjax.InputError:
        return "refused"
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        done = sacjax.run(scenario)
    if not design.sound:
        return "false pass" if done.ok else "right"
    return "right" if done.ok and not done.summary()["caveats"] and not warned else "false alarm"


def _judge_family(seed: int, numbers: range) -> list[tuple[int, Design, str]]:
    designs = {number: draw(seed, number) for number in numbers}
    return [(number, design, outcome(design)) for number, design in designs.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    by_family = [range(first, arguments.designs, len(FAMILIES)) for first in range(len(FAMILIES))]
    totals = collections.Counter()
    print("| Family | Sound | False alarms | Unsound | False passes | Refused |\n|---|---|---|---|---|---|")
    with concurrent.futures.ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("spawn")) as pool:
        wrong = []
        for family, rows in zip(
            FAMILIES, pool.map(_judge_family, [arguments.seed] * len(FAMILIES), by_family), strict=True
        ):
            counts = collections.Counter(found for _, _, found in rows)
            counts.update("sound" if design.sound else "unsound" for _, design, found in rows if found != "refused")
            totals += counts
            wrong += [row for row in rows if row[2].startswith("false")]
            print(_table_row(family, counts), flush=True)
    print(_table_row("all", totals))
    for number, design, found in wrong:
        print(f"Design {number} is a {found}: {design}")


def _table_row(name: str, counts: collections.Counter) -> str:
    columns = (counts[key] for key in ("sound", "false alarm", "unsound", "false pass", "refused"))
    return f"| {name} | {' | '.join(map(str, columns))} |"


if __name__ == "__main__":
    main()
