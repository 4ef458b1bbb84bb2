"""sacjax beside C, Jaxonomy, Basilisk, heyoka, CasADi, SciPy and stock Diffrax, on the same cases and cores.

    python benchmarks/speed.py [SCENARIO ...]

Each solver is timed at each of its settings. The error is the worst relative one over the first cases, against a tight
reference. In the table a peer gets the tightest setting at which it is still no more accurate than sacjax is by
default, or any faster one that is more accurate. `Cold` is the time to import and compile.
It writes `results/speed.md` and `results/speed.png`.
"""

import contextlib
import functools
import math
import platform
import re
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import slew_peers
import solvers
from equations import VARIANTS
from measure import apart, timed

CHECKED = 128
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
# The first is sacjax's default.
OWN_TOLERANCES = (None, 1e-4, 1e-8)


class Entrant(NamedTuple):
    """A solver of the form that `solvers` describes, its settings from loose to tight, and how many cases it gets."""

    label: str
    make: Callable[..., solvers.Solve]
    settings: Sequence[Any]
    count: int


class Point(NamedTuple):
    """What one setting gave: the seconds to start and those for a case."""

    setting: Any
    error: float
    cold: float
    warm: float


def _ours(count: int, gradient: bool = False) -> Entrant:
    return Entrant("sacjax", functools.partial(solvers.ours, gradient=gradient), OWN_TOLERANCES, count)


_FORWARD = functools.partial(solvers.cvodes, gradient=True)
SAC_SWEEP = (
    Entrant("", solvers.cvodes, [1e-12], CHECKED),
    _ours(16384),
    Entrant("heyoka", solvers.taylor, TOLERANCES, 4096),
    Entrant("CasADi CVODES", solvers.cvodes, TOLERANCES, 256),
    Entrant("SciPy LSODA", solvers.lsoda, TOLERANCES, 128),
    Entrant("Diffrax Kvaerno5", solvers.kvaerno, [1e-6], 128),
)
SAC_GRADIENT = (
    Entrant("", _FORWARD, [1e-11], CHECKED),
    _ours(4096, gradient=True),
    Entrant("heyoka, variational", functools.partial(solvers.taylor, gradient=True), TOLERANCES[:5], 256),
    Entrant("CasADi, forward", _FORWARD, TOLERANCES[1:6], 128),
)
# For each job: the reference, then sacjax, and then its peers.
JOBS = {
    ("wheel-slew", "sweep"): (
        Entrant("", solvers.ours, [1e-13], CHECKED),
        _ours(2048),
        Entrant("sacjax, the ISE alone", functools.partial(solvers.ours, every_metric=False), [None], 2048),
        Entrant("C, 8 lanes", slew_peers.in_c, [8], 8192),
        Entrant("C, 4 lanes", slew_peers.in_c, [4], 8192),
        Entrant("JAX scan", slew_peers.in_scan, (128, 512), 1024),
        Entrant("Jaxonomy, RK4", slew_peers.in_jaxonomy, (128, 512), 1024),
        Entrant("Basilisk", slew_peers.in_basilisk, [1], 16),
    ),
    ("wheel-slew", "gradient"): (
        Entrant("", functools.partial(solvers.ours, gradient=True), [1e-12], CHECKED),
        _ours(512, gradient=True)._replace(settings=[None]),
        Entrant(
            "sacjax, the ISE alone", functools.partial(solvers.ours, gradient=True, every_metric=False), [None], 512
        ),
    ),
    ("undock-sampled", "sweep"): (
        Entrant("", solvers.sampled_scan, [4], CHECKED),
        _ours(4096),
        Entrant("JAX fixed-step RK4", solvers.sampled_scan, (1, 2), 4096),
    ),
    ("undock", "sweep"): SAC_SWEEP,
    ("undock-pfc", "sweep"): SAC_SWEEP,
    ("docking", "sweep"): (
        Entrant("", solvers.cvodes, [1e-12], CHECKED),
        _ours(1024),
        Entrant("CasADi CVODES", solvers.cvodes, TOLERANCES[:5], 128),
    ),
    ("attitude", "sweep"): (
        Entrant("", solvers.fixed_step, [4], CHECKED),
        _ours(128)._replace(settings=[None]),
        Entrant("JAX fixed-step RK4", solvers.fixed_step, (1, 2), 128),
    ),
    ("undock", "gradient"): SAC_GRADIENT,
    ("undock-pfc", "gradient"): SAC_GRADIENT,
}


def inputs(name: str, count: int = 16384) -> tuple[np.ndarray, np.ndarray]:
    """Return the scenario's gains, and a table with a row for each case."""
    import sacjax

    scenario = sacjax.load(*VARIANTS.get(name, (name,)))
    gains = np.hstack([sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters])
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, count)
    return gains, np.hstack([column.reshape(count, -1) for column in cases.values()])


