"""Fit two sets of measured data, which are not shipped, and set the estimates beside published values.

    python tuning/measured-logs/study.py DATA_EMPS.mat DATA_EMPS_PULSES.mat cubesat_step_response.csv

The first two files are from Janot, Gautier and Brunot, "Data Set and Reference Models of EMPS". The third is from
Ivan Vnucec's cubesat-adcs.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import sacjax

HERE = Path(__file__).parent
# The authors' values, from the inverse model.
PUBLISHED = {"plant.mass": 95.1089, "plant.viscous": 203.5034, "plant.coulomb": 20.3935, "plant.offset": -3.1648}


def fit_carriage(out: Path, log: str, held_out: str, window: float | None) -> sacjax.Fitted:
    """A long `window` flies each log whole. The short ones that the fit picks work more as an inverse model does."""
    scenario = sacjax.load(HERE / "carriage.toml", {"fit.window": window})
    done = sacjax.fit(scenario, log, validate=held_out, out=out, overwrite=True)
    print(f"{out.name}\n\n{done}\n")
    for key, published in PUBLISHED.items():
        distance = (done.estimates[key] - published) / done.std[key]
        print(f"{key} is {distance:+.1f} standard errors from the published {published}")
    print()
    return done


def fit_wheel_step(out: Path, log: str) -> sacjax.Fitted:
    done = sacjax.fit(HERE / "wheel-step.toml", log, out=out, overwrite=True)
    cases = sacjax.draw_cases(done.scenario.loop, done.scenario.dispersions, 10_000)
    a = done.estimates["plant.a"].item()
    b = done.estimates["plant.b"].item()
    print(f"{out.name}\n\n{done}\n")
    print(f"K = {-b / a:.4g} +- {np.std(cases['plant.b.1.1'] / cases['plant.a.1.1']):.2g} rad/s")
    print(f"T = {-1 / a:.4g} +- {np.std(1 / cases['plant.a.1.1']):.2g} s")
    return done


def main(out: Path, carriage_log: str, held_out: str, wheel_log: str) -> None:
    carriage = fit_carriage(out / "carriage", carriage_log, held_out, 30.0)
    fit_carriage(out / "carriage-windows", carriage_log, held_out, None)
    wheel = fit_wheel_step(out / "wheel-step", wheel_log)
    figure, axes = pyplot.subplots(2, 2, figsize=(10.4, 6.6), layout="constrained")
    carriage.plot(ax=axes[0])
    wheel.plot(ax=axes[1])
    figure.savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(Path("results/measured-logs"), *sys.argv[1:])
