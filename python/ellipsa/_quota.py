"""The CPU quota that Linux gives a container or a service, through control groups."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import PurePosixPath


def _lines(path: str | PurePosixPath) -> list[str]:
    try:
        with open(path, errors="replace") as file:
            return file.read().splitlines()
    except OSError:  # not Linux, or no such limit
        return []


def _mounts(version: int) -> Iterator[tuple[str, str]]:
    """Yield the group at the top of each mount of the CPU controller, and where it is mounted."""
    for line in _lines("/proc/self/mountinfo"):
        place, _, system = (part.split() for part in line.partition(" - "))
        if len(place) < 5 or len(system) < 3:
            continue
        has_cpu = system[0] == "cgroup" and "cpu" in system[2].split(",")
        if has_cpu if version == 1 else system[0] == "cgroup2":
            yield place[3], place[4]


def _folders() -> Iterator[PurePosixPath]:
    """Yield the folder of the process's group and of each one above it: all their limits hold."""
    yield PurePosixPath("/sys/fs/cgroup")
    for line in _lines("/proc/self/cgroup"):
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = PurePosixPath(name)
        for top, mount in _mounts(1 if controllers else 2):
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (mount / part for part in (below, *below.parents))


def _limit(folder: PurePosixPath) -> float:
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    words = " ".join(line for name in files for line in _lines(folder / name)).split()
    if len(words) != 2 or not all(word.isdecimal() and int(word) for word in words):
        return math.inf  # "max" or -1
    return math.ceil(int(words[0]) / int(words[1]))


@cache
def cpu_quota() -> float:
    """Return how many cores the process may keep busy, which is infinite without a quota."""
    return min(map(_limit, _folders()))
