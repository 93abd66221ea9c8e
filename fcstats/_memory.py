"""How much memory there is to use."""

import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
from rich import filesize


def free_memory() -> float:
    """Return the bytes that this process and its workers may still take."""
    free = float(psutil.virtual_memory().available)
    limits = cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min([free, *(limit - psutil.Process().memory_info().rss for limit in limits)])


def cgroup_limits(listing: Path, root: Path) -> list[int]:
    """Return the limits that a scheduler or container sets on our control group or its parents."""
    limits = []
    with suppress(OSError, ValueError):
        for line in listing.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:  # version 2
                top, file = root, "memory.max"
            elif "memory" in controllers.split(","):
                top, file = root / controllers, "memory.limit_in_bytes"
            else:
                continue
            group = PurePosixPath(name.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # it has no limit
                    limits.append(int((top / folder / file).read_text()))
    return limits


def free_for_one() -> float:
    """The same for one process, whose address space may be limited too."""
    free = free_memory()
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            free = min(free, limit - psutil.Process().memory_info().vms)
    return free


def in_bytes(size: float) -> str:
    return filesize.decimal(max(int(size), 0))
