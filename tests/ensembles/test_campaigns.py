"""Stored campaigns: resume, replay, clusters, and the search for why and where cases fail."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time

import distributed
import numpy as np
import pytest
import scipy.io

import sacjax
from sacjax.analysis import case_margins
from sacjax.ensembles import campaign

OWN = """
import jax.numpy as jnp
import sacjax

class Lag(sacjax.AbstractPlant):
    rate: sacjax.Numeric = sacjax.numeric()

    def initial_state(self):
        return jnp.ones(1)

    def vector_field(self, t, x, control, disturbance):
        return control - self.rate * x

    def measure(self, t, x):
        return {"output": x}
"""
SCENARIO = """format = 1
plant = { kind = "own.py:Lag", rate = 1.0 }
law = { kind = "open_loop", control = [0.0] }
time = { end = 60.0 }
dispersions."plant.rate" = { kind = "uniform", low = 1.0, high = 2.0 }
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text(SCENARIO)
    return tmp_path / "own.toml"


@pytest.mark.long
def test_after_ctrl_c_and_sigkill_the_same_command_resumes(cli, own, tmp_path):
    args, folder = ["sweep", "own.toml", "--cases", "200000"], tmp_path / "results/own-sweep-1"
    chunks = {}
    for stop, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        start = "import signal, sacjax.cli; signal.signal(2, signal.default_int_handler); sacjax.cli.main()"
        process = subprocess.Popen([sys.executable, "-c", start, *args], stderr=subprocess.DEVNULL)
        while len(list(folder.glob("unfinished/cases/*.npz"))) <= len(chunks) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        status, _, err = cli(*args, "--out", str(folder))
        assert status == 2 and "Another process" in err
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        assert process.wait() == code
        now = {path: path.stat().st_mtime_ns for path in folder.glob("unfinished/cases/*.npz")}
        assert now.items() > chunks.items()
        chunks = now
    for changed in (["--seed", "1"], ["--set", "time.end=50"]):
        status, _, err = cli(*args, *changed, "--out", str(folder))
        assert status == 2 and "unfinished run" in err
    (tmp_path / "own.py").write_text(OWN + "# Edited.")
    assert cli(*args, "--out", str(folder))[0] == 2
    (tmp_path / "own.py").write_text(OWN)
    min(chunks).write_bytes(b"damaged")
    assert cli(*args)[0] == cli(*args, "--out", "unbroken")[0] == 0
    assert (folder / "cases.csv").read_bytes() == (tmp_path / "unbroken/cases.csv").read_bytes()
    assert sorted(path.suffix for path in folder.iterdir()) == [".csv", ".json", ".py", ".toml"]
    (tmp_path / "own.py").unlink()
    assert sacjax.replay(folder.rename(tmp_path / "moved"), 199_999).matches


def test_a_full_disk_loses_no_finished_chunk(own, tmp_path, monkeypatch):
    calls, real = [], os.fsync

    def filling(descriptor):
        calls.append(descriptor)
        if len(calls) > 6:  # The job, the scenario, its class file and three chunks fit.
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch, pytest.raises(sacjax.InputError, match="No space.*resume"):
        patch.delenv("SACJAX_CACHE", raising=False)
        patch.setattr(os, "fsync", filling)
        sacjax.sweep(own, cases=640, out=tmp_path / "s")
    with pytest.raises(sacjax.InputError, match="unfinished"):
        sacjax.load_results(tmp_path / "s")
    calls.clear()
    monkeypatch.setattr(case_margins, "simulate_cases", lambda *args: calls.append(1) or sacjax.simulate_cases(*args))
    done = sacjax.sweep(own, cases=640, out=tmp_path / "s")
    assert len(calls) == 7
    np.testing.assert_equal(done.table(), sacjax.sweep(own, cases=640).table())


def test_chunks_of_unknown_origin_are_never_used(own, tmp_path):
    (store := tmp_path / "s/unfinished/cases").mkdir(parents=True)
    other = sacjax.sweep(own, cases=64, seed=9)
    campaign._save(store / "0.npz", other.cases, other.result)
    with pytest.raises(sacjax.InputError, match="in the way"):
        sacjax.sweep(own, cases=64, out=tmp_path / "s", overwrite=True)


