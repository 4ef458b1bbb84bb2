"""Exported C compiles without a warning, passes its own vectors, and flies the loop as JAX does."""

import dataclasses
import subprocess

import jax.numpy as jnp
import numpy as np
import pytest
from exported_c import own_vectors_pass
from flight_software import FLAGS, Controller, FlightComputer

import sacjax

ALL = {"e_modification": 0.5, "dead_zone": 1e-4, "projection": 0.05, "anti_windup": 0.08}
SOFT = {"law.gamma_pe": 10.0, "law.gamma_pu": 30.0, "law.gamma_px": 1.0, "law.feedforward.gain": 20.0}
TRANSLATIONS = {
    "sac": ("undock", {"law.modifications": ALL, "name": "*/ #error ??/ \\\n é /*"}),
    "feedforward": ("undock-pfc", SOFT),
    "pd": ("undock-pd", {"law.derivative": "error", "law.ki": 0.001}),
    "mrac": ("undock-mrac", {"law.features": {"kind": "neural_network", "neurons": 2}, "law.method": "indirect"}),
}


@pytest.mark.parametrize("law", TRANSLATIONS)
@pytest.mark.long
def test_the_c_controller_flies_the_loop_as_jax_does(law, tmp_path):
    name, changes = TRANSLATIONS[law]
    scenario = sacjax.load(name, changes | {"sampling.period": 0.05, "time.samples": 2401, "plant.mass": 9.7})
    sacjax.export(scenario, out=tmp_path, check_rounding=False)
    own_vectors_pass(tmp_path)
    controller, x, v, flown = Controller(tmp_path), 0.0, 0.0, []
    for k in range(2400):
        (u,) = controller(command=k >= 200, measured_output=x, measured_rate=v, measured_state=[x, v])
        flown.append((x, u))
        x, v = x + 0.05 * v + 0.05**2 / 2 * u / 9.7, v + 0.05 * u / 9.7
    position = sacjax.simulate(scenario.loop).signals["position"][:-1, 0]
    assert abs(x - 1) < 0.2 and np.abs(np.array(flown)[:, 0] - position).max() < 1e-10
    before = controller.state.copy()
    for bad, status in ((np.nan, 1), (-np.inf, 1), (1e308, 2)):
        u = controller(command=1, measured_output=bad, measured_rate=bad, measured_state=[bad, bad])
        assert controller.status == status and u == 0 and (controller.state == before).all()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("attitude", {"sampling.period": 0.04, "time.end": 20.0}),
        ("docking", {"sampling.period": 0.1, "time.end": 20.0}),
        ("orbit-damped", {"sampling.period": 1e-4, "time.end": 0.1}),
    ],
)
@pytest.mark.long
def test_the_other_laws_export_by_the_same_mechanism(name, changes, tmp_path):
    scenario = sacjax.load(name, changes | {"metrics": None, "requirements": None})
    sacjax.export(scenario, out=tmp_path, check_rounding=False)
    own_vectors_pass(tmp_path)


def test_the_float_build_is_flown_as_a_c_compiler_rounds_it_and_the_flight_step_keeps_to_the_limit(tmp_path):
    """At 100 Hz a slow model's steps fall below what a float can add, so it stops short of the command."""
    changes = {"sampling.period": 0.01, "time.end": 20.0, "model.omega_n": 0.01, "actuator.limit": 0.05}
    scenario = sacjax.load("undock", changes | {"metrics": None, "requirements": None, "tuning": None})
    done = sacjax.export(scenario, out=tmp_path)
    assert done.rounding.matters and done.rounding.time == 3600
    assert "Rounding matters in float" in done.files["undock_controller.h"] and "Rounding matters" in str(done)
    assert any("`output`, `rate` yourself" in duty for duty in done.duties)

    (tmp_path / "fly.c").write_text("""#include <stdio.h>
#include "undock_controller.h"
int main(void) {
    undock_controller_flight_state state; undock_controller_flight_input in = {0}; undock_controller_flight_output out;
    double x = 0, v = 0, h = 0.01;
    undock_controller_flight_init(&state, &in);
    for (long k = 0; k < 360000; k++) {
        in.command[0] = k >= 1000; in.measured_output[0] = x; in.measured_rate[0] = v;
        undock_controller_flight_step(&state, &in, &out);
        x += h * v + h * h / 2 * out.demand[0] / 4.3; v += h * out.demand[0] / 4.3;
    }
    return printf("%.17g", x) < 0;
}""")
    ends = []
    for precision in ([], ["-DUNDOCK_CONTROLLER_FLOAT"]):
        subprocess.run([*FLAGS, *precision, "fly.c", "undock_controller.c", "-lm"], cwd=tmp_path, check=True)
        ends.append(float(subprocess.check_output([tmp_path / "a.out"])))
    assert done.rounding.difference == pytest.approx(abs(ends[1] - ends[0]), rel=0.05)

    output = FlightComputer(tmp_path)(command=0, measured_output=-1, measured_rate=0)
    assert output["demand"] == 0.05 < output["control"]


class Spectral(sacjax.AbstractLaw):
    def __call__(self, t, state, measured, reference):
        return jnp.linalg.eigvalsh(jnp.diag(measured["state"]))[:1], state


@pytest.mark.filterwarnings("ignore:The loop uses")
@pytest.mark.long
def test_what_cannot_be_exported_is_refused(cli):
    code, _, err = cli("export", "undock")
    assert code == 2 and "sampling.period" in err
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), Spectral(), sacjax.Time(1.0))
    with pytest.raises(sacjax.InputError, match="`eigvalsh` at test_export.py:.*, which has no C form"):
        sacjax.export(sacjax.Scenario(dataclasses.replace(loop, sampling=sacjax.Sampling(0.5))))


def test_a_scenario_that_requires_a_margin_is_exported():
    loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), sacjax.PID(1, 2), 20, command=1.0, sampling=0.25)
    requirements = {"gain_margin": sacjax.Requirement(min=6), "overshoot": sacjax.Requirement(max=0.1)}
    assert not sacjax.export(sacjax.Scenario(loop, requirements=requirements)).rounding.matters
