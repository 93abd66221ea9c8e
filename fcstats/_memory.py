"""How much memory there is to use."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil
from rich import filesize


def free_memory() -> float:
    """Give the bytes that this process and its workers may still take."""
    free = float(psutil.virtual_memory().available)
    # A scheduler or a container limits its jobs through a control group.
    with suppress(OSError, ValueError, IndexError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[1].strip()
        )
        for folder in (group, *group.parents[:-3]):
            with suppress(OSError, ValueError):
                limit = int((folder / "memory.max").read_text())
                free = min(free, limit - psutil.Process().memory_info().rss)
    return free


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
