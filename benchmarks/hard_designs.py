"""Small designs near their limits, each with the truth about its one requirement. This uses nothing of sacjax.

A design is `sound` if it meets its requirement, by 5 to 40%. Otherwise it misses by as much. Margins come from the
poles of the exact sampled loop, or from runs over a grid of gains and delays. Metrics come from exact or fine steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

Values = dict[str, float]


class Design(NamedTuple):
    """`metric` must be at least `limit` if it is a margin, and otherwise at most."""

    family: str
    values: Values
    metric: str
    limit: float
    sound: bool


class Truth(NamedTuple):
    """A metric is known to lie between `low` and `high`. They differ where a run is neither clearly stable nor lost."""

    values: Values
    metric: str
    low: float
    high: float


class LinearLoop(NamedTuple):
    """x' = a x + b u with u = -k y, applied `delay` late. The sensor reads y = x at every `ratio`-th sample."""

    a: np.ndarray
    b: np.ndarray
    k: np.ndarray
    period: float
    delay: float = 0.0
    ratio: int = 1


def spectral_radius(loop: LinearLoop, gains: np.ndarray, delays: np.ndarray) -> float:
    """Fly every initial state through one reading. The state holds the controls that are still on their way."""
    states, channels = loop.b.shape
    whole, rest = np.divmod(loop.delay + delays, loop.period)
    queued = int(whole.max()) + 1
    start = np.eye(states + queued * channels)
    x = start[:states]
    controls = list(start[states:].reshape(queued, channels, -1))
    reading = x
    with_inputs = np.block([[loop.a, loop.b], [np.zeros((channels, states + channels))]])
    edges = np.unique([0.0, *rest, loop.period])
    flows = [expm(with_inputs * length)[:states] for length in np.diff(edges)]
    for _ in range(loop.ratio):
        controls.insert(0, -gains[:, None] * (loop.k @ reading))
        for since, flow in zip(edges[:-1], flows, strict=True):
            ages = (whole + (since < rest)).astype(int)
            x = flow @ np.vstack([x, *(controls[age][channel] for channel, age in enumerate(ages))])
    return float(np.abs(np.linalg.eigvals(np.vstack([x, *controls[:queued]]))).max())


def first_true(test: Callable[[float], bool], grid: np.ndarray) -> float:
    """Find where the test first holds along the grid, which starts after 0, by bisection."""
    low = 0.0
    for high in grid:
        if test(high):
            for _ in range(14):
                middle = (low + high) / 2
                low, high = (low, middle) if test(middle) else (middle, high)
            return high
        low = high
    return np.inf


def linear_margin(loop: LinearLoop, metric: str) -> float:
    """Return the least margin, on each channel alone and on all together."""
    channels = loop.b.shape[1]
    ones = np.ones(channels)
    if spectral_radius(loop, ones, 0 * ones) >= 1:
        return 0.0
    least = np.inf
    for on in [ones, *np.eye(channels)][: 1 if channels == 1 else None]:

        def by_gain(decibels: float, on: np.ndarray = on) -> bool:
            return any(spectral_radius(loop, 10 ** (sign * decibels * on / 20), 0 * on) > 1 for sign in (1, -1))

        def by_delay(delay: float, on: np.ndarray = on) -> bool:
            return spectral_radius(loop, ones, delay * on) > 1

        if metric == "gain_margin":
            least = min(least, first_true(by_gain, np.arange(0.5, 30, 0.5)))
        else:
            periods = np.append(np.arange(0.01, 2, 0.01), np.arange(2, 40, 0.25))
            least = min(least, first_true(by_delay, loop.period * periods))
    return least


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _either_margin(rng: np.random.Generator) -> str:
    return str(rng.choice(["gain_margin", "delay_margin"]))


def _pd(rng: np.random.Generator, mass: float, slowest: float, fastest: float) -> Values:
    frequency = _between(rng, slowest, fastest)
    return {"mass": mass, "kp": mass * frequency**2, "kd": 2 * rng.uniform(0.5, 1.0) * mass * frequency}


def _mass_loop(values: Values, mass: float, period: float, **timing: float) -> LinearLoop:
    k = np.array([[values["kp"], values["kd"]]])
    return LinearLoop(np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([[0.0], [1 / mass]]), k, period, **timing)


def flexible(rng: np.random.Generator) -> Truth:
    """A hub with a bending mode, from a fifth of the sample rate to three times it."""
    values = _pd(rng, 100.0, 0.05, 0.25)
    values |= {"mode": 2 * np.pi * _between(rng, 0.2, 3), "coupling": rng.uniform(2, 7)}
    values["damping"] = _between(rng, 0.001, 0.02)
    inverse = np.linalg.inv([[100.0, values["coupling"]], [values["coupling"], 1.0]])
    a = np.zeros((4, 4))
    a[:2, 2:] = np.eye(2)
    a[2:, 1] = -inverse[:, 1] * values["mode"] ** 2
    a[2:, 3] = -inverse[:, 1] * 2 * values["damping"] * values["mode"]
    b = np.append([0.0, 0.0], inverse[:, 0])[:, None]
    metric = _either_margin(rng)
    margin = linear_margin(LinearLoop(a, b, np.array([[values["kp"], 0, values["kd"], 0]]), 1.0), metric)
    return Truth(values, metric, margin, margin)


