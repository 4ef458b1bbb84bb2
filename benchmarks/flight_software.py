"""Build exported flight code, call it from Python, and fly it against the simulation's spacecraft."""

import ctypes
import dataclasses
import re
import subprocess
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

import sacjax
from sacjax.loop.description import as_arrays
from sacjax.loop.sampled import SampledSystem, wiring_of
from sacjax.loop.software import FlightInputs, FlightMemory, FlightOutputs, FlightSoftware, Orders
from sacjax.parts.fields import field_values
from sacjax.parts.modulation import Pulses

FLAGS = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


class _Built:
    """The exported code in a folder, as a shared library."""

    def __init__(self, folder: Path, single: bool) -> None:
        (header,) = folder.glob("*.h")
        library = folder / f"controller{int(single)}.so"
        flags = [*FLAGS, "-O1", *[f"-D{header.stem.upper()}_FLOAT"] * single]
        subprocess.run([*flags, "-shared", "-fPIC", header.with_suffix(".c"), "-o", library, "-lm"], check=True)
        self.header = header.read_text()
        self.real = np.float32 if single else np.float64
        self._library = ctypes.CDLL(str(library))
        self._name = header.stem

    def struct(self, suffix: str) -> np.ndarray:
        """Return one struct of this type, filled with zeros."""
        (body,) = re.findall(rf"typedef struct \{{([^}}]*)\}} {self._name}_{suffix};", self.header)
        members = re.findall(r"^    (\w+) (\w+)(?:\[(\d+)\])?;", body, re.MULTILINE)
        fields = [(name, np.intc) if kind == "int" else (name, self.real, (int(n),)) for kind, name, n in members]
        return np.zeros((), np.dtype(fields, align=True))

    def call(self, function: str, *structs: np.ndarray) -> int:
        return self._library[f"{self._name}_{function}"](*(struct.ctypes for struct in structs))


def _fill(struct: np.ndarray, given: dict[str, Any]) -> None:
    for name in struct.dtype.names:
        struct[name] = given[name]


class Controller:
    """`controller(command=..., measured_output=...)` gives the control; the first call initialises it."""

    def __init__(self, folder: Path) -> None:
        self._built = _Built(folder, single=False)
        self._input = self._built.struct("input")
        self._controls = int(re.search(r"_CONTROLS (\d+)", self._built.header)[1])
        self._started = False
        self.names = list(self._input.dtype.names)
        self.state = np.zeros(self._built.struct("state").itemsize // 8)
        self.status = 0

    def __call__(self, **given: Any) -> np.ndarray:
        _fill(self._input, given)
        control = np.ones(self._controls)
        if not self._started:
            self._started = self._built.call("init", self.state, self._input) == 0
        self.status = self._built.call("step", self.state, self._input, control)
        return control


class FlightComputer:
    """The same for the whole flight step. It gives the output struct, which an update leaves as it was."""

    def __init__(self, folder: Path, single: bool = False) -> None:
        self._built = _Built(folder, single)
        self._input, self._state, self._output = (
            self._built.struct(f"flight_{x}") for x in ("input", "state", "output")
        )
        self._started = False
        self._updates = "_flight_update(" in self._built.header

    def __call__(self, is_step: bool = True, **given: Any) -> np.ndarray:
        _fill(self._input, given)
        status = 0 if self._started else self._built.call("flight_init", self._state, self._input)
        self._started = True
        if is_step:
            status |= self._built.call("flight_step", self._state, self._input, self._output)
        elif self._updates:
            status |= self._built.call("flight_update", self._state, self._input)
        if status:
            raise RuntimeError(f"The flight code gave the status {status}.")
        return self._output


def _with_computer(loop: sacjax.ClosedLoop, computer: FlightComputer) -> sacjax.ClosedLoop:
    """Return the loop with the computer in the place of its flight software."""
    period = float(loop.sampling.period)

    def ask(inputs: FlightInputs) -> Orders:
        tables = {"reading_": inputs.readings, "fresh_": inputs.fresh, "measured_": inputs.exact}
        given = {prefix + name: value for prefix, table in tables.items() for name, value in table.items()}
        output = computer(bool(inputs.sample), time=inputs.t, command=inputs.command, **given)
        members = {name: output[name].astype(float) for name in output.dtype.names}
        orders = Orders(members["control"], {}, {})
        for name in loop.installed_actuators():
            prefix = f"{name}_" if loop.actuators else ""
            orders.demands[name] = members[f"{prefix}demand"]
            if (on_time := members.get(f"{prefix}on_time")) is not None:
                width = np.where(on_time < period * (1 - 1e-12), on_time, np.inf)
                orders.pulses[name] = Pulses(members[f"{prefix}level"], width)
        return orders

    class InC(FlightSoftware):
        def step(self, memory: FlightMemory, inputs: FlightInputs) -> tuple[FlightOutputs, FlightMemory]:
            shapes, _ = jax.eval_shape(super().step, memory, inputs)
            unused = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)
            return unused._replace(orders=io_callback(ask, shapes.orders, inputs, ordered=True)), memory

    class Loop(sacjax.ClosedLoop):
        def _as_flown(self, software: FlightSoftware) -> FlightSoftware:
            return InC(**field_values(software, FlightSoftware))

    return Loop(**field_values(loop, sacjax.ClosedLoop))


