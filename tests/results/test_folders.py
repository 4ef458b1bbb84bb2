"""No command harms its inputs or the user's files, and damage to results is noticed."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import sacjax
from sacjax.ensembles import campaign
from sacjax.tuning.journal import Journal

STORED = Path(__file__).parents[1] / "stored"


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("folders") / "swept"
    sacjax.sweep("undock-pd", cases=70, out=folder)
    sacjax.matlab(folder)
    return folder


@pytest.fixture
def swept(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "swept"))


def edit_record(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"reviewed": True}))


def edit(path):
    path.write_text(f"# My notes\n{path.read_text()}")


@pytest.mark.parametrize(
    ("prepare", "options", "message"),
    [
        (None, lambda folder: {"scenario": folder / "scenario.toml", "cases": 5}, "an input of this command"),
        (None, lambda folder: {"from_file": folder / "cases.csv"}, "an input of this command"),
        (lambda folder: edit(folder / "scenario.toml"), None, "has changed since"),
        (lambda folder: (folder / "results.json").write_text('{"mine": 1}'), None, "did not write it"),
        (lambda folder: edit_record(folder / "results.json"), None, "has changed since"),
        (lambda folder: (folder / "unfinished/chapter").mkdir(parents=True), None, "in the way"),
        (lambda folder: (folder / ".lock").write_text("mine"), None, "in the way"),
        (None, lambda folder: {"scheduler": "nonsense://x"}, "No Dask scheduler"),
    ],
)
def test_a_refused_command_changes_nothing(swept, prepare, options, message):
    prepare and prepare(swept)
    before = contents(swept)
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.sweep(**{"scenario": "undock-pd", "out": swept, "overwrite": True} | (options(swept) if options else {}))
    assert contents(swept) == before


def test_a_refused_command_makes_no_folder(tmp_path):
    with pytest.raises(sacjax.InputError):
        sacjax.sweep("undock-pd", scheduler="nonsense://x", out=tmp_path / "new/deep")
    assert not contents(tmp_path)


def test_overwriting_removes_all_of_ours_and_nothing_else(swept):
    (swept / "notes.txt").write_text("mine")
    (swept / ".draft.partial").write_text("mine")
    scenario = (swept / "scenario.toml").read_bytes()
    sacjax.run(swept / "scenario.toml", out=swept, overwrite=True)
    ours = {"scenario.toml", "signals.csv", "signals.png", "results.json"}
    assert set(contents(swept)) == {"notes.txt", ".draft.partial", *ours}
    assert (swept / "scenario.toml").read_bytes() == scenario

    (swept / "results.mat").write_text("mine")
    with pytest.raises(sacjax.InputError, match="did not write it"):
        sacjax.matlab(swept, overwrite=True)
    sacjax.run(sacjax.load("undock-pd", {"plant.mass": 5.0}), out=swept, overwrite=True)
    assert (swept / "results.mat").read_text() == "mine" and sacjax.load(swept / "scenario.toml").loop.plant.mass == 5


def test_a_table_that_the_scenario_reads_is_not_replaced(tmp_path):
    sacjax.run("undock-pd", out=tmp_path)
    table = {"kind": "table", "file": str(tmp_path / "signals.csv"), "columns": ["position"]}
    with pytest.raises(sacjax.InputError, match="signals.csv is an input"):
        sacjax.run(sacjax.load("undock-pd", {"command": table}), out=tmp_path, overwrite=True)


def test_any_cut_of_a_table_is_refused_and_any_other_change_is_reported(swept):
    rng, path = random.Random(0), swept / "cases.csv"
    whole = path.read_bytes()
    for length in [0, len(whole) - 3, whole.index(b"\n") + 1, *(rng.randrange(len(whole)) for _ in range(40))]:
        path.write_bytes(whole[:length])
        for read in (
            sacjax.load_results,
            lambda folder: sacjax.replay(folder, 0),
            lambda folder: sacjax.matlab(folder, overwrite=True),
        ):
            with pytest.raises(sacjax.InputError, match="cases.csv"):
                read(swept)
    path.write_bytes(whole[:-3] + b"%d" % (9 - int(whole[-3:-2])) + whole[-2:])
    with pytest.warns(UserWarning, match="edited or damaged"):
        sacjax.load_results(swept)


@pytest.mark.filterwarnings("error")
def test_other_line_endings_are_no_damage(swept):
    (path := swept / "cases.csv").write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert len(sacjax.load_results(swept)["case"]) == 70


def test_a_cut_table_of_the_first_release_opens_with_a_warning(tmp_path):
    (record,) = (path for path in STORED.rglob("results.json") if json.loads(path.read_text())["command"] == "sweep")
    folder = shutil.copytree(record.parent, tmp_path / "old")
    lines = (folder / "cases.csv").read_text().splitlines(True)
    (folder / "cases.csv").write_text("".join(lines[:-1]))
    with pytest.warns(UserWarning, match="rows of"):
        assert len(sacjax.load_results(folder)["case"]) == len(lines) - 2


def test_a_chunk_with_any_byte_damaged_or_of_other_cases_is_not_used(tmp_path):
    done, path, rng = sacjax.sweep("undock-pd", cases=8), tmp_path / "0.npz", random.Random(0)
    campaign._save(path, done.cases, done.result)
    assert campaign._restore(path, {key: column[::-1] for key, column in done.cases.items()}) is None
    whole, kept = path.read_bytes(), 0
    for at in rng.sample(range(len(whole)), 300):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :])
        if (restored := campaign._restore(path, done.cases)) is not None:  # Some bytes of an archive mean nothing.
            np.testing.assert_equal(vars(restored), vars(done.result))
            kept += 1
    assert kept < 100


def test_a_damaged_line_of_the_tuners_journal_is_computed_again(tmp_path):
    path = tmp_path / "journal"
    Journal(path).recall("point", lambda: 1.25)
    assert Journal(path).recall("point", lambda: 0.0) == 1.25
    path.write_text(path.read_text().replace("1.25", "1.75"))
    assert Journal(path).recall("point", lambda: 1.25) == 1.25