@pytest.mark.long
def test_a_cluster_loses_no_case_when_a_worker_is_killed(own, tmp_path, monkeypatch):
    scenario, save, killed = sacjax.load(own), campaign._save, threading.Event()
    local = sacjax.sweep(scenario, cases=100_000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with distributed.Client(cluster) as client:
            victim = min(client.run(os.getpid).values())

            def save_then_kill(*args):
                save(*args)
                if not killed.is_set():
                    killed.set()
                    os.kill(victim, signal.SIGKILL)
                    (tmp_path / "own.py").rename(tmp_path / "gone.py")  # Workers share no disk.

            monkeypatch.setattr(campaign, "_save", save_then_kill)
            sacjax.sweep(scenario, cases=100_000, scheduler=cluster.scheduler_address, out=tmp_path / "s")
            few = sacjax.sweep(scenario, cases=200, scheduler=client)
    assert killed.is_set()
    np.testing.assert_equal(sacjax.load_results(tmp_path / "s"), local.table())
    np.testing.assert_array_equal(few.result.metrics["ise"], local.result.metrics["ise"][:200])
    np.testing.assert_allclose(few.result.metrics["ise"], 0.5 / few.cases["plant.rate"], rtol=1e-5)


@pytest.mark.long
def test_stored_cases_replay_load_export_and_feed_back(cli, tmp_path):
    inertia = 'dispersions."plant.inertia"={kind="inertia", spread=0.1, angle=0.1}'
    setup = ["attitude-sac", "--set", "plant.inertia=[[9, 0, 0], [0, 8, 1], [0, 1, 7]]", "--set", inertia]
    cli("sweep", *setup, "--cases", "9", "--out", "s")
    table, frame = sacjax.load_results("s"), sacjax.load_results("s", frame=True)
    assert list(frame) == list(table) and frame["plant.inertia.2.3"].std() > 0
    replayed = json.loads(cli("replay", "s", "--case", "7", "--out", "r", "--json")[1])
    assert replayed["matches"] and replayed["metrics"]["ise"] == pytest.approx(table["ise"][7], rel=1e-12)
    assert (tmp_path / "r/signals.png").stat().st_size > 10_000 and len(sacjax.load_results("r")["mrp_3"]) == 601
    code, _, err = cli("replay", "s", "--case", "9")
    assert code == 2 and "from 0 to 8" in err
    assert cli("matlab", "s")[0] == 0 and cli("matlab", "s")[0] == 2
    cases = scipy.io.loadmat("s/results.mat", simplify_cells=True)["cases"]
    np.testing.assert_array_equal(cases["plant_inertia_2_3"], table["plant.inertia.2.3"])
    assert list(cases["status"]) == ["ok"] * 9
    cli("sweep", *setup, "--from", "s/cases.csv", "--out", "again")
    np.testing.assert_allclose(sacjax.load_results("again")["ise"], table["ise"], rtol=1e-9)


# For this PD loop and a unit step, ise_command = kd / (2 kp) + m / (2 kd).
PD = {
    "requirements": {"ise_command": {"min": 4.5, "max": 8.0}},
    "time.end": 400.0,
    "dispersions": {
        "plant.mass": {"kind": "uniform", "low": 4.0, "high": 12.0},
        "law.kd": {"kind": "uniform", "low": 0.7, "high": 1.4},
        "law.kp": {"kind": "choice", "values": [0.19, 0.2, 0.18]},
    },
}


@pytest.mark.long
def test_the_search_finds_worst_cases_at_a_corner_and_inside_the_range(tmp_path):
    corner = sacjax.worst(sacjax.load("undock-pd", PD), out=tmp_path / "w")
    assert not corner.ok and corner.summary()["requirements"]["ise_command"]["values"] == pytest.approx(
        {"plant.mass": 12, "law.kd": 0.7, "law.kp": 0.18}
    )
    assert sacjax.replay(tmp_path / "w", 0).run.result.metrics["ise_command"] == pytest.approx(
        0.7 / 0.36 + 12 / 1.4, rel=1e-5
    )
    inside = sacjax.worst(sacjax.load("undock-pd", PD | {"requirements.ise_command.max": 20.0}))
    assert inside.result.metrics["ise_command"][0] == pytest.approx((4 / 0.2) ** 0.5, rel=1e-5)
    assert inside.cases["law.kd"][0] == pytest.approx(0.8**0.5, rel=5e-3) and not inside.ok


def test_explain_gives_the_closed_form_indices_and_map(cli, tmp_path):
    dispersions = {
        "plant.mass": PD["dispersions"]["plant.mass"],
        "law.kp": {"kind": "uniform", "low": 0.15, "high": 0.3},
    }
    done = sacjax.explain(sacjax.load("undock-pd", PD | {"dispersions": dispersions}), out="e")
    variances = np.array([64 / 12 / 3.44**2, 0.86**2 * (1 / 0.045 - (np.log(2) / 0.15) ** 2)])
    totals = [row["total"] for row in done.indices["ise_command"].values()]
    np.testing.assert_allclose(totals, variances / variances.sum(), atol=0.01)
    grid = done.map.cases
    exact = 0.86 / grid["law.kp"] + grid["plant.mass"] / 3.44
    assert done.map.verdict.passed == ((exact >= 4.5) & (exact <= 8)).sum()
    assert {"map.png", "indices.png", "map.csv"} < {path.name for path in (tmp_path / "e").iterdir()}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--cases 2000001", "2,000,000"),
        ("--set campaign.success=0.9999999", "limit"),
        ("--set time.end=1e9", "limit"),
        ("--set time.samples=1000001", "1,000,000"),
        ("--scheduler nonsense://x", "No Dask scheduler"),
    ],
)
def test_input_past_a_limit_is_refused(cli, args, message):
    code, _, err = cli("sweep", "undock", *args.split())
    assert code == 2 and message in err
