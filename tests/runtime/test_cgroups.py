"""A container's limits set the default threads and memory."""

import pytest

from lmkit.runtime import workspace
from lmkit.runtime.cgroups import cpu_quota
from lmkit.runtime.memory import free_memory, total_memory


def container(root, groups, files):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/pod/job", {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("3:cpu,cpuacct:/job", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, None),
    ],
)
def test_the_cpu_quota(tmp_path, groups, files, cores):
    assert cpu_quota(container(tmp_path, groups, files)) == cores


def test_the_quota_limits_the_default_threads(monkeypatch):
    monkeypatch.setattr(workspace, "cpu_quota", lambda: 1)
    assert (workspace.Workspace().threads, workspace.Workspace(3).threads) == (1, 3)


def test_memory_high(tmp_path):
    root = container(
        tmp_path, "0::/", {"memory.max": "max", "memory.high": 300 << 20, "memory.current": 100 << 20}
    )
    assert (total_memory(root), free_memory(root)) == (300 << 20, 200 << 20)