def rates(rng: np.random.Generator) -> Truth:
    """Sensors that are two to four times slower than the controller, whose own computation takes time."""
    values = _pd(rng, 5.0, 0.2, 1.0) | {"ratio": int(rng.integers(2, 5)), "delay": rng.uniform(0, 0.1)}
    metric = _either_margin(rng)
    margin = linear_margin(_mass_loop(values, 5.0, 0.1, delay=values["delay"], ratio=values["ratio"]), metric)
    return Truth(values, metric, margin, margin)


def coupled(rng: np.random.Generator) -> Truth:
    """A spinning body's two axes, which bear far more one at a time than together."""
    values = {"spin": _between(rng, 1, 10), "kp": _between(rng, 0.5, 1.5)}
    spin = values["spin"]
    k = values["kp"] * np.array([[1, spin], [-spin, 1]])
    margin = linear_margin(LinearLoop(np.array([[0, spin], [-spin, 0]]), np.eye(2), k, 0.025), "delay_margin")
    return Truth(values, "delay_margin", margin, margin)


def fault(rng: np.random.Generator) -> Truth:
    """An actuator's gain changes in mid-run."""
    values = _pd(rng, 5.0, 0.4, 1.0) | {"effectiveness": _between(rng, 0.3, 2.5), "time": rng.uniform(60, 140)}
    metric = _either_margin(rng)
    margin = min(linear_margin(_mass_loop(values, 5.0 / e, 0.25), metric) for e in (1, values["effectiveness"]))
    return Truth(values, metric, margin, margin)


def boom(rng: np.random.Generator) -> Truth:
    """The inertia falls smoothly for a stretch of the run, and then returns."""
    values = _pd(rng, 1.0, 0.5, 1.0) | {"stowed": _between(rng, 0.1, 0.6), "time": rng.uniform(60, 200)}
    values["span"] = rng.uniform(60, 140)
    metric = _either_margin(rng)
    margin = min(linear_margin(_mass_loop(values, mass, 0.1), metric) for mass in (1, values["stowed"]))
    return Truth(values, metric, margin, margin)


def _limits_from_runs(tried: np.ndarray, swings: np.ndarray, quiet: float, loud: float) -> tuple[float, float]:
    """Return the last value up to which all runs end `quiet`, and the first from which on all are `loud`."""
    swings = np.nan_to_num(swings, nan=np.inf)
    stable = np.cumprod(swings < quiet).sum()
    lost = np.cumprod(swings[::-1] > loud).sum()
    return (tried[stable - 1] if stable else 0.0), (tried[-lost] if lost else np.inf)


