"""Fit two sets of measured data, which are not shipped, and set the estimates beside published values.

    python tuning/measured/fit_logs.py DATA_EMPS.mat DATA_EMPS_PULSES.mat cubesat_step_response.csv [OUT]

The first two files are from Janot, Gautier and Brunot, "Data Set and Reference Models of EMPS". The third is from
Ivan Vnucec's cubesat-adcs. With OUT, each fit's report goes to a folder there.
"""

import sys
from pathlib import Path

import numpy as np

import sacjax

HERE = Path(__file__).parent
# The authors' values, from the inverse model.
PUBLISHED = {"plant.mass": 95.1089, "plant.viscous": 203.5034, "plant.coulomb": 20.3935, "plant.offset": -3.1648}


def fit_carriage(log: str, held_out: str, out: Path | None) -> None:
    scenario = sacjax.load(HERE / "carriage.toml")
    # The first fit flies each log whole. The second restarts every 0.25 s, more as an inverse model does.
    for name, changes in (("carriage", {}), ("carriage-windows", {"fit.window": 0.25})):
        done = sacjax.fit(sacjax.load(scenario, changes), log, validate=held_out, out=out and out / name)
        print(f"{name}\n\n{done}\n")
        for key, published in PUBLISHED.items():
            distance = (done.estimates[key] - published) / done.std[key]
            print(f"{key} is {distance:+.1f} standard errors from the published {published}")
        print()


def fit_wheel_step(log: str, out: Path | None) -> None:
    done = sacjax.fit(HERE / "wheel-step.toml", log, out=out and out / "wheel-step")
    cases = sacjax.draw_cases(done.scenario.loop, done.scenario.dispersions, 10_000)
    a, b = done.estimates["plant.a"].item(), done.estimates["plant.b"].item()
    drawn_a, drawn_b = cases["plant.a.1.1"], cases["plant.b.1.1"]
    print(f"wheel-step\n\n{done}\n")
    print(f"K = {-b / a:.4g} +- {np.std(drawn_b / drawn_a):.2g} rad/s")
    print(f"T = {-1 / a:.4g} +- {np.std(1 / drawn_a):.2g} s")


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    folder = Path(sys.argv[4]) if len(sys.argv) == 5 else None
    fit_carriage(sys.argv[1], sys.argv[2], folder)
    fit_wheel_step(sys.argv[3], folder)
