"""sacjax beside SciPy, stock Diffrax, CasADi and heyoka, on the same cases and cores.

    python benchmarks/speed.py [SCENARIO ...]

The error is the worst relative error over the first 128 cases, against a tight reference. A peer gets the
tightest of its settings at which it is still no more accurate than sacjax, so the comparison favours the peer.
`Cold` is the time to import and compile.
Without arguments it runs everything, and writes `results/speed.md` and `results/scaling.png`.
"""

import contextlib
import functools
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import solvers
from equations import VARIANTS
from measure import apart, timed
from scaling import measure_scaling

CHECKED = 128
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
OURS = ("sacjax", solvers.ours, (None,))
CVODES = ("CasADi CVODES", solvers.cvodes, TOLERANCES)
FORWARD, ADJOINT = (functools.partial(solvers.cvodes, gradient=True, adjoint=flag) for flag in (False, True))
# For each job: the reference with its setting, then each solver with its settings and its number of cases.
SAC_SWEEP = (
    (solvers.cvodes, 1e-12),
    (*OURS, 16384),
    ("heyoka", solvers.taylor, TOLERANCES, 16384),
    (*CVODES, 1024),
    ("SciPy LSODA", solvers.lsoda, TOLERANCES, 256),
    ("Diffrax Kvaerno5", solvers.kvaerno, TOLERANCES[2:], 128),
)
SAC_GRADIENT = (
    (FORWARD, 1e-11),
    ("sacjax", functools.partial(solvers.ours, gradient=True), (None,), 4096),
    ("CasADi, forward", FORWARD, TOLERANCES, 256),
    ("CasADi, adjoint", ADJOINT, TOLERANCES[:4], 256),
)
JOBS = {
    ("undock", "sweep"): SAC_SWEEP,
    ("undock-pfc", "sweep"): SAC_SWEEP,
    ("docking", "sweep"): ((solvers.cvodes, 1e-12), (*OURS, 512), (*CVODES, 128)),
    ("attitude", "sweep"): (
        (solvers.fixed_step, 4),
        (*OURS, 128),
        ("JAX fixed-step RK4", solvers.fixed_step, (1, 2), 128),
    ),
    ("undock-sampled", "sweep"): (
        (solvers.sampled_scan, 4),
        (*OURS, 1024),
        ("JAX fixed-step RK4", solvers.sampled_scan, (1, 2), 1024),
    ),
    ("undock", "gradient"): SAC_GRADIENT,
    ("undock-pfc", "gradient"): SAC_GRADIENT,
}


def _inputs(name: str) -> tuple[np.ndarray, np.ndarray]:
    import sacjax

    scenario = sacjax.load(*VARIANTS.get(name, (name,)))
    gains = np.hstack([sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters])
    return gains, np.column_stack(list(sacjax.draw_cases(scenario.loop, scenario.dispersions, 16384).values()))


def _once(make: Any, name: str, gains: np.ndarray, setting: Any, table: np.ndarray) -> np.ndarray:
    return make(name, gains, setting)(table[:CHECKED])


def _error(found: np.ndarray, exact: np.ndarray, gains: np.ndarray) -> float:
    """Gradients are compared in norm, by the logarithms of the gains."""
    found, exact = (x[:CHECKED] * gains if x.ndim == 2 else x[:CHECKED, None] for x in (found, exact))
    return (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


def _match(make: Any, name: str, gains: np.ndarray, settings: Any, table: Any, exact: Any, target: float) -> Any:
    chosen = None
    for setting in settings:
        with contextlib.suppress(RuntimeError):  # CVODES gives up at some tolerances.
            if _error(_once(make, name, gains, setting, table), exact, gains) < target:
                return chosen or setting
            chosen = setting
    return chosen


def _time(make: Any, name: str, gains: np.ndarray, setting: Any, table: np.ndarray) -> tuple[Any, float, float]:
    solve, building, _ = timed(lambda: make(name, gains, setting), 0)
    found, cold, warm = timed(lambda: solve(table))
    return found, building + max(cold - warm, 0), warm / len(table)


def compare(name: str, job: str) -> list[str]:
    (reference, tight), *rivals = JOBS[name, job]
    gains, table = apart(_inputs, name)[0]
    exact, rows, ours = apart(_once, reference, name, gains, tight, table)[0], [], None
    for label, make, settings, count in rivals:
        setting = ours and apart(_match, make, name, gains, settings, table, exact, ours[1])[0]
        if ours and setting is None:
            rows.append(f"| | {label} | fails at every setting | | | | |")
            print(rows[-1], flush=True)
            continue
        (found, cold, warm), memory = apart(_time, make, name, gains, setting, table[:count])
        error = _error(found, exact, gains)
        first = ("", f"{label}, {setting:g}") if ours else (f"`{name}` {job}", label)
        ratio, ours = f"{warm / ours[0]:.1f}x" if ours else "", ours or (warm, error)
        cells = (*first, f"{cold:.1f}", f"{1e6 * warm:,.0f}", f"{memory:.0f}", f"{error:.0e}", ratio)
        rows.append(f"| {' | '.join(cells)} |")
        print(rows[-1], flush=True)
    return rows


def _device() -> str:
    import jax

    return jax.devices()[0].device_kind


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax", "scipy", "casadi", "heyoka"))
    processor = model[1] if model else platform.machine()
    machine = f"{solvers.CORES} cores of {processor}; JAX on {apart(_device)[0]}"
    return f"{machine}; Python {platform.python_version()}, {packages}"


if __name__ == "__main__":
    header = "| Work | Solver, setting | Cold [s] | Warm [us per case] | Peak [MB] | Error | sacjax is faster by |"
    lines = [hardware(), "", header, "|---" * 7 + "|"]
    print(*lines, sep="\n", flush=True)
    for name, job in JOBS:
        lines += compare(name, job) if name in sys.argv[1:] or len(sys.argv) == 1 else []
    if len(sys.argv) == 1:
        Path("results").mkdir(exist_ok=True)
        findings = [f"- {line}" for line in measure_scaling(Path("results/scaling.png"))]
        print("", *findings, sep="\n")
        Path("results/speed.md").write_text("\n".join([*lines, "", *findings, ""]))
