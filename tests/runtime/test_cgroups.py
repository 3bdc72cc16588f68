import os

import pytest

from sbp_vision._runtime import cgroups, cores, memory


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Return a function that lays out control groups, on a machine of 64 cores."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def lay_out(files):
        files = {"membership": "4:memory:/old\n3:cpu,cpuacct:/old\n0::/pod/job\n", **files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        cores._quotas.cache_clear()
        memory._container_limits.cache_clear()

    yield lay_out
    memory._container_limits.cache_clear()
    cores._quotas.cache_clear()


@pytest.mark.parametrize(
    "name", ["pod/memory.max", "pod/job/memory.high", "memory/old/memory.limit_in_bytes"]
)
def test_the_budget_is_within_the_lowest_limit(container, name):
    container({"memory.max": 8000, "pod/job/memory.max": "max", name: 4000})
    assert memory.budget(None) == 3000


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"pod/job/cpu.max": "max 100000"}, 64),
        ({"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "800000 100000"}, 3),
        ({"cpu.max": "5000 100000"}, 1),
        ({"cpu.max": "10000000 100000", "old/cpu.max": "100000 100000"}, 64),
        ({"cpu/old/cpu.cfs_quota_us": 200000, "cpu/old/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_no_more_cores_are_used_than_the_quota_allows(container, files, expected):
    container(files)
    assert cores.usable_cores() == expected
