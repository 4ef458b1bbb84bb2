"""Point a satellite that loses one of its four wheels in mid-slew."""

from pathlib import Path

import sacjax

SCENARIO = "wheel-pyramid"


def main(out: Path, changes: dict[str, object] | None = None) -> None:
    done = sacjax.study(sacjax.load(SCENARIO, changes), out=out, overwrite=True, progress=True)
    print(done)
    figure = done.plot(["late_pointing", "late_pointing distribution", "actuator.torque_limit", "nichols"])
    figure.savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    main(Path("results/wheel-failure"))
