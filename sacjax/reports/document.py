"""The blocks that a report is made of, and the one HTML file that they become."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from .diagram import Diagram
from .headlines import Headline


class Text(NamedTuple):
    """A paragraph. Its `style` may be `note` or `missed`."""

    text: str
    style: str = ""


class Heading(NamedTuple):
    text: str


class TextTable(NamedTuple):
    """The first row is the header."""

    rows: Sequence[Sequence[str]]


class Gallery(NamedTuple):
    """PNG images by name, two to a row, or one if they are `wide`. A `caption` stays with them on a page."""

    images: Mapping[str, bytes]
    caption: str = ""
    wide: bool = False


class Code(NamedTuple):
    text: str


class Files(NamedTuple):
    """Files that the report carries, as links that save them."""

    contents: Mapping[str, bytes]


class Folded(NamedTuple):
    """Blocks that are shown once their `summary` is clicked, and in print if they are `printed`."""

    summary: str
    blocks: Sequence["Block"]
    printed: bool = True


Block = Text | Heading | TextTable | Gallery | Code | Files | Folded | Diagram


class Section(NamedTuple):
    """One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def _template(name: str) -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(f"{name}.html.jinja")


def page(headline: Headline, description: str, sections: Sequence[Section]) -> str:
    shown = [section for section in sections if section.blocks]
    return _template("page").render(headline=headline, description=description, sections=shown)


def fragment(headline: Headline, rows: Sequence[Sequence[str]]) -> str:
    """Return a verdict and one table, as a notebook shows them."""
    return _template("fragment").render(headline=headline, rows=rows)
