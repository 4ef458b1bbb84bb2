"""The limits of a container count, as either version of Linux's control groups states them."""

import os

import pytest

from sacjax import host


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "CGROUPS", tmp_path)
    monkeypatch.setattr(host, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        host._cpu_quota.cache_clear()

    yield write
    host._cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "nonsense", "membership": "nonsense"}, 64),
        ({"membership": "0::/jobs/7", "jobs/cpu.max": "400000 100000", "jobs/7/cpu.max": "max 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        ({"membership": "3:cpu,cpuacct:/job", "cpu/job/cpu.cfs_quota_us": 500, "cpu/job/cpu.cfs_period_us": 100}, 5),
    ],
)
def test_the_cores_are_those_of_the_quota(container, files, cores):
    container(files)
    assert host.cores() == cores


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_the_memory_is_that_of_the_limit(container, name):
    container({name: "max"})
    assert host.memory() > 1e8
    container({name: 1000})
    assert host.memory() == 1000
