import gc
import sys

import jax
import pytest

from sacjax.cli import main

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # As on the command line: tracing makes many objects, and frees few.


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SACJAX_CACHE", "")

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["sacjax", *args])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
