"""MkDocs' hooks. They add the README, the studies and the reference to the site, and typeset its equations."""

import dataclasses
import html
import json
import re
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import sacjax

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / ".ci"))
from reference import field_rows  # noqa: E402

LINK = r"\[([^]]+)\]\(([^)#]+)\)"
MODULES = {
    name: f"sacjax{module}"
    for module, name in re.findall(r"from (\S+) import (\w+)", (ROOT / "sacjax/__init__.pyi").read_text())
}
PROMISED = json.loads((ROOT / "tests/interface.json").read_text())


def _groups() -> dict[str, list[str]]:
    """Read the public names by purpose from the table in api.md."""
    rows = re.findall(r"(?m)^\| (.+?) \| (`.+) \|$", (ROOT / "docs/api.md").read_text().partition("\n## ")[0])
    return {re.sub(LINK.replace("#", ""), r"\1", title): re.findall(r"`(\w+)`", names) for title, names in rows}


def _page_of(title: str) -> str:
    return "reference/" + re.sub(r"\W+", "-", title.lower()) + ".md"


def _entry(name: str) -> str:
    """Show a name's docstring, the methods that a release promises, and its fields."""
    members = [key.partition(".")[2] for key in PROMISED if key.startswith(f"{name}.")]
    options = {"members": members or False, "inherited_members": members}
    text = f"::: {MODULES[name]}.{name}\n    options: {json.dumps(options)}\n"
    for page in sorted(ROOT.glob("docs/*/*.md")):
        if f"`sacjax.{name}`" in page.read_text().partition("\n## ")[0]:
            text += f"\nSee [its theory, assumptions and use](../{page.parent.name}/{page.name}).\n"
    thing = getattr(sacjax, name)
    if dataclasses.is_dataclass(thing) and any(field.metadata.get("doc") for field in dataclasses.fields(thing)):
        text += "\n| Field | Default | Meaning |\n|---|---|---|\n" + "\n".join(field_rows(thing)) + "\n"
    return text


def _catalogue() -> list[Any]:
    """List the parts' pages under the headings that the catalogue gives them."""
    _, *sections = (ROOT / "docs/catalogue.md").read_text().split("\n## ")
    pages = {section.partition("\n")[0]: re.findall(r"\]\((\w+/[^)]+)\)", section) for section in sections}
    return ["catalogue.md", *({title: own} for title, own in pages.items())]


def on_config(config: Any) -> None:
    studies = re.findall(r"\]\(([\w-]+/README.md)\)", (ROOT / "tuning/README.md").read_text())
    filled = {
        "Studies": [f"tuning/{page}" for page in ["README.md", *studies]],
        "Parts": _catalogue(),
        "Reference": ["api.md", *map(_page_of, _groups()), "keys.md"],
    }
    for section in config.nav:
        section.update({title: filled[title] for title in section if title in filled})


def on_files(files: Files, config: Any) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for path in [ROOT / "LICENSE", *(ROOT / "tuning").rglob("*.*")]:
        if "__pycache__" not in path.parts:
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    for title, names in _groups().items():
        content = "\n".join([f"# {title}\n", *map(_entry, names)])
        files.append(File.generated(config, _page_of(title), content=content))


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    """On the site, what is in docs/ lies at the top, beside tuning/."""
    if page.file.src_uri == "api.md":
        for name, module in MODULES.items():
            markdown = markdown.replace(f"`{name}`", f"[`{name}`][{module}.{name}]", 1)
    return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown).replace("](../tuning/", "](tuning/")


def on_page_content(content: str, **_: object) -> str:
    """Equations become MathML, which browsers typeset with no script and no download."""

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        mathml = re.sub("<mo>(&#x002D9;|&#x000A8;)", r'<mo class="dots">\1', mathml)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content)
