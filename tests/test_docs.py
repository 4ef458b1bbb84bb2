"""Every Python example in the manual runs, and the list of public names is current."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sacjax
from sacjax.scenarios import outline

ROOT = Path(__file__).parents[1]
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """A block whose first line is a comment naming a file is saved as that file."""
    script = ""
    for language, block in re.findall(r"```(python|toml)\n(.*?)```", page.read_text(), re.DOTALL):
        if file := re.match(r"# (\w+\.(?:py|toml))\n", block):
            (tmp_path / file[1]).write_text(block)
        elif language == "python":
            script += block
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_generated_files_are_current():
    assert outline.outline(sacjax.Scenario) == outline.FILE.read_text()
    assert runpy.run_path(str(ROOT / ".ci/exports.py"))["stub"]() == (ROOT / "sacjax/__init__.pyi").read_text()
