"""The command line. Each command is a thin call to the public function of the same name."""

import atexit
import gc
import json
import logging
import os
import re
import sys
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import sacjax

from .errors import InputError
from .files.units import split_quantity


def _overrides(settings: tuple[str, ...]) -> dict[str, Any]:
    overrides = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            if not re.fullmatch(r"[A-Za-z][\w-]*", text) and split_quantity(text) is None:
                raise InputError(
                    f"--set {setting}: `{key}` needs a TOML value. Write, say, plant.mass=9.7, "
                    "'plant.mass=9.7 kg' or 'law.gamma_px=[1, 2]'."
                ) from None
            overrides[key.strip()] = text  # A bare word, or a number with a unit: the shell took its quotes.
    return overrides


def _keep_compiled_code() -> None:
    """Let a repeated command skip compilation."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("SACJAX_CACHE", str(cache / "sacjax"))


def _load(scenario: str, settings: tuple[str, ...]) -> Any:
    from .scenarios.outline import screen

    screen(scenario, overrides := _overrides(settings))
    return sacjax.load(scenario, overrides)


def _execute(
    command: str, scenario: str, settings: tuple[str, ...], out: Path | None, as_json: bool, **options: Any
) -> None:
    _finish(command, _load(scenario, settings), Path(scenario).stem, out, as_json, **options)


def _finish(command: str, subject: Any, name: str, out: Path | None, as_json: bool, **options: Any) -> None:
    from .results.folders import Numbered
    from .results.formats import to_json

    numbered = Numbered(Path("results", f"{name}-{command}"))
    try:
        done = getattr(sacjax, command)(subject, out=out or numbered, **options)
    except KeyboardInterrupt:
        click.echo("\nInterrupted. Run the same command to resume.", err=True)
        sys.exit(130)
    out = out or numbered.chosen or Path()
    click.echo(to_json(done.summary() | {"out": str(out)}) if as_json else str(done))
    click.echo(f"\nIn {out}: {', '.join(sorted(path.name for path in out.iterdir()))}", err=True)
    sys.exit(0 if done.ok else 1)


def _time(text: str) -> float | str:
    return text if split_quantity(text) else float(text)


_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
_set = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key; repeatable.")


_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run the cases on a Dask cluster.")


def _results(command: Callable[..., None]) -> Callable[..., None]:
    out = click.option("--out", type=Path, metavar="DIR", help="Results folder; by default a new one in results/.")
    overwrite = click.option("--overwrite", is_flag=True, help="Write into a folder that is not empty.")
    return out(overwrite(_json(command)))


def _common(command: Callable[..., None]) -> Callable[..., None]:
    return click.argument("scenario")(_set(_results(command)))


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sacjax")
def cli() -> None:
    """Simulate, tune and verify adaptive spacecraft controllers.

    SCENARIO is a built-in name or a TOML file. Exit status: 0 requirements met, 1 missed or the simulation
    failed, 2 bad input.
    """


@cli.command("list")
@_json
def list_command(as_json: bool) -> None:
    """List the built-in scenarios."""
    known = sacjax.list_scenarios()
    width = max(map(len, known))
    click.echo(
        json.dumps(known, indent=2) if as_json else "\n".join(f"{name:{width}}  {text}" for name, text in known.items())
    )


@cli.command()
@click.argument("scenario")
@_set
@_json
def init(scenario: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Print a scenario as commented TOML."""
    text = sacjax.to_toml(_load(scenario, settings))
    click.echo(json.dumps(tomllib.loads(text), indent=2) if as_json else text.rstrip())


@cli.command()
@_common
@click.option("--plot/--no-plot", default=True, help="Draw signals.png.")
def run(**options: Any) -> None:
    """Simulate the nominal case."""
    _execute("run", **options)


@cli.command()
@_common
@click.option("--cases", type=int, help="Number of cases; by default, enough to show the success rate.")
@click.option("--seed", type=int, help="Seed of the draws.")
@click.option("--from", "from_file", type=Path, metavar="FILE", help="Take the cases from a table of keys.")
@_scheduler
def sweep(**options: Any) -> None:
    """Simulate many cases and judge the requirements."""
    _execute("sweep", progress=True, **options)


@cli.command()
@click.argument("folder", type=Path)
@click.option("--case", type=int, required=True, help="The case's number in cases.csv.")
@_results
def replay(folder: Path, **options: Any) -> None:
    """Rerun one stored case, with its signals and plots."""
    _finish("replay", folder, folder.resolve().name, **options)


