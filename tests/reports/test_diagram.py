"""The block diagram shows every part of the loop, where it acts."""

import itertools

import pytest

import sacjax
from sacjax.reports.diagram import diagram_of

EVERY_ROLE = """
format = 1
time = { end = 60 }
sampling = { period = 1.0 }
environment = {}
onboard_environment = {}
loads.magnetic = { kind = "residual_dipole", moment = [5e-3, 0, 5e-3] }
appendages.boom = { kind = "modes", coupling = [[0.05, 0, 0]], frequency = 1.0 }
control_filters.boom = { kind = "notch", frequency = 1.0 }
actuators.rods = { kind = "magnetorquers", moment_limit = 0.2 }
actuators.wheels = { kind = "wheels", axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]], torque_limit = 1e-3 }
allocator = {}
law = { kind = "mrp_feedback", k = 2e-3, p = 1e-2 }
modes.detumble = { first = true, law = { kind = "b_dot", gain = 2e5 }, actuators = ["rods"], next = "nadir", after = 9 }
modes.nadir = { guidance = { kind = "nadir" }, actuators = ["wheels"] }
plant = { kind = "rigid_body", shadow = true, inertia = [0.10, 0.12, 0.05], orbit = { semi_major_axis = "6878 km" } }
"""


@pytest.fixture(scope="module")
def boxes(tmp_path_factory):
    path = tmp_path_factory.mktemp("diagram") / "every.toml"
    path.write_text(EVERY_ROLE)
    return diagram_of(sacjax.load(path)).boxes


def box_of(boxes, key):
    (found,) = (box for box in boxes if any(line.is_title and line.text.startswith(f"{key}:") for line in box.lines))
    return found


def test_the_parts_lie_in_the_order_of_the_signal(boxes):
    keys = ["modes.detumble", "law", "control_filters.boom", "allocator", "actuators.rods", "plant", "loads.magnetic"]
    for upper, lower in itertools.pairwise([*keys, "environment"]):
        assert box_of(boxes, upper).bottom < box_of(boxes, lower).y
    assert box_of(boxes, "appendages.boom") == box_of(boxes, "plant")


def test_the_flight_software_has_an_environment_of_its_own(boxes):
    assert box_of(boxes, "onboard_environment").side == "software"
    assert box_of(boxes, "environment").side == "truth"


def test_a_mode_names_its_law_its_actuators_and_the_next_mode(boxes):
    lines = {line.text for line in box_of(boxes, "modes.detumble").lines}
    assert {"law: BDot", "actuators: rods", "next: nadir"} <= lines
