import os
import sys
from types import SimpleNamespace

import psutil
import pytest

import entropy_jax as ej
from entropy_jax.study.plan import limits
from entropy_jax.study.run import machines
from tests.systems import linear_study

GB = 10**9
JOB = "system.slice/slurmstepd.scope/job_7"
OLD_JOB = "slurm/uid_1/job_7"
NO_LIMIT = 9223372036854771712
# The membership, the files, and the memory and cores that follow on a node with 512 GB and 64.
TREES = {
    "slurm": (
        f"0::/{JOB}/step_0/user/task_0",
        {
            f"{JOB}/memory.max": 4 * GB,
            f"{JOB}/cpu.max": "250000 100000",
            f"{JOB}/step_0/memory.max": 8 * GB,
            f"{JOB}/step_0/user/task_0/memory.max": "max",
            f"{JOB}/step_0/user/task_0/cpu.max": "max 100000",
            f"{JOB}1/memory.max": GB,
        },
        (4 * GB, 3),
    ),
    "slurm, version 1": (
        f"9:name=systemd:/other\n5:memory:/{OLD_JOB}/step_0\n3:cpu,cpuacct:/{OLD_JOB}\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": GB,
            f"memory/{OLD_JOB}/memory.limit_in_bytes": 6 * GB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            f"cpu,cpuacct/{OLD_JOB}/cpu.cfs_quota_us": 400000,
            f"cpu,cpuacct/{OLD_JOB}/cpu.cfs_period_us": 100000,
        },
        (6 * GB, 4),
    ),
    "container": ("0::/", {"memory.max": 2 * GB, "cpu.max": "50000 100000"}, (2 * GB, 1)),
    "container with the host's path": (
        "5:memory:/docker/a:b",
        {"memory/memory.limit_in_bytes": 3 * GB},
        (3 * GB, 64),
    ),
    "more than the node": ("0::/", {"memory.max": 900 * GB, "cpu.max": "99 1"}, (512 * GB, 64)),
    "nonsense": ("what\n", {"memory.max": "", "cpu.max": "1 0"}, (512 * GB, 64)),
    "not Linux": (None, {}, (512 * GB, 64)),
}


@pytest.fixture
def node(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in files.items():
            (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "groups" / name).write_text(f"{text}\n")
        if membership is not None:
            (tmp_path / "own").write_text(f"{membership}\n")
        monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "own")
        monkeypatch.setattr(limits, "_CGROUPS", tmp_path / "groups")
        sizes = {"SC_PHYS_PAGES": 512 * GB // 4096, "SC_PAGE_SIZE": 4096}
        monkeypatch.setattr(os, "sysconf", sizes.get, raising=False)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    return make


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_on_the_way_to_the_root_counts(name, node):
    membership, files, expected = TREES[name]
    node(membership, files)
    assert (limits.usable_bytes(), limits.usable_cores()) == expected


def test_a_study_is_refused_before_slurm_would_kill_it(node, tmp_path):
    node(*TREES["slurm"][:2])
    with pytest.raises(ej.InputError, match=r"or job has 4\.0 GB"):
        ej.run(linear_study(), out=tmp_path / "out", overrides={"design.n": 50_000_000})


def test_windows_has_a_memory_check(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2 * GB))
    study = ej.Study(linear_study(), {"design.n": 50_000_000})
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(ej.InputError, match=r"has 2\.0 GB"):
        machines.Threads().check(study)


def test_windows_limit_on_workers_is_explained(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    message = "--workers 62: Windows allows at most 61"
    with pytest.raises(ej.InputError, match=message), machines.connect(workers=62):
        pass