@cli.command()
@_common
@click.option("--cases", type=int, default=1024, help="Base sample of the Sobol indices.")
@click.option("--map", "map_keys", nargs=2, metavar="KEY KEY", help="The map's keys; by default the strongest.")
@_scheduler
def explain(**options: Any) -> None:
    """Show why cases fail: Sobol indices and a pass/fail map."""
    _execute("explain", progress=True, **options)


@cli.command()
@_common
def worst(**options: Any) -> None:
    """Search for the case that most violates each requirement."""
    _execute("worst", progress=True, **options)


@cli.command()
@click.argument("folder", type=Path)
@click.option("--overwrite", is_flag=True, help="Replace results.mat.")
@_json
def matlab(folder: Path, overwrite: bool, as_json: bool) -> None:
    """Write a results folder's tables as results.mat."""
    path = sacjax.matlab(folder, overwrite=overwrite)
    click.echo(json.dumps({"ok": True, "out": str(path)}) if as_json else path)


@cli.command()
@click.argument("folder", type=Path)
@click.option("--out", type=Path, metavar="FILE", help="The file to write; by default one in the folder.")
@click.option("--overwrite", is_flag=True, help="Replace the report that is there.")
@_json
def report(folder: Path, out: Path | None, overwrite: bool, as_json: bool) -> None:
    """Write the HTML report of any results folder."""
    path = sacjax.report(folder, out=out, overwrite=overwrite)
    click.echo(json.dumps({"ok": True, "out": str(path)}) if as_json else path)


@cli.command()
@_common
@click.argument("first")
@click.argument("second")
@click.option("--points", type=int, default=7, help="Designs to tune.")
def tradeoff(**options: Any) -> None:
    """Trace the trade-off between two metrics, such as ise_command and fuel."""
    _execute("tradeoff", progress=True, **options)


@cli.command()
@_common
@click.option("--at", multiple=True, type=_time, metavar="TIME", help="Give the margins at this time too; repeatable.")
@click.option("--flown-margins/--no-flown-margins", default=True, help="Search the nonlinear run for its margins.")
def check(**options: Any) -> None:
    """Test the law's preconditions and the loop's stability, and find its margins."""
    _execute("check", **options)


@cli.command()
@_common
@click.option("--method", type=click.Choice(["feedforward", "blend"]), default="feedforward", show_default=True)
def compensate(**options: Any) -> None:
    """Design a compensator that makes the plant ASPR."""
    _execute("compensate", **options)


@cli.command()
@_common
@click.option("--check-rounding/--no-check-rounding", default=True, help="Fly the float build against the double one.")
def export(**options: Any) -> None:
    """Write the sampled flight software as C99, with test vectors."""
    _execute("export", **options)


@cli.command()
@_common
def tune(**options: Any) -> None:
    """Tune the gains by gradient descent."""
    _execute("tune", progress=True, **options)


@cli.command()
@_common
@_scheduler
def study(**options: Any) -> None:
    """Check, tune, verify on fresh cases, hunt the worst case, and write a report."""
    _execute("study", progress=True, **options)


@cli.command()
@_common
@_scheduler
def compare(**options: Any) -> None:
    """Tune several laws alike, fly them on the same fresh cases, and write a report."""
    _execute("compare", progress=True, **options)


@cli.command()
@_common
@click.argument("logs", nargs=-1, required=True, type=Path)
@click.option("--validate", multiple=True, type=Path, metavar="LOG", help="Test the fit on this log too; repeatable.")
def fit(**options: Any) -> None:
    """Estimate fields from logs, and write a scenario whose dispersions are their uncertainty."""
    _execute("fit", progress=True, **options)


@cli.command()
@click.argument("paper", required=False)
@_results
def reproduce(paper: str | None, **options: Any) -> None:
    """Redraw a paper's figures and test its claims: ulrich, xue, polson-giri, samigulina or sun-huo."""
    _finish("reproduce", paper, paper or "papers", progress=True, **options)


def _once_each() -> Callable[..., str]:
    """Return a formatter for warnings that leaves out their source, and any that it has shown before."""
    shown = set()

    def formatted(message: object, *_: object, **__: object) -> str:
        text = f"Warning: {message}\n"
        repeated = text in shown
        shown.add(text)
        return "" if repeated else text

    return formatted


class _Accounts(logging.Handler):
    """Prints what was read from each file. A scenario is read twice, and its files are listed once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._shown:
            self._shown.add(text)
            click.echo(text, err=True)


def main() -> None:
    _keep_compiled_code()
    # Imports and tracing make many objects and little garbage, so collecting often, or at exit, wastes time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.formatwarning = _once_each()
    logger = logging.getLogger("sacjax")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Accounts()]
    try:
        cli()
    except (InputError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        if "--json" in sys.argv:
            click.echo(json.dumps({"ok": False, "error": str(error)}))
        sys.exit(2)
