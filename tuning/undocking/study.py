"""Tune the undocking of Ulrich et al. to a force limit and to stability margins."""

from pathlib import Path

import sacjax

SCENARIO = Path(__file__).with_name("scenario.toml")


def main(out: Path, changes: dict[str, object] | None = None) -> None:
    done = sacjax.study(sacjax.load(SCENARIO, changes), out=out, overwrite=True, progress=True)
    print(done)
    figure = done.plot(["peak_control", "peak_control distribution", "position", "nichols"])
    figure.savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    main(Path("results/undocking"))
