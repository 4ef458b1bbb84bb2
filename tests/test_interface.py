"""What a release promises: its names, signatures, flags and keys, and that its stored files still open.

`interface.json` and `stored/` are only ever added to. To add new names, run this file as a script.
"""

import dataclasses
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sacjax
from sacjax.cli import cli as commands
from sacjax.scenarios import outline

PINNED, STORED = Path(__file__).with_name("interface.json"), Path(__file__).with_name("stored")


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    listed = [p.replace(default=...) if p.default is dataclasses.MISSING else p for p in listed]
    return [
        f"{'*' * (p.kind == p.KEYWORD_ONLY)}{p.name}{'' if p.default is p.empty else f'={p.default!r}'}" for p in listed
    ]


def interface():
    found = {
        f"sacjax {name}": [p.opts[0] + "=" * (not p.required) for p in command.params]
        for name, command in commands.commands.items()
    }
    for name, rows in json.loads(outline.FILE.read_text()).items():
        found |= {f"kind {name} {kind}": [cls] for kind, cls in rows.items()} if isinstance(rows, dict) else {}
    for name in sacjax.__all__:
        thing = getattr(sacjax, name)
        own = getattr(thing, "__module__", "").startswith("sacjax")
        found[name] = parameters(thing) if own and name != "InputError" else []
        for base in thing.__mro__ if own and inspect.isclass(thing) else ():
            fields = {field.name for field in dataclasses.fields(base)} if dataclasses.is_dataclass(base) else set()
            for member, value in vars(base).items() if base.__module__.startswith("sacjax") else ():
                public = member == "__call__" or not member.startswith("_") and member not in fields
                if (
                    public
                    and (isinstance(value, property) or inspect.isfunction(getattr(thing, member)))
                    and promised(thing, member)
                ):
                    found[f"{name}.{member}"] = (
                        [] if isinstance(value, property) else parameters(getattr(thing, member))
                    )
    return {name: [x for x in listed if not x.startswith("_")] for name, listed in found.items()} | {
        "STATUSES": list(sacjax.STATUSES)
    }


def promised(cls, member):
    """Parts promise the methods of the base classes that users derive from; results promise those in the manual."""
    if cls.__name__.startswith("Abstract"):
        return True
    return member in (
        "ok",
        "summary",
        "table",
        "plot",
        "report",
        "to_pandas",
        "status",
        "conflict",
        "winner",
        "correlation",
        "inseparable",
        "shown",
        "aspr",
        "holds",
        "to_control",
        "least_margins",
        "margin",
        "error",
        "error_rate",
        "command_error",
        "command_error_rate",
        "subtract",
        "normal",
        "dcm_BN",
        "period_of",
        "actuator_key",
        "of_signal",
        "fill",
    )


def test_every_promised_name_signature_flag_and_kind_still_holds():
    now, pinned = interface(), json.loads(PINNED.read_text())
    for name, old in pinned.items():
        assert now[name][: len(old)] == old, name
        assert name == "STATUSES" or all("=" in added for added in now[name][len(old) :]), name
    assert now == pinned, "Nothing is broken, but something is new. Run this file as a script to pin it."


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.toml")), ids=lambda path: path.stem)
def test_stored_scenarios_open_whole(path):
    def assert_within(old, new):
        if isinstance(old, dict):
            for key in old:
                assert_within(old[key], new[key])
        else:
            assert old == new

    assert_within(tomllib.loads(path.read_text()), tomllib.loads(sacjax.to_toml(path)))


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "stored", sorted(path.parent for path in STORED.glob("*/*/results.json")), ids=lambda path: path.name
)
@pytest.mark.long
def test_stored_results_open_get_a_report_and_fly_as_they_did(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "copy")
    table, record = sacjax.load_results(folder), json.loads((folder / "results.json").read_text())
    assert sacjax.matlab(folder).exists()
    assert "IN DOUBT" not in sacjax.report(folder).read_text()
    if record["command"] == "run":
        again = sacjax.run(folder / "scenario.toml").table()
        np.testing.assert_allclose(again["position"], table["position"], atol=1e-6)
    elif record["command"] == "fit":
        assert sacjax.load(folder / "fitted.toml").loop.plant.mass == record["summary"]["estimates"]["plant.mass"]
    elif record["command"] == "compare":
        again = sacjax.sweep(folder / "tuned-pid.toml").table()
        np.testing.assert_allclose(again["late_error"], table["pid:late_error"], rtol=1e-5)
    else:
        assert sacjax.replay(folder, 1).matches
    if record["command"] == "sweep":  # A seed keeps giving the same cases.
        again = sacjax.sweep(folder / "scenario.toml").table()
        for name in set(table) - {"status"}:
            np.testing.assert_allclose(again[name], table[name], rtol=1e-5, atol=1e-9)


def test_a_newer_results_format_is_refused(cli, tmp_path):
    (tmp_path / "results.json").write_text('{"format": 2}')
    code, _, err = cli("replay", ".", "--case", "0")
    assert code == 2 and "Upgrade sacjax" in err


if __name__ == "__main__":
    now, pinned = interface(), json.loads(PINNED.read_text())
    rows = sorted((now | {name: old + now[name][len(old) :] for name, old in pinned.items()}).items())
    PINNED.write_text(
        "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(listed)}" for name, listed in rows) + "\n}\n"
    )
