import gc
import os
import sys

import jax
import pytest

from sacjax.cli import main

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # As on the command line: tracing makes many objects, and frees few.

# `make test` leaves these to `make benchmark`. They are among the slowest.
LONG = (
    "test_gradients_match_finite_differences[attitude--1]",
    "test_every_gradient_of_an_ensemble[undock-pfc]",
    "test_the_sampled_loop_tends_to_the_continuous_one_at_first_order[attitude--]",
    "test_the_spheres_study_meets_its_overshoot_and_fuel_budget_on_the_exact_model",
    "test_the_xla_route_agrees_with_machine_code[undock-True]",
    "test_each_adaptive_law_tracks_a_turning_target_better_than_the_fixed_law[derivative-free, added]",
    "test_a_dense_plant_of_100_states_runs_and_one_beyond_the_limit_is_refused",
    "test_a_series_of_a_million_rows_is_flown_row_by_row",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in LONG:
            item.add_marker("long")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """All workers and the commands that they start share their compiled code, in a folder that starts empty."""
    folder = tmp_path_factory.getbasetemp()
    os.environ["SACJAX_CACHE"] = str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["sacjax", *args])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
