"""What all reports share. Each is one HTML file that needs nothing else."""

import base64
import dataclasses
from collections.abc import Mapping
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ..scenarios.files import to_toml
from ..scenarios.scenario import Scenario
from .figures import png

LONGEST_LINE = 100_000


@dataclasses.dataclass(frozen=True)
class Section:
    """A table, the notes beneath it, and whether what it shows is in order."""

    ok: bool
    rows: list[list[str]]
    notes: list[str]


def images(figures: Mapping[str, Figure]) -> dict[str, str]:
    return {name: base64.b64encode(png(figure)).decode() for name, figure in figures.items()}


def scenario_text(scenario: Scenario) -> str:
    """Return the scenario as TOML, with its long tables cut short."""
    lines = to_toml(scenario).split("\n")
    return "\n".join(line if len(line) < LONGEST_LINE else f"{line[:100]} ... (cut short)" for line in lines)


def page(template: str, **values: object) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(f"{template}.html.jinja").render(values)
