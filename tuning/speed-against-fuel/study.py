"""Trace what a quicker undocking costs in fuel."""

from pathlib import Path

import sacjax

SCENARIO = "undock"


def main(out: Path, changes: dict[str, object] | None = None) -> None:
    done = sacjax.tradeoff(
        sacjax.load(SCENARIO, changes), "ise_command", "fuel", out=out, overwrite=True, progress=True
    )
    print(done)
    figure = done.plot()
    figure.savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    main(Path("results/speed-against-fuel"))
