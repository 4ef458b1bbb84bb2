"""How long a user waits for a study, a first run and margins, beside an earlier release on the same files and cores.

    python benchmarks/waiting.py [MISSION ...]

The release is taken from this repository's history. `own-law` is `wheel-slew` with a law of a user's own.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from measure import MISSIONS

RELEASE = "08362a5"
HERE = Path(__file__).resolve().parents[1]
MARGIN_CASES = 128
COMMAND = "from sacjax.cli import main; main()"
OWN_LAW = """import sacjax


class Feedback(sacjax.AbstractLaw):
    k: sacjax.Numeric = sacjax.numeric("on the attitude", "N m", domain="positive")
    p: sacjax.Numeric = sacjax.numeric("on the rate", "N m s", domain="positive")

    def __call__(self, t, state, measured, reference):
        return -self.k * measured["output"] - self.p * measured["omega"], state
"""
MARGINS = f"""import sys, time, sacjax
scenario = sacjax.load(sys.argv[1])
cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, {MARGIN_CASES})
sacjax.margin_cases(scenario.loop, {{key: column[:2] for key, column in cases.items()}})
began = time.perf_counter()
sacjax.margin_cases(scenario.loop, cases)
print(time.perf_counter() - began)
"""


class Installation:
    """One copy of the package, with a cache of its own that starts empty."""

    def __init__(self, root: Path, folder: Path) -> None:
        self._folder = folder
        cache = tempfile.mkdtemp(dir=folder)
        self._variables = os.environ | {"PYTHONPATH": str(root), "SACJAX_CACHE": cache}

    def _python(self, *arguments: str) -> str:
        done = subprocess.run(
            [sys.executable, "-c", *arguments],
            cwd=self._folder,
            env=self._variables,
            capture_output=True,
            text=True,
            check=False,
        )
        # A first `run` may miss its requirements, since its gains are not yet tuned.
        if done.returncode and not (done.returncode == 1 and "run" in arguments and done.stdout):
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    def seconds(self, *arguments: str) -> float:
        began = time.perf_counter()
        self._python(COMMAND, *arguments)
        return time.perf_counter() - began

    def margin_milliseconds(self, file: str) -> float:
        return 1e3 * float(self._python(MARGINS, file)) / MARGIN_CASES


def _write_scenario(name: str, release: Path, folder: Path) -> str:
    """Both are given the release's file."""
    (given,) = release.rglob(f"{'wheel-slew' if name == 'own-law' else name}.toml")
    text = given.read_text()
    if name == "own-law":
        (folder / "own_law.py").write_text(OWN_LAW)
        text = text.replace('law = { kind = "mrp_feedback"', 'law = { kind = "own_law.py:Feedback"', 1)
    (folder / f"{name}.toml").write_text(text)
    return f"{name}.toml"


def _row(work: str, theirs: float, ours: float, unit: str = "s") -> None:
    print(f"| {work} | {theirs:.3g} {unit} | {ours:.3g} {unit} | {ours / theirs:.2f} |", flush=True)


def compare(name: str, release: Path, folder: Path) -> None:
    file = _write_scenario(name, release, folder)
    both = [Installation(root, folder) for root in (release, HERE)]
    theirs, ours = (each.seconds("study", file) for each in both)
    _row(f"`{name}` study, cold", theirs, ours)
    edited = both[1].seconds("study", file, "--set", "solver.atol=0.9e-9")
    _row(f"`{name}` study after editing a number, against the release's cold one", theirs, edited)
    if name in MISSIONS:
        _row(f"`{name}` margins of a case", *(each.margin_milliseconds(file) for each in both), "ms")


def first_runs(name: str, release: Path, folder: Path) -> None:
    file = _write_scenario(name, release, folder)
    both = [Installation(root, folder) for root in (release, HERE)]
    _row(f"`{name}` run, cold", *(each.seconds("run", file) for each in both))
    _row(f"`{name}` run, repeated", *(min(each.seconds("run", file) for _ in range(2)) for each in both))


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch, "release")
        folder = Path(scratch, "work")
        folder.mkdir()
        archive = subprocess.run(["git", "archive", RELEASE, "sacjax"], cwd=HERE, capture_output=True, check=True)
        tarfile.open(fileobj=io.BytesIO(archive.stdout)).extractall(release, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", release, HERE / "sacjax"], check=True)
        print(f"| Work | Release {RELEASE} | This code | Ratio |\n|---|---|---|---|")
        for name in names:
            compare(name, release, folder)
        if "wheel-slew" in names:
            first_runs("wheel-slew", release, folder)


if __name__ == "__main__":
    main(sys.argv[1:] or [*MISSIONS, "own-law"])