def adaptive(rng: np.random.Generator) -> Truth:
    """x' = -x + u + d under u = r + gain x + bias, which adapt to follow m' = -2 m + 2 r. It is sampled at 50 Hz."""
    values = {"rate": _between(rng, 5, 100), "load": rng.uniform(0.2, 1.0)}
    period, steps = 0.02, 3000
    delays = np.geomspace(0.004, 1.5, 150)
    whole, rest = np.divmod(delays, period)
    columns = np.arange(len(delays))
    controls = np.zeros((steps + 100, len(delays)))
    history = np.zeros((steps, len(delays)))
    x, gain, bias = np.zeros((3, len(delays)))
    with np.errstate(all="ignore"):
        for step in range(steps):
            error = x - (1 - np.exp(-2 * step * period))
            controls[step] = 1 + gain * x + bias
            gain = gain - period * values["rate"] * error * x
            bias = bias - period * values["rate"] * error
            for age, length in ((whole + 1, rest), (whole, period - rest)):
                target = controls[step - age.astype(int), columns] + values["load"]
                x = target + (x - target) * np.exp(-length)
            history[step] = x
        swings = np.ptp(history[-steps // 4 :], axis=0)
    return Truth(values, "delay_margin", *_limits_from_runs(delays, swings, 1e-3, 0.3))


def pulses(rng: np.random.Generator) -> Truth:
    """Thrusters of 2 N with a minimum impulse, and a quantised position. Their average loop bounds the margin too."""
    values = _pd(rng, 5.0, 0.25, 0.6) | {"impulse": _between(rng, 1e-4, 2e-3), "quantum": _between(rng, 1e-4, 2e-3)}
    period, steps = 0.5, 400
    delays = np.arange(1, 160) * period / 20
    whole, rest = np.divmod(delays, period)
    columns = np.arange(len(delays))
    impulses = np.zeros((steps + 20, len(delays)))
    history = np.zeros((steps, len(delays)))
    x, v = np.zeros((2, len(delays)))
    for step in range(steps):
        demand = values["kp"] * (1 - values["quantum"] * np.round(x / values["quantum"])) - values["kd"] * v
        impulse = np.clip(demand, -2, 2) * period
        impulses[step] = np.where(np.abs(impulse) >= values["impulse"], impulse, 0.0)
        x = x + v * period
        for age, start in ((whole + 1, rest - period), (whole, rest)):
            fired = impulses[step - age.astype(int), columns]
            first, last = np.clip([start, start + np.abs(fired) / 2], 0, period)
            change = np.sign(fired) * 2 / 5.0 * (last - first)
            x = x + change * (period - (first + last) / 2)
            v = v + change
        history[step] = x
    low, high = _limits_from_runs(delays, np.ptp(history[-steps // 4 :], axis=0), 0.03, 0.3)
    return Truth(values, "delay_margin", min(low, linear_margin(_mass_loop(values, 5.0, period), "delay_margin")), high)


def _on_off(values: Values, gains: np.ndarray, start: float = 0.0) -> np.ndarray:
    """Return the peak error of a body of 400 kg m^2, held within a band against a load by 60 N m, for each gain."""
    period = 0.05
    x = np.full(len(gains), start)
    v = np.zeros(len(gains))
    peak = np.zeros(len(gains))
    for _ in range(2000):
        line = -x - values["lead"] * v
        acceleration = (np.where(np.abs(line) > values["band"], 60 * gains * np.sign(line), 0.0) + values["load"]) / 400
        turn = np.clip(-v / acceleration, 0, period)
        peak = np.maximum(peak, np.abs(x + v * turn + acceleration * turn**2 / 2))
        x = x + v * period + acceleration * period**2 / 2
        v = v + acceleration * period
    return np.maximum(peak, np.abs(x))


def _on_off_values(rng: np.random.Generator) -> Values:
    return {"band": _between(rng, 0.005, 0.03), "lead": rng.uniform(0.7, 2), "load": rng.uniform(10, 40)}


def dead_band(rng: np.random.Generator) -> Truth:
    """An on-off law holds an error near its band. Starts that differ by a hair show how well its peak is known."""
    values = _on_off_values(rng)
    peaks = [_on_off(values, np.ones(1), start)[0] for start in (0.0, 1e-10, -1e-10)]
    return Truth(values, "peak_error", min(peaks), max(peaks))


def authority(rng: np.random.Generator) -> Truth:
    """The same law loses its body once its gain has fallen so far that the load wins."""
    values = _on_off_values(rng)
    decibels = np.arange(0.05, 20, 0.05)
    peaks = np.maximum(*(_on_off(values, 10 ** (sign * decibels / 20)) for sign in (1, -1)))
    return Truth(values, "flown_gain_margin", *_limits_from_runs(decibels, peaks, 3 * values["band"], 1.0))


# Bumps of about unit height and width around x = 0, in the ways that people write them.
BUMPS = {
    "comparison": lambda np, x: np.where(np.abs(x) < 1, 1.0, 0.0),
    "clip": lambda np, x: np.clip(x + 2, 0, 1) - np.clip(x - 1, 0, 1),
    "maximum": lambda np, x: np.maximum(1 - x**2, 0),
    "bell": lambda np, x: np.exp(-(x**2)),
}


def narrow(rng: np.random.Generator) -> Truth:
    """A settled loop meets a brief push, or else a metric meets a brief glint that moves nothing."""
    shape = int(rng.integers(len(BUMPS)))
    bump = list(BUMPS.values())[shape]
    values = _pd(rng, 1.0, 0.3, 1.0) | {
        "shape": shape,
        "time": rng.uniform(2000, 9000),
        "width": _between(rng, 0.05, 20),
    }
    values["push"] = float(rng.integers(2))
    width = values["width"]
    if not values["push"]:
        glint = width * quad(lambda x: bump(np, x), -6, 6, points=[-2, -1, 1, 2])[0]
        return Truth(values, "glint", glint, glint)

    def rate(t: float, y: np.ndarray) -> list[float]:
        return [y[1], bump(np, t / width) - values["kp"] * y[0] - values["kd"] * y[1]]

    state = np.zeros(2)
    peak = 0.0
    edges = [*(width * np.array([-6, -2, -1, 1, 2, 6])), 6 * width + 30]
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        run = solve_ivp(rate, (first, last), state, t_eval=np.linspace(first, last, 400), rtol=1e-8, atol=1e-11)
        state = run.y[:, -1]
        peak = max(peak, np.abs(run.y[0]).max())
    return Truth(values, "peak_error", peak, peak)


FAMILIES = {
    each.__name__: each
    for each in (flexible, rates, coupled, fault, boom, adaptive, pulses, dead_band, authority, narrow)
}


def draw(seed: int, number: int) -> Design:
    """Return design `number` of this seed. The families take turns, and about half of each are sound."""
    family = list(FAMILIES)[number % len(FAMILIES)]
    rng = np.random.default_rng([seed, number])
    sound = bool(rng.integers(2))
    while True:
        truth = FAMILIES[family](rng)
        if truth.low > 0 and np.isfinite(truth.high):
            break
    room = rng.uniform(1.05, 1.4)
    is_margin = truth.metric.endswith("margin")
    limit = truth.low / room if sound == is_margin else truth.high * room
    return Design(family, truth.values, truth.metric, float(limit), sound)
