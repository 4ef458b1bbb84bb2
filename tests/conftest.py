import gc
import os
import sys

import jax
import pytest

from sacjax.cli import main

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # As on the command line: tracing makes many objects, and frees few.

# A test that takes over five seconds is marked `long`. So are these slow cases of tests that are otherwise quick.
LONG = {
    "test_gradients_match_finite_differences": ["attitude--0", "attitude--1", "docking--"],
    "test_the_sampled_loop_tends_to_the_continuous_one_at_first_order": ["attitude--"],
    "test_every_continuous_built_in_agrees_with_stock_diffrax": [
        *("approach-circular", "approach-elliptic", "attitude-derivative", "attitude-sac", "docking", "orbit"),
        *("rohrs", "undock-grid", "undock-mrac", "undock-pfc", "xue"),
    ],
    "test_attitude": ["zero 3 free, J w kept", "state 2 free"],
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if hasattr(item, "callspec") and item.callspec.id in LONG.get(item.originalname, ()):
            item.add_marker("long")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """All workers and the commands that they start share their compiled code, in a folder that starts empty.

    CI names one in `SACJAX_TEST_CACHE`, so that the long tests find what the quick ones compiled.
    """
    folder = tmp_path_factory.getbasetemp()
    own = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    os.environ["SACJAX_CACHE"] = os.environ.get("SACJAX_TEST_CACHE", str(own))


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["sacjax", *args])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
