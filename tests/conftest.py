import gc
import os
import sys

import jax
import pytest

from sacjax.cli import main

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # As on the command line: tracing makes many objects, and frees few.

# `make test` leaves these slow cases to `make test-long`, so as to end within 20 minutes.
LONG = {
    "test_examples_run": ["conventions.md", "equations.md", "events.md", "modifications.md", "parts.md"],
    "test_gradients_match_finite_differences": ["attitude--0", "attitude--1", "docking--"],
    "test_every_gradient_of_an_ensemble": ["undock-pfc"],
    "test_the_sampled_loop_tends_to_the_continuous_one_at_first_order": ["attitude--"],
    "test_the_xla_route_agrees_with_machine_code": ["undock-True", "spheres-False"],
    "test_every_continuous_built_in_agrees_with_stock_diffrax": [
        *("approach-circular", "approach-elliptic", "attitude-derivative", "attitude-sac", "docking", "orbit"),
        *("rohrs", "undock-grid", "undock-mrac", "undock-pfc", "xue"),
    ],
    "test_each_adaptive_law_tracks_a_turning_target_better_than_the_fixed_law": [
        "MRAC",
        "indirect MRAC, added",
        "derivative-free, added",
    ],
    "test_each_law_goes_the_short_way_through_a_half_turn": ["mrac", "indirect mrac", "derivative", "derivative-free"],
    "test_the_flip_of_the_error_is_located_wherever_the_shadow_switch_falls": ["stiff"],
    "test_forward_mode_agrees_with_reverse_mode": ["sampled with an event"],
    "test_a_thrusting_body_in_orbit_matches_newton_and_euler_in_inertial_axes": ["True"],
    "test_ctrl_c_stops_a_kernel_that_never_ends": ["jit"],
    "test_attitude": ["zero 3 free, J w kept", "state 2 free"],
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if hasattr(item, "callspec") and item.callspec.id in LONG.get(item.originalname, ()):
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
