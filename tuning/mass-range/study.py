"""Find out whether adaptation beats a PID when the mass varies twentyfold."""

from pathlib import Path

import sacjax

SCENARIO = Path(__file__).with_name("scenario.toml")


def main(out: Path, changes: dict[str, object] | None = None) -> None:
    done = sacjax.compare(sacjax.load(SCENARIO, changes), out=out, overwrite=True, progress=True)
    print(done)
    figure = done.plot(["late_error", "late_error distribution", "force", "cost"])
    figure.savefig(out / "figure.png", dpi=90)


if __name__ == "__main__":
    main(Path("results/mass-range"))