def fly_in_c(loop: sacjax.ClosedLoop, computer: FlightComputer, samples: int, substeps: int = 8) -> np.ndarray:
    """Return the output at the first so many samples, with the loop's sensors, actuators and plant around the C.

    Classical Runge-Kutta steps take the truth from each instant at which something is due to the next.
    """
    loop = as_arrays(loop)
    system = SampledSystem(_with_computer(loop, computer), wiring_of(loop))

    def moved(y: Any, time: Any, rate: Any) -> Any:
        return jax.tree.map(lambda value, slope: value + time * slope, y, rate)

    @jax.jit
    def to_next_instant(t: jax.Array, y: Any, discrete: Any) -> tuple[Any, ...]:
        later = system.next_instant(t, discrete)
        h = (later - t) / substeps

        def stage(number: jax.Array, now: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            start, total, rate = now
            ahead = h * jnp.array([0, 0.5, 0.5, 1])[number % 4]
            rate, _ = system.field(t + h * (number // 4) + ahead, moved(start, ahead, rate), discrete)
            rate = rate._replace(reference=still.reference)  # That only serves the metrics.
            total = moved(total, h * (jnp.array([1, 2, 2, 1]) / 6)[number % 4], rate)
            return jax.tree.map(lambda a, b: jnp.where(number % 4 == 3, a, b), total, start), total, rate

        still = jax.tree.map(jnp.zeros_like, y)
        y, _, _ = jax.lax.fori_loop(0, 4 * substeps, stage, (y, y, still))
        y, discrete = system.advance(later, y._replace(plant=loop.plant.normalise(y.plant)), discrete)
        return later, y, discrete, loop.plant.measure(later, y.plant)["output"]

    def as_floats(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), tree)

    t = np.zeros(())
    y, discrete = as_floats(jax.jit(lambda: system.initial())())
    outputs = [loop.plant.measure(0.0, y.plant)["output"]]
    while len(outputs) < samples:
        t, y, discrete, output = as_floats(to_next_instant(t, y, discrete))
        if discrete.last.taken > len(outputs):
            outputs.append(output)
    return np.array(outputs)


def distance_in_loop(scenario: sacjax.Scenario, folder: Path) -> float:
    """Return the largest difference between the simulation's output and that with the exported C in the loop."""
    loop = scenario.loop
    samples = round(float(loop.time.end / loop.sampling.period)) + 1
    tight = dataclasses.replace(loop, solver=sacjax.Solver(rtol=1e-12, atol=1e-14), metrics={})
    ours = sacjax.simulate(dataclasses.replace(tight, time=sacjax.Time(loop.time.end, samples)))
    ours = ours.signals[loop.plant.output_name]
    ours = ours[np.isfinite(ours).all(1)]
    theirs = fly_in_c(loop, FlightComputer(folder), len(ours))
    return float(np.abs(jax.vmap(loop.plant.output_difference)(ours, theirs)).max())
