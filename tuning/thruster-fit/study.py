"""Fit a robot's mass and its thruster's lag to a log, and then sweep what is left of their uncertainty."""

from pathlib import Path

import numpy as np
from scipy import signal

import sacjax

SCENARIO = Path(__file__).with_name("scenario.toml")
TRUE_MASS, TRUE_LAG, NOISE = 9.7, 0.35, 0.002


def write_log(path: Path) -> None:
    """SciPy makes the log here. With a log of your own, leave this out."""
    t = np.arange(400) / 10
    thrust = 0.2 * signal.square(2 * np.pi * (t + 2.55) / 10)
    _, position, _ = signal.lsim(([1 / TRUE_MASS], [TRUE_LAG, 1, 0, 0]), thrust, t, interp=False)
    measured = position + np.random.default_rng(0).normal(0, NOISE, len(t))
    header = "time [s],thrust [N],range [mm]"
    np.savetxt(path, np.column_stack([t, thrust, 1000 * measured]), "%.4f", ",", header=header, comments="")


def main(out: Path, changes: dict[str, object] | None = None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_log(out / "log.csv")
    done = sacjax.fit(sacjax.load(SCENARIO, changes), out / "log.csv", out=out, overwrite=True)
    print(done, end="\n\n")
    print(sacjax.sweep(done.scenario))
    done.plot().savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    main(Path("results/thruster-fit"))
