"""The closed loop with sampled flight software."""

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compiler.branchless import choose
from ..compiler.caches import per_structure, traced_once
from ..compiler.types import Scalar
from ..errors import InputError
from ..parts.keys import get_value
from .assembly import command_before_start, controller_of, software_of
from .closed_loop import READINGS_KEPT, ClosedLoop
from .continuous import ContinuousSystem, command_at, demand_signals, drive, initial_truth, moment_at
from .exogenous import Exogenous, events_of, next_breakpoint
from .modes import ACTIVE_MODE
from .sensing import Channel, advance_channel, is_due, next_times, restate_channel, start_channel
from .software import FlightInputs, FlightMemory, Orders
from .system import AbstractSystem, LoopState, Snapshot
from .truth import Truth
from .wiring import Wiring, trace_wiring

MEASURED = "measured_"
# Where ties are parted, each further pulse ends earlier by this share of the time: a few times what `is_due` allows.
PULSE_STAGGER = 2e-14


class _Valves(NamedTuple):
    """The pulses that are under way: each input is at `level` until its time `closing`."""

    level: Array
    closing: Array


class _Output(NamedTuple):
    """The `pending` orders take effect at the time `start`. The rest is what is in effect now."""

    pending: Orders
    start: Array
    control: Array
    demands: dict[str, Array]
    valves: dict[str, _Valves]

    def applied(self) -> dict[str, Array]:
        return self.demands | {name: valves.level for name, valves in self.valves.items()}


class _LastSample(NamedTuple):
    """What the controller read at its last sample, the law's signals then, and how many samples there have been."""

    measured: dict[str, Array]
    signals: dict[str, Array]
    taken: Array


class SampledState(NamedTuple):
    exogenous: Exogenous
    channels: dict[str, Channel]
    memory: FlightMemory
    output: _Output
    last: _LastSample

    def estimates(self) -> dict[str, Array]:
        """Return what the controller last read, with the mode that it is in."""
        mode = self.memory.controller.mode
        return self.last.measured if mode is None else self.last.measured | {ACTIVE_MODE: mode.active}


def _sense(
    loop: ClosedLoop, exogenous: Exogenous, channels: dict[str, Channel], truth: Truth, sample: Array
) -> tuple[dict[str, Channel], FlightInputs]:
    """Advance the sensors, and gather what the flight software is given now."""
    advanced = {}
    fresh = {}
    for name, channel in channels.items():
        advanced[name], fresh[name] = advance_channel(loop, name, channel, truth)
    readings = {name: channel.reading for name, channel in advanced.items()}
    return advanced, FlightInputs(truth.t, command_at(loop, exogenous, truth), readings, fresh, truth.measured, sample)


class FirstSample(NamedTuple):
    """The loop at t = 0, up to the inputs of the flight software."""

    exogenous: Exogenous
    truth: Truth
    channels: dict[str, Channel]
    inputs: FlightInputs

    @classmethod
    def of(cls, loop: ClosedLoop) -> Self:
        exogenous = Exogenous.start(loop)
        truth = initial_truth(loop, exogenous)
        if loop.plant.feedthrough_matrix() is not None:
            idle = truth.respond({name: jnp.zeros(size) for name, size in loop.demand_sizes().items()})
            truth = Truth(loop, exogenous, truth.t, truth.state, idle.inputs)
        channels = {name: start_channel(loop, name, truth) for name in loop.sensors}
        return cls(exogenous, truth, *_sense(loop, exogenous, channels, truth, jnp.asarray(True)))


@per_structure
def wiring_of(loop: ClosedLoop) -> Wiring:
    return trace_wiring(software_of(loop), FirstSample.of(loop).inputs)


