"""How many CPUs this process may use."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def as_count(text: str) -> int | None:
    """None for anything but a positive integer: others' settings are not ours to refuse."""
    text = text.strip()
    return int(text) or None if text.isdecimal() else None


def _count_given_to_python() -> int | None:
    """Python reads these itself only from 3.13 on."""
    variable = "" if sys.flags.ignore_environment else os.environ.get("PYTHON_CPU_COUNT", "")
    return as_count(str(sys._xoptions.get("cpu_count", variable)))


_GIVEN = _count_given_to_python()


def usable_cpus() -> int:
    if _GIVEN:
        return _GIVEN
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, cgroup_quota() or sys.maxsize)


@cache
def cgroup_quota(process: str = "/proc/self") -> int | None:
    """The tightest CPU quota on a process's control groups, rounded up to whole CPUs."""
    try:
        return min(filter(None, map(_quota_in, _cgroup_folders(Path(process)))), default=None)
    except (OSError, ValueError):  # not Linux, or a sandbox that hides or garbles these files
        return None


def _read(file: Path) -> str:
    return os.fsdecode(file.read_bytes())


def _cgroup_folders(process: Path) -> Iterator[Path]:
    """Those of the process's groups and of their parents, whose quotas bind it too."""
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(process / "mountinfo").splitlines():
        place, _, source = line.partition(" - ")
        kind, *details = source.split(" ")
        if kind not in groups or (kind == "cgroup" and "cpu" not in details[-1].split(",")):
            continue
        root, mount = map(_unescape, place.split(" ")[3:5])
        # A container may see its own group at the mount, under a name from outside.
        inside = groups[kind].relative_to(root).parts if groups[kind].is_relative_to(root) else ()
        if ".." not in inside:
            yield from (Path(mount, *inside[:depth]) for depth in range(len(inside) + 1))


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _quota_in(folder: Path) -> int | None:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, then v1
        with suppress(OSError, ValueError):
            quota, period = map(as_count, " ".join(_read(folder / name) for name in names).split())
            if quota and period:
                return -(-quota // period)
    return None
