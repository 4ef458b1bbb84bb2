"""Every example in the manual runs, and what is generated from the code is current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sacjax
from sacjax.scenarios import outline

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("```(python|sh)", page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, tmp_path_factory):
    """A block that starts with a file's name is saved as that file. A command may be marked `# exits 1`."""
    path = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SACJAX_CACHE": str(tmp_path_factory.getbasetemp() / "cache"),
    }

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
    run([sys.executable, "-c", script])


def test_links_lead_somewhere_and_every_public_name_is_listed():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", re.sub("(?s)```.*?```", "", page.read_text())):
            assert (file := page.parent / (target or page.name)).exists()
            assert not anchor or f"#-{anchor}\n" in file.read_text().lower().replace(" ", "-")
    assert set(sacjax.__all__) <= set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))


def test_generated_files_are_current():
    assert runpy.run_path(str(ROOT / ".ci/reference.py"))["reference"]() == (ROOT / "docs/keys.md").read_text()
    assert outline.outline(sacjax.Scenario) == outline.FILE.read_text()
    assert runpy.run_path(str(ROOT / ".ci/exports.py"))["stub"]() == (ROOT / "sacjax/__init__.pyi").read_text()
