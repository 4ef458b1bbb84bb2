"""Summaries as typed records: they hold all that is stored, and a damaged one is refused by name."""

import dataclasses
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import sacjax
from sacjax.cli import cli as commands
from sacjax.ensembles.statistics import judge
from sacjax.results.formats import to_json
from sacjax.results.manifest import read_manifest
from sacjax.results.opening import read_summary
from sacjax.results.records import as_dict, parse
from sacjax.results.summaries import SUMMARY_OF_COMMAND, VerdictSummary, WorstCase

STORED = Path(__file__).parents[1] / "stored"
FOLDERS = sorted(path.parent for path in STORED.glob("*/*/results.json"))


def assert_within(stored, again):
    if isinstance(stored, list):
        for item, item_again in zip(stored, again, strict=True):
            assert_within(item, item_again)
        return
    if not isinstance(stored, dict):
        assert stored == again
        return
    assert list(stored) == [key for key in again if key in stored]
    for key in stored:
        if key != "checks":  # A record holds only as much of a check as reports show.
            assert_within(stored[key], again[key])


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_summary_comes_back_from_its_record_in_the_same_order(folder):
    manifest = read_manifest(folder)
    assert_within(manifest.summary, json.loads(to_json(as_dict(read_summary(folder, manifest)))))


def test_every_command_that_writes_results_has_a_record():
    writers = {name for name, command in commands.commands.items() if "out" in [each.name for each in command.params]}
    assert writers - {"report"} == set(SUMMARY_OF_COMMAND)


@pytest.mark.parametrize(("value", "text"), [(np.inf, "inf"), (np.nan, "nan"), (2.0, "2.0")])
def test_a_verdict_keeps_its_worst_value_through_json(value, text):
    codes = np.zeros(1, int)
    result = sacjax.Result(codes, {"x": np.array([value])}, np.ones(1), codes, np.zeros((1, 0)), {})
    verdict = judge(result, {"x": sacjax.Requirement(min=1.0)}, sacjax.Campaign(), random=True)
    assert repr(as_dict(VerdictSummary.of(verdict))) == repr(dataclasses.asdict(verdict))
    stored = parse(VerdictSummary, json.loads(to_json(dataclasses.asdict(verdict))))
    assert str(stored.requirements["x"].worst_value) == text
    assert stored.statement() == verdict.statement()


@pytest.mark.parametrize(("margin", "is_met"), [(0.0, True), (-1e-9, False), (None, False)])
def test_the_first_releases_worst_case_is_judged_by_its_margin(margin, is_met):
    stored = {"case": 0, "limit": "<= 1", "status": "ok", "worst": None, "margin": margin, "values": {}}
    case = parse(WorstCase, stored)
    assert case.is_met is is_met
    assert math.isinf(case.worst_value) is is_met


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda summary: summary.pop("passed"), "`passed` is missing"),
        (lambda summary: summary.update(ok="false"), "`ok` is not true or false"),
        (lambda summary: summary.update(cases=None), "`cases` is not a whole number"),
        (lambda summary: summary.update(requirements=[]), "`requirements` is not a table"),
        (lambda summary: summary["requirements"]["fuel"].update(worst="5"), "`worst` is not a number"),
    ],
)
def test_a_damaged_summary_is_refused(tmp_path, damage, message):
    folder = shutil.copytree(STORED / "format-1/sweep", tmp_path / "sweep")
    document = json.loads((folder / "results.json").read_text())
    damage(document["summary"])
    (folder / "results.json").write_text(json.dumps(document))
    with pytest.raises(sacjax.InputError, match=message):
        sacjax.report(folder)