def _exact(reference: Entrant, name: str, gains: np.ndarray, table: np.ndarray) -> np.ndarray:
    return reference.make(name, gains, *reference.settings)(table[:CHECKED])


def _error(found: np.ndarray, exact: np.ndarray, gains: np.ndarray) -> float:
    """Gradients are compared in norm, by the logarithms of the gains."""
    count = min(len(found), len(exact))
    found, exact = (x[:count] * gains if x.ndim == 2 else x[:count, None] for x in (found, exact))
    return (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


def _curve(entrant: Entrant, name: str, gains: np.ndarray, table: np.ndarray, exact: np.ndarray) -> list[Point]:
    points = []
    for setting in entrant.settings:
        with contextlib.suppress(RuntimeError):  # CVODES gives up at some tolerances.
            solve, building, _ = timed(functools.partial(entrant.make, name, gains, setting), 0)
            found, cold, warm = timed(functools.partial(solve, table[: entrant.count]), 2)
            points.append(
                Point(setting, _error(found, exact, gains), building + max(cold - warm, 0), warm / len(found))
            )
    return points


def _matched(points: list[Point], error: float) -> Point:
    looser = [point for point in points if not point.error < error]
    tighter = [point for point in points if point.error < error]
    # Settings that differ only in speed, such as the size of a block, give the same error.
    alike = [point for point in looser if math.isclose(point.error, looser[-1].error, rel_tol=0.1)]
    return min(alike + tighter, key=lambda point: point.warm)


def _row(work: str, label: str, point: Point, memory: float, ours: Point) -> str:
    ratio = ""
    even = ""
    if point is not ours:
        ratio = f"{point.warm / ours.warm:,.3g}x"
        even = (
            "never" if point.warm <= ours.warm else f"{max(ours.cold - point.cold, 0) / (point.warm - ours.warm):,.0f}"
        )
    setting = f", {point.setting:g}" if isinstance(point.setting, float) else ""
    figures = (f"{point.cold:.1f}", f"{1e6 * point.warm:,.0f}", f"{memory:.0f}", f"{point.error:.0e}")
    return f"| {' | '.join([work, label + setting, *figures, ratio, even])} |"


def compare(name: str, job: str, axes: Any) -> list[str]:
    """Return the job's rows of the table, and draw its curves."""
    reference, *entrants = JOBS[name, job]
    (gains, table), _ = apart(inputs, name)
    exact, _ = apart(_exact, reference, name, gains, table)
    rows = []
    ours = None
    for entrant in entrants:
        points, memory = apart(_curve, entrant, name, gains, table, exact)
        ours = ours or points[0]
        chosen = _matched(points, ours.error) if rows else ours
        rows.append(_row("" if rows else f"`{name}` {job}", entrant.label, chosen, memory, ours))
        print(rows[-1], "  ", *(f"{p.setting}: {1e6 * p.warm:.1f} at {p.error:.0e};" for p in points), flush=True)
        in_order = sorted(points, key=lambda point: -(point.setting or 1e-6))
        axes.loglog([p.error for p in in_order], [1e6 * p.warm for p in in_order], "o-", ms=4, label=entrant.label)
    axes.loglog(ours.error, 1e6 * ours.warm, "k*", ms=10)
    low, high = axes.get_xlim()
    axes.set_xlim(low / 3, high * 3)
    axes.set(title=f"{name} {job}", xlabel="relative error", ylabel="time per case [us]")
    axes.tick_params("x", which="minor", labelbottom=False)
    axes.legend(fontsize=7)
    return rows


def _device() -> str:
    import jax

    return jax.devices()[0].device_kind


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax", "scipy", "casadi", "heyoka", "bsk"))
    processor = model[1] if model else platform.machine()
    machine = f"{solvers.CORES} cores of {processor}; JAX on {apart(_device)[0]}"
    return f"{machine}; Python {platform.python_version()}, {packages}"


def main(names: list[str]) -> None:
    from matplotlib.figure import Figure

    header = "| Work | Solver, setting | Cold [s] | Warm [us per case] | Peak [MB] | Error | Time over sacjax's |"
    lines = [hardware(), "", header + " Cases to break even |", "|---" * 8 + "|"]
    print(*lines, sep="\n", flush=True)
    figure = Figure(figsize=(12, 10), layout="constrained")
    for (name, job), axes in zip(JOBS, figure.subplots(3, 3).flat, strict=True):
        if name in names or not names:
            lines += compare(name, job, axes)
    Path("results").mkdir(exist_ok=True)
    Path("results/speed.md").write_text("\n".join([*lines, ""]))
    figure.savefig("results/speed.png", dpi=90)


if __name__ == "__main__":
    main(sys.argv[1:])
