"""How much memory this process may use."""

import functools
import os
import sys
from pathlib import Path, PurePosixPath


def memory_limit() -> int:
    """In bytes, the least of physical memory, the container's limit and unused address space."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits(Path("/"))]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            mapped = _first_number(Path("/proc/self/statm")) if kind == resource.RLIMIT_AS else None
            limits.append(cap - page * (mapped or 0))
    return min(limits)


@functools.cache
def cgroup_limits(root: Path) -> tuple[int, ...]:
    """The limits of our control group and of those above it, in either version of cgroups.

    A container sees its own group as the top one; a batch job's limit is some levels down.
    """
    groups = {"": "/", "memory": "/"}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), path)
    limits = []
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (group, *group.parents):
            if limit := _first_number(root / "sys/fs/cgroup" / controller / folder / file):
                limits.append(limit)
    return tuple(limits)


def _first_number(path: Path) -> int | None:
    words = _text(path).split()
    return int(words[0]) if words and words[0].isdecimal() else None


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
