"""The cores and the memory that this process may use: the machine's, or the tightest of its cgroups'."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")


def cores(root: Path = _ROOT) -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu", root):
        quota = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and min(quota) > 0:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


def memory_bytes(root: Path = _ROOT) -> int:
    limits = [psutil.virtual_memory().total]
    for group in _groups("memory", root):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
        # Version 1 also tells of the groups above those that a container can see.
        limits += map(int, re.findall(r"hierarchical_memory_limit (\d+)", _text(group / "memory.stat")))
    return min(limits)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in version 2 and in version 1."""
    paths = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, source = (part.split() for part in line.partition(" - "))
        if source[0] in paths and (source[0] == "cgroup2" or controller in source[-1].split(",")):
            top, path_below = root / mount[4].lstrip("/"), PurePosixPath()
            # A container may see its own group mounted as the top, under the name that it has outside.
            with contextlib.suppress(ValueError):
                path_below = paths[source[0]].relative_to(mount[3])
            yield from (top / each for each in (path_below, *path_below.parents) if ".." not in each.parts)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(file: Path) -> list[int]:
    """Empty if there is no such file, or no limit."""
    words = _text(file).split()
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []
