"""No number, gradient, verdict or line of C depends on where a class was defined."""

import dataclasses
import importlib
import re
import sys
import types
from pathlib import Path

import jax
import numpy as np
import pytest

import sacjax
from sacjax.parts.keys import keyed_parts, numeric_keys
from sacjax.scenarios.kinds import built_in

SOURCE = Path(sacjax.__file__).parent
DOCS = Path(__file__).parents[2] / "docs"
PACKAGES = "appendages environment events filters flight hardware laws monitors plants signals".split()
LEVER = {"area": 0.1, "centre_of_pressure": [0, 0.02, 0.05]}
MRAC = {"kind": "mrac", "b": [[0], [0.23]], "nominal": False, "gamma_state": 0.01, "gamma_command": 0.01}
POLES = {"nominal_inertia": [114, 86, 87], "zeta": 0.7, "omega_n": 0.02, "gamma": 100}
# Between them, the examples on these pages, with these changes, hold every built-in kind.
EXAMPLES = {
    "flight/modes": {
        "time.end": 20,
        "modes.detumble": {"first": True, "law": {"kind": "b_dot", "gain": 2e5}, "next": "nadir", "after": 5},
        "loads": {
            "air": {"kind": "drag", "density": 1e-12, **LEVER},
            "light": {"kind": "solar_pressure", **LEVER},
            "field": {"kind": "residual_dipole", "moment": [5e-3, 0, 5e-3]},
            "gravity": {"kind": "gravity_gradient"},
        },
        "appendages.boom": {"kind": "modes", "coupling": [[0.1, 0, 0]], "frequency": 1.0},
        "control_filters.boom": {"kind": "notch", "frequency": 1.1},
    },
    "flight/mekf": {
        "time.end": 10,
        "guidance": {"kind": "inertial"},
        "monitors.aim": {"kind": "boresight_error", "axis": [0, 0, 1]},
        "monitors.roll": {"kind": "roll_error", "axis": [0, 0, 1]},
    },
    "environment/signals": {
        "command": {
            "kind": "piecewise",
            "times": [40],
            "pieces": [{"kind": "ramp", "size": 1, "duration": 20}, {"kind": "table", "times": [50], "values": [2]}],
        },
        "sampling.period": 0.5,
        "sensors.output": {"noise": 1e-4, "quantum": 1e-4},
        "filter": {"output_noise": 1e-4, "acceleration_noise": 0.01},
        "actuator": {"kind": "chain", "stages": [{"limit": 0.3}, {"lag": 0.1, "rate_limit": 1}]},
    },
    "flight/approach": {
        "monitors.cone": {"kind": "cone_angle", "axis": [0, -1, 0], "apex": [0, 1, 0]},
        "monitors.lateral": {"kind": "entries", "of": ["position_1", "position_3"]},
    },
    "hardware/thrusters": {"time.end": 10},
    "laws/mrac": {
        "law": {
            "kind": "augmented",
            "fixed": MRAC | {"nominal": True, "a": [[0, 1], [0, 0]], "features": {"kind": "state"}},
            "added": {
                "kind": "augmented",
                "fixed": MRAC | {"features": {"kind": "radial_basis", "centres": [[0, 0]], "width": 1}},
                "added": MRAC | {"features": {"kind": "neural_network", "neurons": 1}},
            },
        },
        "time.end": 20,
    },
    "laws/derivative-free-attitude": {
        "law": {
            "kind": "augmented",
            "fixed": POLES | {"kind": "derivative_attitude"},
            "added": POLES | {"kind": "derivative_free_attitude", "retention": 0.9, "delay": 0.1, "nominal": False},
        },
        "time.end": 5,
    },
    "laws/lyapunov-mrac": {},
    "laws/models": {},
    "laws/robust-docking": {"time.end": 5},
    "plants/elliptic-relative-motion": {},
    "plants/flexible-body": {},
    "plants/osculating-orbit": {},
    "plants/spacecraft": {},
}


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """Make the package `copied`, which has the text of every built-in kind, and takes the contract from sacjax."""
    folder = tmp_path_factory.mktemp("copies")
    for path in (path for package in PACKAGES for path in (SOURCE / package).glob("*.py")):
        copy = folder / "copied" / path.relative_to(SOURCE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(path.read_text().replace("from ..", "from sacjax."))
    sys.path.append(str(folder))
    yield
    sys.path.remove(str(folder))


def copied(node):
    if isinstance(node, dict):
        return {name: copied(member) for name, member in node.items()}
    if isinstance(node, tuple):
        return tuple(map(copied, node))
    if not isinstance(node, sacjax.Part):
        return node
    cls = type(node)
    if cls.__module__.split(".")[1] in PACKAGES:
        cls = getattr(importlib.import_module(cls.__module__.replace("sacjax", "copied")), cls.__name__)
    return cls(**{field.name: copied(getattr(node, field.name)) for field in dataclasses.fields(node) if field.init})


def example(page, folder):
    (block,) = re.findall(r"(?s)```toml\n(.*?)```", (DOCS / f"{page}.md").read_text())
    (folder / "example.toml").write_text(block)
    return sacjax.load(folder / "example.toml", {"metrics": None, "requirements": None} | EXAMPLES[page]).loop


@pytest.mark.long
def test_the_examples_hold_every_built_in_kind(tmp_path):
    held = {type(part) for page in EXAMPLES for _, part in keyed_parts(example(page, tmp_path))}
    roles = [getattr(sacjax, name) for name in sacjax.__all__ if name.startswith("Abstract")]
    kinds = {cls for role in roles if role is not sacjax.AbstractDispersion for cls in built_in(role).values()}
    assert not kinds - held


def effort(result, loop):
    return result.metrics["effort"] + result.metrics["ise"]


def outcome(loop, folder):
    keys = [key for key in numeric_keys(loop) if key.startswith(("law.", "modes."))]
    parameters = {key: sacjax.get_value(loop, key) for key in keys}
    _, gradient, result = sacjax.gradient_cases(effort, loop, parameters, {"time.end": [loop.time.end]})
    assert result.ok.all()
    verdict = sacjax.check(loop, flown_margins=False).summary()
    sampled = dataclasses.replace(loop, sampling=loop.sampling or 0.05)
    sacjax.export(sampled, out=folder, check_rounding=False)
    code = {path.name: path.read_text() for path in folder.glob("*.[ch]")}
    assert len(code) == 3
    return {"metrics": result.metrics, "steps": result.steps, "gradient": gradient, "verdict": verdict, "C": code}


@pytest.mark.long
@pytest.mark.parametrize("page", EXAMPLES)
def test_copies_give_the_same_numbers_gradient_verdict_and_c(page, copies, tmp_path):
    loop = example(page, tmp_path)
    copy = copied(loop)
    assert type(copy.law).__module__.startswith("copied.")
    np.testing.assert_equal(outcome(copy, tmp_path / "copy"), outcome(loop, tmp_path / "own"))


RELAY = """
import jax.numpy as jnp
import sacjax

class Relay(sacjax.AbstractLaw):
    level: sacjax.Numeric = sacjax.numeric()

    def __call__(self, t, state, measured, reference):
        return jnp.where(measured["output"] < self.level, 1.0, -1.0), state
"""


def test_a_switch_is_located_even_in_a_file_among_the_built_in_laws(monkeypatch):
    """The speed rises to sqrt(2 level) and then falls, so at 2 s it is 2 sqrt(2 level) - 2."""
    module = types.ModuleType("sacjax.laws.relay")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile(RELAY, SOURCE / "laws/relay.py", "exec"), vars(module))

    def final_speed(level):
        metrics = {"speed": sacjax.Metric("velocity", "final")}
        loop = sacjax.ClosedLoop(sacjax.DoubleIntegrator(1.0), module.Relay(level), 2.0, metrics=metrics)
        return sacjax.simulate(loop, signals=False).metrics["speed"]

    assert jax.grad(final_speed)(0.5) == pytest.approx(2.0, rel=1e-5)
