import os

import psutil
import pytest

from dynastruct_core.kernels import machine

V2 = "30 25 0:26 {top} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "31 25 0:27 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 25 0:28 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
)
IN_V1 = "4:memory:/pod/app\n3:cpu,cpuacct:/pod/app\n2:cpuset:/other\n"
CASES = {
    "version 2, where a parent is tighter": (
        V2.format(top="/"),
        "0::/pod/app\n",
        {
            "pod/memory.max": 1000,
            "pod/app/memory.max": 2000,
            "other/memory.max": 5,
            "pod/cpu.max": "250000 100000",
            "pod/app/cpu.max": "max 100000",
        },
        (1000, 3),
    ),
    "version 2 in a namespace": (V2.format(top="/"), "0::/\n", {"memory.max": 7, "cpu.max": "1 100"}, (7, 1)),
    "version 1, nested": (
        V1.format(top="/"),
        IN_V1,
        {
            "memory/pod/memory.limit_in_bytes": 9223372036854771712,
            "memory/pod/app/memory.limit_in_bytes": 3000,
            "cpu,cpuacct/pod/cpu.cfs_quota_us": 200,
            "cpu,cpuacct/pod/cpu.cfs_period_us": 100,
            "cpu,cpuacct/pod/app/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/pod/app/cpu.cfs_period_us": 100,
        },
        (3000, 2),
    ),
    "version 1, with only its own group mounted": (
        V1.format(top="/pod/app"),
        IN_V1,
        {"memory/memory.limit_in_bytes": 3000, "memory/memory.stat": "rss 1\nhierarchical_memory_limit 500"},
        (500, 64),
    ),
    "no limit": (V2.format(top="/"), "0::/\n", {"memory.max": "max"}, (psutil.virtual_memory().total, 64)),
    "no cgroups": ("", "", {}, (psutil.virtual_memory().total, 64)),
}


@pytest.mark.parametrize(("mounts", "groups", "files", "expected"), CASES.values(), ids=CASES)
def test_the_tightest_cgroup_counts(tmp_path, monkeypatch, mounts, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": f"{content}\n" for name, content in files.items()}
    for name, content in (files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert (machine.memory_bytes(tmp_path), machine.cores(tmp_path)) == expected
