"""The built-in missions against Basilisk's runs, and with their exported C in the loop.

`benchmarks/missions.py` has the longer checks: every mission's gradient, C and study.
"""

import dataclasses

import missions
import numpy as np
import pytest
from exported_c import own_vectors_pass
from flight_software import distance_in_loop
from scipy.spatial.transform import Rotation

import sacjax

HALF_TURN = {
    "plant.initial_mrp": [0, 0, np.tan(np.radians(170) / 4)],
    "plant.initial_omega": [0, 0, 0],
    "actuator.initial_speed": [0, 0, 0],
    "command.value": [0, 0, -np.tan(np.radians(170) / 4)],
}
# The MRPs at 100, 200, 400 and 600 s in Basilisk 2.12. `benchmarks/witness.py --table` prints them.
BASILISK = {
    "slew": [
        [0.019455, -0.146389, -0.013845],
        [-0.031277, -0.025213, -0.003185],
        [0.005399, 2.5e-05, 0.00049],
        [-0.000562, 0.000131, 0.000169],
    ],
    "half turn": [[0, 0, -0.906848], [0, 0, -0.916774], [0, 0, -0.916329], [0, 0, -0.916331]],
    "pyramid": [
        [0.061877, -0.090009, -0.019407],
        [0.009496, -0.027182, -0.041291],
        [-0.028138, 0.023354, 0.028673],
        [0.018079, -0.005067, -0.008245],
    ],
}


@pytest.mark.parametrize("run", BASILISK)
def test_the_wheel_missions_match_basilisk_to_a_fiftieth_of_a_degree(run):
    if run == "pyramid":
        scenario = sacjax.load("wheel-pyramid")
        loop = dataclasses.replace(scenario.loop, law=scenario.baseline)
    else:
        loop = dataclasses.replace(sacjax.load("wheel-slew").loop, command=sacjax.Constant(np.zeros(3)))
        loop = sacjax.set_values(loop, HALF_TURN if run == "half turn" else {})
    ours = Rotation.from_mrp(sacjax.simulate(loop).signals["mrp"][[100, 200, 400, 600]])
    assert np.degrees((ours.inv() * Rotation.from_mrp(BASILISK[run])).magnitude()).max() < 0.02


@pytest.mark.long
def test_the_wheel_slews_gradient_matches_central_differences():
    scenario = sacjax.load("wheel-slew", {"time.end": 120.0, "metrics": None, "requirements": None})
    assert missions.gradient_error(scenario) < 1e-5


@pytest.mark.long
def test_the_whole_flight_step_flies_in_c_as_it_does_in_the_simulation(tmp_path):
    unjudged = dict.fromkeys(("metrics", "requirements", "tuning", "baseline", "dispersions"))
    scenario = sacjax.load("cubesat", unjudged | {"time.end": 30.0})
    sacjax.export(scenario, out=tmp_path, check_rounding=False)
    own_vectors_pass(tmp_path)
    assert distance_in_loop(scenario, tmp_path) < 1e-9
