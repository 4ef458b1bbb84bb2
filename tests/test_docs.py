"""Every example in the manual runs, and what is generated from the code is current."""

import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sacjax
from sacjax.scenarios import outline
from sacjax.scenarios.kinds import built_in

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if re.search("```(python|sh)", page.read_text())
]
PARTS = sorted(ROOT.glob("docs/*/*.md"))
WITH_EXAMPLES = [name for name in sacjax.__all__ if inspect.isfunction(getattr(sacjax, name))] + [
    "ClosedLoop",
    "Scenario",
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.long
def test_examples_run(page, tmp_path):
    """A block that starts with a file's name is saved as that file. A command may be marked `# exits 1`."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(command, status=0):
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True, check=False)
        assert done.returncode == status and "Warning" not in done.stderr, done.stdout + done.stderr

    script = ""
    for language, block in re.findall(r"```(python|toml|sh|csv)\n(.*?)```", page.read_text(), re.DOTALL):
        if file := re.match(r"# (\w+\.(?:py|toml|csv))\n", block):
            (tmp_path / file[1]).write_text(block)
        elif language == "python":
            script += block
        elif language == "sh":
            for line in block.splitlines():
                run(["sh", "-c", line], int("# exits 1" in line))
    if script:
        run([sys.executable, "-c", script])


def example_of(page, folder):
    (block,) = re.findall(r"(?s)```toml\n(.*?)```", page.read_text())
    (folder / "example.toml").write_text(block)
    return sacjax.load(folder / "example.toml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("page", PARTS, ids=lambda page: page.name)
def test_a_parts_page_has_its_sections_and_an_example_whose_parts_fit(page, tmp_path):
    assert re.findall("(?m)^## (.*)", page.read_text())[:3] == ["Theory", "Assumptions", "Use"]
    assert f"({page.relative_to(ROOT / 'docs')})" in (ROOT / "docs/catalogue.md").read_text()
    example_of(page, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("page", PARTS, ids=lambda page: page.name)
def test_a_parts_example_meets_its_requirements(page, tmp_path):
    assert sacjax.run(example_of(page, tmp_path)).ok


def test_every_built_in_part_has_a_page():
    text = "".join(page.read_text() for page in PARTS)
    roles = "Plant Law Model Features Signal Load Actuator Sensor Estimator Guidance Allocator Monitor"
    roles += " Environment Appendage ControlFilter Mode"
    for role in roles.split():
        for kind, cls in built_in(getattr(sacjax, f"Abstract{role}")).items():
            assert f'`kind = "{kind}"`' in text or f"`sacjax.{cls.__name__}`" in text, cls


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"sacjax": sacjax, "np": np, "Path": Path}
    example = doctest.DocTestParser().get_doctest(getattr(sacjax, name).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.long
def test_the_site_builds_with_typeset_equations_and_a_reference(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    assert "<mfrac>" in (tmp_path / "plants/rigid-body.html").read_text()
    reference = "".join(page.read_text() for page in tmp_path.glob("reference/*.html"))
    assert all(re.search(rf'id="sacjax[\w.]*\.{name}"', reference) for name in sacjax.__all__)
    for page in tmp_path.rglob("*.html"):
        prose = re.sub(r"(?s)<(code|script).*?</\1>", "", page.read_text())
        assert "$" not in prose and "\\" not in prose, page


def test_links_lead_somewhere_and_every_public_name_is_listed():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("tuning/**/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", re.sub("(?s)```.*?```", "", page.read_text())):
            assert (file := page.parent / (target or page.name)).exists()
            assert not anchor or f"#-{anchor}\n" in file.read_text().lower().replace(" ", "-")
    assert set(sacjax.__all__) <= set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))


def test_generated_files_are_current():
    assert runpy.run_path(str(ROOT / ".ci/reference.py"))["reference"]() == (ROOT / "docs/keys.md").read_text()
    assert outline.outline(sacjax.Scenario) == outline.FILE.read_text()
    assert runpy.run_path(str(ROOT / ".ci/exports.py"))["stub"]() == (ROOT / "sacjax/__init__.pyi").read_text()