class SampledSystem(AbstractSystem[SampledState]):
    """The software has its own discrete reference. The metrics judge against a continuous twin, which is in `y`."""

    loop: ClosedLoop
    wiring: Wiring = eqx.field(static=True)
    hair: Scalar | None = None

    @property
    def _period(self) -> Array:
        return get_value(self.loop, "sampling.period")

    def _send(self, t: Array, output: _Output) -> _Output:
        """Put the pending orders into effect if they are due, and end the pulses that are over."""
        pending = output.pending
        opened = {}
        earlier = 0
        for name, pulses in pending.pulses.items():
            endless = jnp.isinf(pulses.width)
            closing = t + jnp.where(endless, 0.0, pulses.width)
            if self.hair is not None:
                turns = earlier + np.arange(1, len(closing) + 1)
                closing -= turns * jnp.where(self.hair > 0, PULSE_STAGGER, 0.0) * (t + READINGS_KEPT * self._period)
                earlier += len(closing)
            opened[name] = _Valves(pulses.level, jnp.where(endless, jnp.inf, closing))
        started = _Output(pending, jnp.asarray(jnp.inf), pending.control, pending.demands, opened)
        output = choose(is_due(t, output.start, self._period), started, output)

        valves = {}
        for name, (level, closing) in output.valves.items():
            over = is_due(t, closing, self._period)
            valves[name] = _Valves(jnp.where(over, 0.0, level), jnp.where(over, jnp.inf, closing))
        return output._replace(valves=valves)

    @traced_once
    def _run_software(
        self, memory: FlightMemory, inputs: FlightInputs, taken: Array
    ) -> tuple[FlightMemory, Orders, _LastSample]:
        outputs, memory = software_of(self.loop).step(memory, inputs)
        measured = {name: outputs.measured[name] for name in sorted(self.wiring.known)}
        return memory, outputs.orders, _LastSample(measured, outputs.signals, taken + 1)

    def _queue(self, t: Array, output: _Output, orders: Orders) -> _Output:
        return self._send(t, output._replace(pending=orders, start=t + get_value(self.loop, "sampling.delay")))

    def initial(self) -> tuple[LoopState, SampledState]:
        loop = self.loop
        first = FirstSample.of(loop)
        t = first.truth.t
        command = first.inputs.command
        started = software_of(loop).start(first.inputs, command_before_start(loop, command))
        memory, orders, last = self._run_software(started, first.inputs, jnp.zeros(()))

        nothing = jax.tree.map(jnp.zeros_like, orders)
        closed = {name: _Valves(pulses.level, pulses.level + jnp.inf) for name, pulses in nothing.pulses.items()}
        idle = _Output(nothing, jnp.asarray(jnp.inf), nothing.control, nothing.demands, closed)
        discrete = SampledState(first.exogenous, first.channels, memory, self._queue(t, idle, orders), last)
        reference = controller_of(loop).initial_reference_state(command, last.measured | first.truth.measured)
        reference = reference._replace(guidance=started.controller.guidance)
        return LoopState.of(first.truth.state, reference, jnp.zeros(0)), discrete

    def _fed_through(self, t: Array, y: LoopState, exogenous: Exogenous, output: _Output) -> Array | None:
        """Return the plant's inputs if they add to its output. A reading at a sample sees those from before it."""
        if self.loop.plant.feedthrough_matrix() is None:
            return None
        return Truth(self.loop, exogenous, t, y.truth()).respond(output.applied()).inputs

    @traced_once
    def field(self, t: Array, y: LoopState, discrete: SampledState) -> tuple[LoopState, dict[str, Array]]:
        output = discrete.output
        inputs = self._fed_through(t, y, discrete.exogenous, output)
        moment = moment_at(self.loop, t, y, discrete.exogenous, discrete.estimates(), inputs)
        rate, signals = drive(
            self.loop, moment, output.applied(), demand_signals(self.loop, output.control, output.demands)
        )
        software = discrete.last.signals | {MEASURED + name: value for name, value in discrete.last.measured.items()}
        of_sensing = {} if self.loop.filter is None else dict(self.loop.filter.signals(t, discrete.memory.estimator))
        for name, channel in discrete.channels.items():
            own = self.loop.sensors[name].signals(channel.state)
            of_sensing |= {f"{name}_{signal}": value for signal, value in own.items()}
        if clash := of_sensing.keys() & {*signals, *software}:
            raise InputError(f"The filter or a sensor gives the signal `{min(clash)}`, which is taken. Rename it.")
        # JAX would sort a plain dict, and the signals are listed in this order.
        return rate, OrderedDict(signals | dict(sorted((software | of_sensing).items())))

    def next_instant(self, t: Array, discrete: SampledState) -> Array:
        times = [discrete.last.taken * self._period, discrete.output.start]
        times += [time for valves in discrete.output.valves.values() for time in valves.closing]
        times += [time for name, channel in discrete.channels.items() for time in next_times(self.loop, name, channel)]
        own = jnp.min(jnp.stack(times))
        breakpoint = next_breakpoint(self.loop, t)
        # A breakpoint that rounding alone puts just after a sample is seen by that sample.
        return jnp.where(breakpoint <= own * (1 + 1e-15), breakpoint, own)

    def advance(self, t: Array, y: LoopState, discrete: SampledState) -> tuple[LoopState, SampledState]:
        loop = self.loop
        y, exogenous = ContinuousSystem(loop).advance(t, y, discrete.exogenous)
        output = self._send(t, discrete.output)
        truth = Truth(loop, exogenous, t, y.truth(), self._fed_through(t, y, exogenous, output))
        sample = is_due(t, discrete.last.taken * self._period, self._period)
        channels, inputs = _sense(loop, exogenous, discrete.channels, truth, sample)
        memory, orders, last = self._run_software(discrete.memory, inputs, discrete.last.taken)
        output = choose(sample, self._queue(t, output, orders), output)
        if (mode := discrete.memory.controller.mode) is not None:
            # The twin of a guidance starts when and where the software's own does.
            restarted = controller_of(loop).restart_guidance(y.reference, mode, inputs.command, last.measured)
            y = y._replace(reference=choose(sample, restarted, y.reference))
        return y, SampledState(exogenous, channels, memory, output, choose(sample, last, discrete.last))

    def interrupt(
        self, t: Array, y: LoopState, discrete: SampledState, firing: Mapping[str, Array], ahead: Array
    ) -> tuple[LoopState, SampledState]:
        loop = self.loop
        for key, event in events_of(loop, loop.plant).items():
            restate = functools.partial(event.restated_measurement, state=y.plant)
            channels = {
                name: restate_channel(loop, name, channel, restate) for name, channel in discrete.channels.items()
            }
            estimate = None if loop.filter is None else loop.filter.restated_state(discrete.memory.estimator, restate)
            restated = discrete._replace(channels=channels, memory=discrete.memory._replace(estimator=estimate))
            discrete = choose(firing[key], restated, discrete)
        y, exogenous = ContinuousSystem(loop).interrupt(t, y, discrete.exogenous, firing, ahead)
        return y, discrete._replace(exogenous=exogenous)

    def exogenous(self, discrete: SampledState) -> Exogenous:
        return discrete.exogenous

    def snapshot(self, t: Array, y: LoopState, discrete: SampledState) -> Snapshot:
        law_state = controller_of(self.loop).law_state(discrete.memory.controller, self._period)
        return Snapshot(discrete.exogenous, law_state, discrete.estimates())

    def mode_changes(self, discrete: SampledState) -> Array:
        mode = discrete.memory.controller.mode
        return jnp.zeros(0) if mode is None else jnp.append(mode.first_entries, mode.entry) * self._period

    def too_coarse(self, discrete: SampledState, finished: Array) -> Array:
        past = discrete.memory.controller.past
        if past is None:
            return jnp.asarray(False)
        return controller_of(self.loop).samples_delayed(self._period) > len(past) * (1 + 1e-12)
